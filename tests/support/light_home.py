"""A light home that a test steps by hand."""

from gridflock_gateway.loads.load import Now
from gridflock_gateway.services import SERVICES
from gridflock_hil.light.home import LightHome
from gridflock_protocol.cap.messages import StartSignal
from gridflock_protocol.signing import Received

EPOCH = 1_800_000_000.0
#: An hour's wash of 0.8 kWh: it fills, heats for 20 minutes, and turns.
WASH = ([0, 120, 1320, 3600], [100, 2000, 205.3, 0])


def start_signal(p, q=0.0):
    return StartSignal(slot_s=60, ask_probability=q, start_probability={"washer": p})


class SteppedHome(LightHome):
    def __init__(self, seed=1, services=SERVICES):
        self.seconds = 0.0
        super().__init__(self.now, seed, services)
        self.sent = []

    @property
    def now(self):
        return Now(EPOCH + self.seconds, self.seconds)

    def add_washer(self, starts_at, plug_id="washer", **choices):
        plug = self.add_plug(plug_id, {"appliance": "washer", "role": "deferrable", **choices})
        plug.play(*WASH, at=starts_at)
        return plug

    def hear(self, body, lease_s=300):
        self.logic.receive(Received(body, self.now.wall, lease_s, b""), self.now)
        self.run(0)

    def run(self, seconds, each_minute=None, until=lambda: False):
        """Returns the time at which it stopped. `each_minute` is broadcast on the minute."""
        end = self.seconds + seconds
        while True:
            self.advance(self.now)
            self.sent += self.logic.house.uplink
            self.logic.house.uplink.clear()
            if self.seconds >= end or until():
                return self.seconds
            self.seconds += 5
            if each_minute and self.seconds % 60 == 5:
                self.logic.receive(Received(each_minute, self.now.wall, 300, b""), self.now)

    def sent_of(self, kind):
        return [message for message in self.sent if message.kind == kind]
