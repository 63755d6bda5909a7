"""Wallboxes and batteries on the home's broker, in the dialects of docs/planning.md."""

import json
import math
from dataclasses import dataclass

from tests.gateway.world.appliances import Consumer
from tests.gateway.world.trace import Trace

VOLTS = 230
#: IEC 61851 has no way to signal less.
LEAST_AMPS = 6
#: The standard gives a car five seconds to come down. It goes up more gently.
FALL_A_PER_S, RISE_A_PER_S = 8.0, 2.0
#: As the manual sets evcc up.
EVCC_LIMIT_LASTS_S = 90
EVCC_MODE_LASTS_S = 60


@dataclass(eq=False)
class Device(Consumer):
    dialect: str = "plain"
    #: It takes up the latest set point, and reports, only this often.
    period_s: float = 5

    def __post_init__(self):
        super().__post_init__()
        #: Each set point as it was sent: watts, or None to hand it back.
        self.set_points = Trace()
        #: The one that it follows now.
        self.obeyed_w = None
        self._sent_w, self._lease_ends, self._due_at = None, -math.inf, 0

    def hear(self, world, topic, payload):
        if topic != self.set_topic:
            return
        if self.dialect == "plain":
            order = json.loads(payload)
            watts, lease_s = order["power_w"], order["lease_s"]
        else:
            watts, lease_s = self._evcc_order(payload.decode())
        if watts != self._sent_w:
            world.tell(f"{self.name} is sent {watts} W")
        # Within a coarse step, a running gateway would have repeated it.
        self._sent_w, self._lease_ends = watts, world.now + lease_s + world.step_s - 1
        self.set_points.note(world.now, watts)

    def advance(self, world, seconds):
        is_due = world.now >= self._due_at
        if is_due:
            self._due_at = world.now + self.period_s
            self.obeyed_w = self._sent_w if world.now <= self._lease_ends else None
        self._work(seconds)
        if is_due and self.dialect == "plain":
            world.publish(f"{self.topic}/state", json.dumps(self._plain_state()))
        elif is_due:
            for name, value in self._evcc_state().items():
                world.publish(f"{self.topic}/{name}", json.dumps(value))


@dataclass(eq=False)
class Wallbox(Device):
    """On three phases unless `phase` names one. Left to itself, it charges at full current."""

    name: str = "garage"
    phase: str = "all"
    amps: int = 16

    def __post_init__(self):
        super().__post_init__()
        self.phases = 3 if self.phase == "all" else 1
        self.rated_w = VOLTS * self.phases * self.amps
        self.least_w = VOLTS * self.phases * LEAST_AMPS
        self.connected, self.need_wh = False, 0.0
        #: True while it keeps a car that needs energy waiting.
        self.paused = False
        #: When it paused a car that was charging.
        self.stops = []
        self._amps = 0.0
        self.topic, self.set_topic = f"{self.name}/wallbox", f"{self.name}/wallbox/set"
        if self.dialect == "evcc":
            self.topic = "evcc/loadpoints/1"
            self.set_topic = f"gridflock/set/{self.name}/max_power_w"

    @property
    def options(self):
        named = {"name": self.name, "dialect": self.dialect, "topic": self.topic}
        return named | {"power": self.rated_w, "phases": self.phases}

    @property
    def can_move(self):
        return self.connected and self.need_wh > 0

    def arrive(self, need_kwh):
        self.connected, self.need_wh = True, need_kwh * 1000

    def leave(self):
        self.connected = False

    def advance(self, world, seconds):
        was_charging = self.watts > 0 and not self.paused
        super().advance(world, seconds)
        if self.paused and was_charging:
            self.stops.append(world.now)

    def _evcc_order(self, text):
        # To a circuit 0 W is no limit, so 1 W is the way to say "stop".
        return {0: None, 1: 0}.get(float(text), float(text)), EVCC_LIMIT_LASTS_S

    def _work(self, seconds):
        self.need_wh = max(self.need_wh - self.watts * seconds / 3600, 0.0)
        offered = self.amps if self.obeyed_w is None else self.obeyed_w / VOLTS / self.phases
        offered = min(math.floor(offered) if self.dialect == "evcc" else offered, self.amps)
        self.paused = self.can_move and offered < LEAST_AMPS
        if not self.can_move or self.paused:
            self._amps = 0.0
        else:
            lowest = self._amps - FALL_A_PER_S * seconds
            self._amps = min(max(offered, lowest), self._amps + RISE_A_PER_S * seconds)
        self.watts = self._amps * VOLTS * self.phases

    def _plain_state(self):
        need_wh = round(self.need_wh) if self.connected else None
        return {"connected": self.connected, "power_w": round(self.watts), "need_wh": need_wh}

    def _evcc_state(self):
        return {
            "connected": self.connected,
            "chargePower": round(self.watts),
            "chargeRemainingEnergy": round(self.need_wh) if self.connected else 0,
        }


@dataclass(eq=False)
class Battery(Device):
    """Left to itself, it covers the home's standing load."""

    name: str = "battery"
    rated_w: float = 3000
    capacity_wh: float = 8000
    soc_percent: float = 50.0
    standing_w: float = 200

    def __post_init__(self):
        super().__post_init__()
        self.topic, self.set_topic = f"{self.name}/inverter", f"{self.name}/inverter/set"
        if self.dialect == "evcc":
            self.topic, self.set_topic = "evcc/site", "evcc/site/batteryMode/set"

    @property
    def options(self):
        named = {"name": self.name, "kind": "battery", "dialect": self.dialect, "topic": self.topic}
        phases = 3 if self.phase == "all" else 1
        return named | {"power": self.rated_w, "energy": self.capacity_wh, "phases": phases}

    @property
    def can_move(self):
        return 5 < self.soc_percent < 100

    def _evcc_order(self, text):
        return {"normal": None, "hold": 0, "charge": self.rated_w}[text], EVCC_MODE_LASTS_S

    def _work(self, seconds):
        self.soc_percent += self.watts * seconds / 36 / self.capacity_wh
        self.soc_percent = min(max(self.soc_percent, 0.0), 100.0)
        watts = -self.standing_w if self.obeyed_w is None else self.obeyed_w
        most_w = self.rated_w if self.soc_percent < 100 else 0
        least_w = -self.rated_w if self.soc_percent > 5 else 0
        self.watts = min(max(watts, least_w), most_w)

    def _plain_state(self):
        return {"power_w": round(self.watts), "soc_percent": round(self.soc_percent, 1)}

    def _evcc_state(self):
        return {"battery/power": -round(self.watts), "battery/soc": round(self.soc_percent, 1)}
