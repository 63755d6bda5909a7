"""A neighbourhood, its caps, and how its day differs from the forecast."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridflock_controller.services.cap.policy.terms import Cap
from gridflock_controller.zones.demand import DAY_MIN, Demand, Prior
from gridflock_runtime.arrays import Floats, Indices

#: The simulated day begins this many minutes after 1970, so that its eve has a time too.
MIDNIGHT = 20_000 * DAY_MIN
#: A modelled day: a rush after breakfast, and a smaller one in the evening.
MORNING_PEAK = np.array(
    [2, 1, 1, 1, 2, 5, 20, 70, 110, 80, 75, 65, 55, 50, 50, 45, 45, 50, 65, 60, 40, 25, 15, 8.0]
)


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    #: Each start runs one of these (class, kW in each minute), drawn evenly.
    cycles: Sequence[tuple[str, Floats]]
    #: In equal parts of the day.
    start_shares: Floats
    homes: int
    cycles_per_day: float
    #: The error that the policy is told to allow for in a day's rate of starts.
    forecast_error: float
    #: And in the power of its mean cycle.
    power_error: float = 0.0

    @cached_property
    def prior(self) -> Prior:
        """All that the policy is told."""
        return Prior.from_cycles(
            self.cycles,
            self.start_shares,
            self.homes * self.cycles_per_day,
            rate_error=self.forecast_error,
            power_error=self.power_error,
        )

    @cached_property
    def zone(self) -> Demand:
        return Demand.of_prior(self.prior)

    @cached_property
    def starts_per_min(self) -> Floats:
        per_minute = np.repeat(self.start_shares, DAY_MIN // len(self.start_shares))
        return np.asarray(per_minute * self.homes * self.cycles_per_day / per_minute.sum())

    @cached_property
    def cycles_kw(self) -> Floats:
        longest = max(len(kw) for _, kw in self.cycles)
        return np.array([np.pad(kw, (0, longest - len(kw))) for _, kw in self.cycles])

    @cached_property
    def class_of_cycle(self) -> Indices:
        return np.array([self.zone.classes.index(name) for name, _ in self.cycles])

    @cached_property
    def expected_kw(self) -> Floats:
        """The forecast uncontrolled load in each minute of the day."""
        two_days = np.convolve(np.tile(self.starts_per_min, 2), self.cycles_kw.mean(axis=0))
        return two_days[DAY_MIN : 2 * DAY_MIN]


@dataclass(frozen=True, eq=False)
class Scenario:
    neighbourhood: Neighbourhood
    #: In order of time. The first is the one that is judged.
    caps: Sequence[Cap]
    surge: float = 1.0
    #: Whether the controller also gets the quarter-hourly totals of starts.
    tallies: bool = False
    trust_forecast: bool = False
    #: Whether it gets the homes' load, and the fewest homes whose sum their collector lets go.
    measured: bool = True
    min_homes: int = 5
    #: What the policy is told, if it is not the neighbourhood's true cycles and forecast.
    told: Prior | None = None

    @property
    def cap(self) -> Cap:
        return self.caps[0]

    @property
    def controller_hears(self) -> bool:
        return self.cap.ask_probability > 0 or self.tallies or self.hears_load

    @property
    def hears_load(self) -> bool:
        """The paper's scheme has no use for it."""
        return self.measured and self.cap.policy == "default"

    @property
    def first_minute(self) -> int:
        """Of the 24 hours that are reported: midnight, unless the window reaches past the next."""
        cap = self.cap
        if cap.end_minute <= MIDNIGHT + DAY_MIN:
            return MIDNIGHT
        return cap.start_minute - (DAY_MIN - (cap.end_minute - cap.start_minute)) // 3

    @property
    def window(self) -> slice:
        """Its place in those 24 hours."""
        return slice(*(m - self.first_minute for m in (self.cap.start_minute, self.cap.end_minute)))


def unix_s(seconds_of_day: float) -> float:
    return 60.0 * MIDNIGHT + seconds_of_day
