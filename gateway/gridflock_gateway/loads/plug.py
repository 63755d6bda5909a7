"""A plug's load: its role gives it a routine. The kinds that have bounds build on it."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from gridflock_gateway.links.plug import Level, Role
from gridflock_gateway.loads.band import BandKeeper
from gridflock_gateway.loads.choices import PlugChoices
from gridflock_gateway.loads.deadline import Deadline
from gridflock_gateway.loads.load import Now, Premises, Wish
from gridflock_gateway.loads.pump import DailyHours, DailyRun
from gridflock_gateway.loads.relay import UNREACHABLE_S, Relay
from gridflock_gateway.loads.routine import Routine

#: By the name under which each is stored.
_ROUTINES: dict[str, Callable[[Relay, Now], Routine]] = {
    "band": BandKeeper,
    "hours": DailyHours,
    "run": DailyRun,
}


class Plug(Relay):
    def __init__(self, plug_id: str, premises: Premises) -> None:
        super().__init__(plug_id, premises)
        self.keeper: Routine | None = None
        self.deadline = Deadline()
        #: Which routine its choices ask for, with the choices that it is built on.
        self._wanted: tuple[Any, ...] = ()
        self._built: tuple[Any, ...] = ()
        #: What is remembered of the routines that it is not running.
        self._kept: dict[str, Any] = {}
        self._unreachable_s = 0.0

    @property
    def held(self) -> bool:
        return self.report.held_since is not None

    @property
    def must_stay_on(self) -> bool:
        """The household is asked before it switches it off, and alarmed while it is."""
        return self.choices.critical

    def configure(self, choices: PlugChoices) -> None:
        super().configure(choices)
        chosen, settings, self._wanted = choices.regulation, self.settings, ()
        wear = settings.min_on_s, settings.min_off_s, settings.daily_switch_budget
        if choices.critical:
            return
        if self.role == Role.THERMOSTATIC and chosen.band and not choices.danger_to_food:
            self._wanted = "band", wear, choices.sensor
        elif self.role == Role.INTERRUPTIBLE and chosen.hours_per_day:
            self._wanted = "hours", wear, chosen.hours_per_day, chosen.leeway
        elif self.role == Role.INTERRUPTIBLE and choices.planning.run:
            self._wanted = ("run",)

    def take_over(self, other: "Plug") -> None:
        """The household has named another kind of appliance behind the same plug."""
        self.report, self.order, self.working_w = other.report, other.order, other.working_w
        self.learnt_phase = other.learnt_phase

    def update(self, now: Now, elapsed_s: float) -> None:
        super().update(now, elapsed_s)
        if self._wanted != self._built and (self.report.online or self._wanted[:1] != ("band",)):
            self._change_routine(now)
        keeper = self.keeper
        self.routine = keeper.update(now, elapsed_s) if keeper else None
        self.slack_s, self.latest_on = keeper.slack_s if keeper else math.inf, None
        self._keep_bounds(now, elapsed_s)
        if self.choices.role == "thermostatic" and not self.choices.critical:
            self._check_thermostat()
        self._unreachable_s = 0.0 if self.report.online else self._unreachable_s + elapsed_s
        if self.must_stay_on and (trouble := self._lost_power()):
            self.notices["alarm:off"] = f"{self.name} {trouble}"

    def _keep_bounds(self, now: Now, elapsed_s: float) -> None:
        """Each kind's own."""

    def _change_routine(self, now: Now) -> None:
        self._kept, self._built = self._routines(now), self._wanted
        self.keeper = self.work = None
        if self._wanted:
            keeper = self.keeper = _ROUTINES[self._wanted[0]](self, now)
            if kept := self._kept.pop(self._wanted[0], None):
                keeper.restore(kept, now)

    def _routines(self, now: Now) -> dict[str, Any]:
        return self._kept | ({self._built[0]: self.keeper.save(now)} if self.keeper else {})

    def _check_thermostat(self) -> None:
        chosen, keeper = self.choices.regulation, self.keeper
        alone = "is left to its own thermostat"
        if danger := self.choices.danger_to_food:
            self.notices["band"] = f"{self.name} {alone}, and its band is not obeyed: {danger}"
        elif (chosen.low_c is None) != (chosen.high_c is None):
            missing = "low_c" if chosen.low_c is None else "high_c"
            self.notices["band"] = (
                f"{self.name} has half a band, and {alone}. Set regulation.{missing} too."
            )
        elif isinstance(keeper, BandKeeper) and keeper.temperature_c is None:
            fix = "Check the sensor and its battery." if self.sensor else "Choose a sensor for it."
            if self.sensor and self.sensor.report.online and self.reading_c is None:
                fix = f"{self.sensor.name} gives no temperature. Check it, or choose another."
            elif self.choices.sensor and not self.sensor:
                fix = f"No one thermometer is called {self.choices.sensor!r}. Choose one by its id."
            self.notices["sensor"] = f"{self.name} {keeper.describe()} {fix}"

    def _lost_power(self) -> str | None:
        report = self.report
        if self._unreachable_s >= UNREACHABLE_S:
            return "cannot be reached, and may have no power. Check its socket and its fuse."
        if self.closed or not report.online:
            return None
        if report.level == Level.PROTECTION:
            return "is off: it drew more than the plug can carry. Check it, and switch it on."
        if report.level == Level.HOUSEHOLD or self.choices.critical:
            return "has been switched off, and stays off until you switch it on or hand it back."
        return None

    def follow(self, winner: Wish | None, now: Now) -> None:
        self.winner, own = winner, self.routine
        if self.keeper and own and winner and winner is not own and winner.level < Level.HOME_LIMIT:
            self.keeper.steer(winner, now.monotonic)
            if self.keeper.on == winner.on and not winner.firm:
                # It has taken the wish for its own, so the lease is its own too.
                self.winner = replace(winner, until=own.until)

    def remarks(self) -> Iterator[str]:
        """What the household should know of its choices."""
        return self.choices.unused()

    def set_back(self, seconds: float) -> None:
        super().set_back(seconds)
        if isinstance(self.keeper, DailyRun):
            self.keeper.day_ends -= seconds

    def save(self, now: Now) -> dict[str, Any]:
        return super().save(now) | self._routines(now)

    def restore(self, saved: Mapping[str, Any], now: Now) -> None:
        super().restore(saved, now)
        self._kept = {name: saved[name] for name in _ROUTINES if saved.get(name)}
