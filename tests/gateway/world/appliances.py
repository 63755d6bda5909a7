"""What stands behind a plug: each with its own physics, and its own thermostat or programme."""

import math
from dataclasses import dataclass
from typing import ClassVar

from tests.gateway.world.trace import DAY, HOUR, MINUTE, Trace

PHASES = ("L1", "L2", "L3")
INDOORS_C = 20.0
MAINS_WATER_C = 10.0
WATER_J_PER_L_K = 4186


@dataclass(eq=False)
class Consumer:
    """Anything that draws from the home's supply. `watts` is what it draws now."""

    name: str = "Load"
    #: One of `PHASES`, or "all".
    phase: str = "L1"

    def __post_init__(self):
        self.watts = 0.0
        self.power = Trace()


@dataclass(eq=False)
class Appliance(Consumer):
    """Draws `rated_w` whenever it has power."""

    #: What a household would choose for it, unless a test says otherwise.
    usual_choices: ClassVar[dict] = {"role": "interruptible"}
    rated_w: float = 2000

    def __post_init__(self):
        super().__post_init__()
        self.plug = self.sensor = None
        #: All that the household has chosen for it.
        self.choices = {}
        #: True while it has power.
        self.relay = Trace()

    @property
    def demand_w(self):
        """What it would draw with power."""
        return self.rated_w

    def advance(self, world, seconds, powered):
        """The `seconds` up to `world.now` have passed."""


@dataclass(eq=False)
class Pump(Appliance):
    usual_choices: ClassVar[dict] = {"appliance": "pump", "role": "interruptible"}
    name: str = "Pump"
    rated_w: float = 900


@dataclass(eq=False)
class Thermal(Appliance):
    """One mass that drifts to its surroundings, and a thermostat that works with no mains."""

    degrees: float = INDOORS_C
    around_c: float = INDOORS_C
    #: Where its own thermostat opens, and how far from there it closes again.
    thermostat_c: float = INDOORS_C
    hysteresis_c: float = 1.0
    time_constant_s: float = 20 * HOUR
    #: It neither draws nor works.
    broken: bool = False

    def __post_init__(self):
        super().__post_init__()
        self.calling = False
        self.temperature = Trace()

    @property
    def lift_c(self):
        """How far from its surroundings it would end, if it never stopped."""
        raise NotImplementedError

    @property
    def demand_w(self):
        return self.rated_w if self.calling and not self.broken else 0.0

    def advance(self, world, seconds, powered):
        lift_c = self.lift_c
        goal_c = self.around_c + (lift_c if powered and self.demand_w else 0.0)
        self.degrees += (self.degrees - goal_c) * math.expm1(-seconds / self.time_constant_s)
        short_c = math.copysign(1, lift_c) * (self.thermostat_c - self.degrees)
        self.calling = short_c > (0 if self.calling else self.hysteresis_c)
        self.temperature.note(world.now, round(self.degrees, 1))


@dataclass(eq=False)
class ColdStore(Thermal):
    #: Food is unsafe above this.
    safe_c: ClassVar[float]
    #: The share of the time that its compressor needs to hold `thermostat_c`.
    duty: float = 0.4
    hysteresis_c: float = 0.6

    @property
    def lift_c(self):
        return (self.thermostat_c - self.around_c) / self.duty


@dataclass(eq=False)
class Freezer(ColdStore):
    """With no power it passes -12 °C in about six hours, as makers state for a half-full one."""

    usual_choices: ClassVar[dict] = {"appliance": "freezer", "role": "thermostatic"}
    safe_c: ClassVar[float] = -12.0
    name: str = "Freezer"
    rated_w: float = 120
    degrees: float = -20.0
    thermostat_c: float = -23.0
    time_constant_s: float = 28 * HOUR


@dataclass(eq=False)
class Fridge(ColdStore):
    """With no power it keeps food for about four hours."""

    usual_choices: ClassVar[dict] = {"appliance": "fridge", "role": "thermostatic"}
    safe_c: ClassVar[float] = 8.0
    name: str = "Fridge"
    rated_w: float = 90
    degrees: float = 4.0
    thermostat_c: float = 2.0
    time_constant_s: float = 14 * HOUR


@dataclass(eq=False)
class Tank(Thermal):
    """Fully mixed, and loses about 1.5 kWh a day standing."""

    usual_choices: ClassVar[dict] = {"appliance": "water_heater", "role": "thermostatic"}
    name: str = "Tank"
    degrees: float = 55.0
    thermostat_c: float = 65.0
    hysteresis_c: float = 5.0
    litres: float = 150
    loss_w_per_k: float = 1.5
    #: Each day: the hour, and the litres that are replaced with cold water.
    draw_offs: tuple = ((7, 40), (13, 10), (20, 45))

    def __post_init__(self):
        super().__post_init__()
        self.time_constant_s = self.litres * WATER_J_PER_L_K / self.loss_w_per_k

    @property
    def lift_c(self):
        return self.rated_w / self.loss_w_per_k

    def advance(self, world, seconds, powered):
        for hour, litres in self.draw_offs:
            if (world.wall - hour * HOUR) % DAY < seconds:
                self.degrees += (self.degrees - MAINS_WATER_C) * math.expm1(-litres / self.litres)
        super().advance(world, seconds, powered)


@dataclass(eq=False)
class Room(Thermal):
    """In winter: `around_c` is the outside."""

    usual_choices: ClassVar[dict] = {"appliance": "space_heater", "role": "thermostatic"}
    name: str = "Heater"
    around_c: float = -3.0
    thermostat_c: float = 24.0
    hysteresis_c: float = 0.5
    loss_w_per_k: float = 45.0

    @property
    def lift_c(self):
        return self.rated_w / self.loss_w_per_k


def wash(minutes=90, soak_min=0, soak_after_min=25, heater_w=2000):
    """(seconds, watts): it fills, heats, tumbles and spins, and lies still for the soak."""
    steps = [(2, 90), (18, heater_w), (minutes - 28, 160), (8, 450)]
    return _with_soak(steps, soak_min, soak_after_min)


def dishes(minutes=120, soak_min=0, soak_after_min=25, heater_w=2000):
    """It heats once to wash, and once more to rinse."""
    steps = [(4, 70), (14, heater_w), (minutes - 29, 70), (10, heater_w), (1, 45)]
    return _with_soak(steps, soak_min, soak_after_min)


def drying(minutes=80, heater_w=2400):
    return _with_soak([(1, 180), (minutes - 9, heater_w), (8, 180)], 0, 0)


def _with_soak(steps, soak_min, after_min):
    programme, passed = [], 0
    for minutes, watts in steps:
        if soak_min and passed < after_min <= passed + minutes:
            before = after_min - passed
            programme += [(before, watts), (soak_min, 4), (minutes - before, watts)]
        else:
            programme.append((minutes, watts))
        passed += minutes
    return [(minutes * MINUTE, watts) for minutes, watts in programme if minutes]


@dataclass
class Run:
    """One programme, from the press of its button."""

    programme: list
    pressed_at: float
    #: On the world's clock, if the household has told the gateway one.
    finish_by: float | None = None
    ran_s: float = 0
    #: With no power: before it was under way, and after.
    held_s: float = 0
    cut_s: float = 0
    started_at: float | None = None
    done_at: float | None = None


@dataclass(eq=False)
class Machine(Appliance):
    """Its programme's clock stops while it has no power."""

    #: A start that loses its power within this time has only been held.
    UNDER_WAY_S: ClassVar[int] = 10
    standby_w: float = 2.0

    def __post_init__(self):
        super().__post_init__()
        self.runs = []
        self.run = None

    def start(self, now, programme, finish_by=None):
        self.run = Run(programme, now, finish_by)
        self.runs.append(self.run)
        return self.run

    @property
    def demand_w(self):
        left_s = self.run.ran_s if self.run else 0
        for seconds, watts in self.run.programme if self.run else ():
            if left_s < seconds:
                return watts
            left_s -= seconds
        return self.standby_w

    def advance(self, world, seconds, powered):
        if not (run := self.run):
            return
        if powered:
            run.ran_s += seconds
        elif run.started_at is None:
            run.held_s += seconds
        else:
            run.cut_s += seconds
        if run.started_at is None and run.ran_s > self.UNDER_WAY_S:
            run.started_at = world.now - run.ran_s
            world.tell(f"{self.name} is under way, after {run.held_s:.0f} s held")
        if (past_s := run.ran_s - sum(seconds for seconds, _ in run.programme)) >= 0:
            run.done_at, self.run = world.now - past_s, None
            world.tell(f"{self.name} is done")


@dataclass(eq=False)
class Washer(Machine):
    usual_choices: ClassVar[dict] = {"appliance": "washer", "role": "deferrable"}
    name: str = "Washer"


@dataclass(eq=False)
class Dishwasher(Machine):
    usual_choices: ClassVar[dict] = {"appliance": "dishwasher", "role": "deferrable"}
    name: str = "Dishwasher"


@dataclass(eq=False)
class Dryer(Machine):
    usual_choices: ClassVar[dict] = {"appliance": "dryer", "role": "deferrable"}
    name: str = "Dryer"
