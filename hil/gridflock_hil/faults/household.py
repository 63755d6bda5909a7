"""A home's appliances, on plugs that run the firmware's core, and the bounds that they are owed."""

from collections.abc import Iterator
from dataclasses import replace
from random import Random
from typing import Any

from gridflock_gateway.links.frequency import FrequencyState
from gridflock_gateway.links.plug import Level, PlugOrder, PlugReport
from gridflock_hil.light.plug import LightPlug
from gridflock_hil.mains.room import Room
from gridflock_plug.core.starts import CONFIRM_S
from gridflock_plug.frequency.responder import Responder
from gridflock_plug.frequency.tuning import unpack
from gridflock_protocol.regulation import chain

STEP_S = 10.0
#: The grid falls to 49.5 Hz this often, for a step.
DIP_EVERY_S = 1800
MAX_DELAY_S = {"washer": 1200, "dishwasher": 5400}
BANDS_C = {"heater": (19, 23), "freezer": (-22, -18)}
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
    return {"appliance": name, "role": "deferrable"} | waits


CHOICES: dict[str, dict[str, Any]] = {
    "washer": _deferrable("washer", planned=False),
    "dishwasher": _deferrable("dishwasher", planned=True),
    "heater": _thermostatic("space_heater", "heater"),
    "freezer": _thermostatic("freezer", "freezer"),
    "pump": {
        "appliance": "pump",
        "role": "interruptible",
        "regulation": {"hours_per_day": 12, "leeway": f"{LEEWAY_S} s"},
    },
    "charger": {"appliance": "charger", "role": "interruptible", "priority": 0},
}
WATTS = {"heater": 2000.0, "freezer": 150.0, "pump": 500.0, "charger": 5500.0}


class GridPlug(LightPlug):
    """It also answers to the grid's frequency."""

    _responder: Responder | None = None
    _state = FrequencyState(has_frequency=True)

    def obey(self, order: PlugOrder) -> None:
        super().obey(order)
        if (wanted := order.frequency) is None:
            return
        if wanted.tuning and self._responder is None:
            ticks_ms = round(1000 * self._clock.seconds)
            self._responder = Responder(
                unpack(wanted.tuning), ticks_ms, Random(self.id).getrandbits
            )
        self._state = replace(self._state, tuning=wanted.tuning, neighbours=wanted.neighbours)

    def feel(self, start: float, end: float, dips: bool) -> None:
        # Readings of a calm grid change nothing, and would take most of the bench's time.
        if self._responder is not None and (dips or self._responder.in_event):
            for ticks_ms in range(round(1000 * start), round(1000 * end), 100 if dips else 10_000):
                self._responder.read(ticks_ms, 49_500 if dips else 50_000)
            self.control.shed_for_frequency(end, self._responder.shed)

    def report(self, power_w: float) -> PlugReport:
        return replace(super().report(power_w), frequency=self._state, frequency_hz=50.0)


class Household:
    """Its time moves in even steps, however late it is asked to catch up."""

    def __init__(self, now: float, random: Random) -> None:
        self.now = self._began = now
        self._random = random
        self.plugs = {name: GridPlug(name, now, random.random) for name in CHOICES}
        for name, watts in WATTS.items():
            self.plugs[name].appliance.draw = watts
        heater, freezer = self.plugs["heater"].appliance, self.plugs["freezer"].appliance
        self._rooms = {
            "heater": Room(heater, random.uniform(19.3, 21)),
            "freezer": Room(freezer, random.uniform(-20, -18.5), 20, 2, 1e5, -1),
        }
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
            low_c, high_c = BANDS_C[name]
            # Its own thermostat is set to the far edge of the band.
            done = room.temperature_c >= high_c if name == "heater" else room.temperature_c <= low_c
            room.appliance.draw = 0.0 if done else WATTS[name]
        self._judge_bounds()

    def _switch_machines_on(self) -> None:
        for name, at in self._next_start.items():
            plug = self.plugs[name]
            if plug.appliance.running:
                self._next_start[name] = self.now + self._random.uniform(1800, 3600)
            elif at <= self.now:
                self._energy_at_start[name] = plug.appliance.energy_wh
                self._next_start[name] = self.now + STEP_S + 1
                plug.play(*_CYCLE, at=self.now)

    def is_withheld(self, name: str) -> bool:
        """By a level that must keep to the appliance's service bounds."""
        control = self.plugs[name].control
        return not control.relay_closed and control.level <= Level.SERVICE_BOUND

    def _judge_bounds(self) -> None:
        for name, most_s in MAX_DELAY_S.items():
            self.judge("held_past_deadline_s", self._off_s[name] - most_s, STEP_S)
            if self._off_s[name]:
                used_wh = self.plugs[name].appliance.energy_wh - self._energy_at_start[name]
                self.judge("cycle_cut_after_s", used_wh * 3600 / _CYCLE[1][0], _CATCH_S)
        for name, room in self._rooms.items():
            low_c, high_c = BANDS_C[name]
            past_c = low_c - room.temperature_c if name == "heater" else room.temperature_c - high_c
            if self.is_withheld(name):
                self.judge(f"{name}_off_past_band_c", past_c, BAND_SLACK_C)
        # From as far ahead as it may be to as far behind, with the past fading as the paper's does.
        self._pump_behind_s *= chain.DISCOUNT ** (STEP_S / chain.STEP_S)
        if self.plugs["pump"].control.relay_closed:
            self._pump_behind_s = max(self._pump_behind_s - STEP_S / 2, 0)
        elif self.is_withheld("pump"):
            self._pump_behind_s += STEP_S / 2
        self.judge("pump_run_time_lost_s", self._pump_behind_s, 2 * LEEWAY_S + chain.STEP_S)
