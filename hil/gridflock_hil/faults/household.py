"""A home's appliances, on plugs that run the firmware's core, and the bounds that they are owed."""

from collections import Counter
from collections.abc import Callable, Iterator
from random import Random
from typing import Any

from gridflock_gateway.links.plug import Level, PlugReport
from gridflock_hil.light.grid_plug import GridPlug
from gridflock_hil.mains.room import Room
from gridflock_plug.core.starts import CONFIRM_S
from gridflock_protocol.regulation import chain

STEP_S = 10.0
#: The grid falls to 49.5 Hz this often, for a step.
DIP_EVERY_S = 1800
MAX_DELAY_S = {"washer": 1200, "dishwasher": 5400}
BANDS_C = {"heater": (19, 23), "freezer": (-22, -18), "tank": (45, 55)}
#: Where each one's own thermostat opens. A tank's must be past 60 °C.
THERMOSTATS_C = {"heater": 23, "freezer": -22, "tank": 65}
FOOD_SAFE_C, FREEZER_LONGEST_OFF_S = -12, 3600
HOT_C, HOT_EVERY_S = 60, 7 * 86400
#: The dishwasher must be done this long after every other start, which is sooner than its delay.
FINISH_WITHIN_S = 2400
#: A sensor's step, and the drift in a plug's shortest lease and the random wait after it.
BAND_SLACK_C = 0.25
LEEWAY_S = 3600
#: A start is caught after `CONFIRM_S`, by a meter that is read only each step until it has a gate.
_CATCH_S = STEP_S + 2 * CONFIRM_S
_CYCLE = ([0, 900], [1200, 0])


def _thermostatic(appliance: str, name: str) -> dict[str, Any]:
    band = dict(zip(("low_c", "high_c"), BANDS_C[name], strict=True))
    sensed = {"role": "thermostatic", "sensor": f"{name}-sensor", "regulation": band}
    return {"appliance": appliance, "priority": 90} | sensed


def _deferrable(name: str, planned: bool) -> dict[str, Any]:
    waits = {"max_delay": f"{MAX_DELAY_S[name]} s", "planning": {"shift": planned}}
    return {"appliance": name, "role": "deferrable", "longest_programme": "20 min"} | waits


CHOICES: dict[str, dict[str, Any]] = {
    "washer": _deferrable("washer", planned=False),
    "dishwasher": _deferrable("dishwasher", planned=True),
    "heater": _thermostatic("space_heater", "heater"),
    "freezer": _thermostatic("freezer", "freezer"),
    "tank": _thermostatic("water_heater", "tank") | {"priority": 10},
    "pump": {
        "appliance": "pump",
        "role": "interruptible",
        "regulation": {"hours_per_day": 12, "leeway": f"{LEEWAY_S} s"},
    },
    "charger": {"appliance": "charger", "role": "interruptible", "priority": 0},
}
WATTS = {"heater": 2000.0, "freezer": 150.0, "tank": 2000.0, "pump": 500.0, "charger": 5500.0}


class Household:
    """Its time moves in even steps, however late it is asked to catch up."""

    def __init__(self, now: float, random: Random) -> None:
        self.now = self._began = now
        self._random = random
        self.plugs = {name: GridPlug(name, now, random.random) for name in CHOICES}
        for name, watts in WATTS.items():
            self.plugs[name].appliance.draw = watts
        heater, freezer, tank = (self.plugs[name].appliance for name in BANDS_C)
        self._rooms = {
            "heater": Room(heater, random.uniform(19.3, 21)),
            "freezer": Room(freezer, random.uniform(-20, -18.5), 20, 2, 1e5, -1),
            # 80 litres. Its loss stands for the water that is drawn, too.
            "tank": Room(tank, random.uniform(47, 53), 15, 10, 80 * 4186),
        }
        #: So long ago that the week ends within a run.
        self.tank_hot_at = now - HOT_EVERY_S + random.uniform(1.5, 13) * 3600
        #: Takes a machine's time to finish by, and says whether the gateway could be told.
        self.tell_finish_by: Callable[[str, float], bool] = lambda *_: False
        self._finish_by: dict[str, float] = {}
        self.finish_by_times = 0
        self._starts: Counter[str] = Counter()
        self._next_start = {name: now + random.uniform(300, 900) for name in MAX_DELAY_S}
        self._energy_at_start = dict.fromkeys(MAX_DELAY_S, 0.0)
        self._off_s = dict.fromkeys(CHOICES, 0.0)
        self._pump_behind_s = 0.0
        #: The worst so far of each bound, and a sentence for each that was crossed.
        self.worst: dict[str, float] = {}
        self.crossed: dict[str, str] = {}

    def judge(self, bound: str, value: float, most: float) -> None:
        self.worst[bound] = max(self.worst.get(bound, value), value)
        if value > most:
            at_min = (self.now - self._began) / 60
            self.crossed.setdefault(bound, f"{bound} is {value:.2f} at minute {at_min:.0f}")

    def step(self) -> Iterator[PlugReport]:
        start, self.now = self.now, self.now + STEP_S
        self._switch_machines_on()
        for name, plug in self.plugs.items():
            reports = list(plug.advance(self.now))
            plug.feel(start, self.now, dips=(start - self._began) % DIP_EVERY_S // STEP_S == 80)
            self._off_s[name] = 0 if plug.control.relay_closed else self._off_s[name] + STEP_S
            yield from reports
        for name, room in self._rooms.items():
            yield PlugReport(f"{name}-sensor", self.now, temperature_c=room.read(self.now))
            done = room.efficiency * (room.temperature_c - THERMOSTATS_C[name]) >= 0
            room.appliance.draw = 0.0 if done else WATTS[name]
        self._judge_machines()
        self._judge_temperatures()
        self._judge_pump()

    def _switch_machines_on(self) -> None:
        for name, at in self._next_start.items():
            plug = self.plugs[name]
            if plug.appliance.running:
                self._next_start[name] = self.now + self._random.uniform(1800, 3600)
            elif at <= self.now:
                self._energy_at_start[name] = plug.appliance.energy_wh
                self._next_start[name] = self.now + STEP_S + 1
                self._starts[name] += 1
                finish_by = self.now + FINISH_WITHIN_S
                hurried = name == "dishwasher" and self._starts[name] % 2
                if hurried and self.tell_finish_by(name, finish_by):
                    self._finish_by[name] = finish_by
                    self.finish_by_times += 1
                plug.play(*_CYCLE, at=self.now)

    def is_withheld(self, name: str) -> bool:
        """By a level that must keep to the appliance's service bounds."""
        control = self.plugs[name].control
        return not control.relay_closed and control.level <= Level.SERVICE_BOUND

    def _judge_machines(self) -> None:
        for name, most_s in MAX_DELAY_S.items():
            self.judge("held_past_deadline_s", self._off_s[name] - most_s, STEP_S)
            if self._off_s[name]:
                used_wh = self.plugs[name].appliance.energy_wh - self._energy_at_start[name]
                self.judge("cycle_cut_after_s", used_wh * 3600 / _CYCLE[1][0], _CATCH_S)
        for name, finish_by in list(self._finish_by.items()):
            self.judge("unfinished_past_finish_by_s", self.now - finish_by, STEP_S)
            if not self.plugs[name].appliance.running:
                del self._finish_by[name]

    def _judge_temperatures(self) -> None:
        """Food and hot water are owed whatever the cause."""
        self.judge("food_c", self._rooms["freezer"].temperature_c, FOOD_SAFE_C)
        self.judge("freezer_off_s", self._off_s["freezer"], FREEZER_LONGEST_OFF_S + STEP_S)
        if self._rooms["tank"].temperature_c >= HOT_C:
            self.tank_hot_at = self.now
        self.judge("tank_not_hot_days", (self.now - self.tank_hot_at) / 86400, HOT_EVERY_S / 86400)
        for name, room in self._rooms.items():
            low_c, high_c = BANDS_C[name]
            heats = room.efficiency > 0
            past_c = low_c - room.temperature_c if heats else room.temperature_c - high_c
            if self.is_withheld(name):
                self.judge(f"{name}_off_past_band_c", past_c, BAND_SLACK_C)

    def _judge_pump(self) -> None:
        # From as far ahead as it may be to as far behind, with the past fading as the paper's does.
        self._pump_behind_s *= chain.DISCOUNT ** (STEP_S / chain.STEP_S)
        if self.plugs["pump"].control.relay_closed:
            self._pump_behind_s = max(self._pump_behind_s - STEP_S / 2, 0)
        elif self.is_withheld("pump"):
            self._pump_behind_s += STEP_S / 2
        self.judge("pump_run_time_lost_s", self._pump_behind_s, 2 * LEEWAY_S + chain.STEP_S)
