"""The plug's core on virtual time, as the firmware's loop drives it."""

import json

from gridflock_plug.core.arbiter import FLEET
from gridflock_plug.core.control import PlugControl
from gridflock_plug.core.memory import Memory
from gridflock_plug.core.settings import Settings


class Socket:
    """It starts at second 0. `draw` is each random number, so 0 means no random waits."""

    def __init__(self, role, *, draw=0.0, **settings):
        self.now, self.watts, self.amperes = 0, 0, 0
        #: The second of each move of the relay, which is closed at first.
        self.moves = []
        self.writes = 0
        self._draw = draw
        self._boot()
        self.configure(role, **settings)

    def _boot(self):
        self.control = PlugControl(self.now, lambda: self._draw, max_current_a=16)
        self.control.detector.unbroken = True
        self._memory = Memory(self.control)

    @property
    def closed(self):
        return self.control.relay_closed

    def do(self, method, *arguments):
        answer = getattr(self.control, method)(self.now, *arguments)
        self._settle()
        return answer

    def _settle(self):
        if self.closed == len(self.moves) % 2:
            self.moves.append(self.now)
        if self._memory.has_changed(self.now):
            self.flash = json.dumps(self._memory.record(self.now))
            self.writes += 1

    def configure(self, role, **settings):
        self.do("configure", Settings(role, **settings))

    def claim(self, for_s, level=FLEET, closed=False):
        return self.do("set_claim", level, closed, self.now + for_s)

    def gate(self, gate_id=1, for_s=50_000):
        self.do("set_gate", gate_id, self.now + for_s)

    def run(self, seconds, watts=None, step_s=1):
        if watts is not None:
            self.watts = watts
        for _ in range(seconds // step_s):
            self.now += step_s
            self.do("measure", self.watts, self.amperes)
        return self

    def hold_a_start(self, for_s=50_000):
        """The appliance starts in the 10th second from now, and is confirmed 3 s later."""
        self.gate(for_s=for_s)
        return self.run(9, watts=0).run(4, watts=2000)

    def restart(self):
        self._boot()
        self._memory.restore(self.now, json.loads(self.flash))
        self._settle()
