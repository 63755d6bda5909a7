"""What the controller believes about a zone: power by the age of a cycle, and starts by the day."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from gridflock_protocol.cap.messages import ApplianceClass
from gridflock_runtime.arrays import Floats
from gridflock_runtime.settings import Settings

DAY_MIN = 1440
MAX_AGE_MIN = 300
LEVEL_KW = 0.05
MAX_KW = 7.5
LEVELS_KW: Floats = np.arange(round(MAX_KW / LEVEL_KW) + 1, dtype=np.float64) * LEVEL_KW
MAX_EXAMPLE_CYCLES = 2000
#: A day whose forecast is flat has no trough to catch up in, so its load may rise by this factor.
FLAT_DAY_CEILING = 1.25
#: The errors of a forecast that states none.
RATE_ERROR, POWER_ERROR = 0.1, 0.05

_Cycle = Annotated[
    list[Annotated[float, Field(ge=0, le=MAX_KW)]], Field(min_length=1, max_length=DAY_MIN)
]


class ClassPrior(Settings):
    #: Typical cycles, each as its mean kW in each minute.
    cycles_kw: list[_Cycle] = Field(min_length=1, max_length=MAX_EXAMPLE_CYCLES)
    #: The whole zone's rate in equal parts of the day, from local midnight: 24 values, or 96, …
    starts_per_hour: list[Annotated[float, Field(ge=0, le=1e8)]] = Field(
        min_length=1, max_length=DAY_MIN
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if DAY_MIN % len(self.starts_per_hour):
            raise ValueError("starts_per_hour must cut the day into whole minutes: give 24 values")
        if not any(any(cycle[:MAX_AGE_MIN]) for cycle in self.cycles_kw):
            raise ValueError("cycles_kw draws no power: give each minute's mean in kW")
        return self


class Prior(Settings):
    """What is known of a zone before its homes report. Errors are relative standard deviations."""

    version: Literal[1] = 1
    classes: dict[ApplianceClass, ClassPrior] = Field(min_length=1)
    utc_offset_s: int = Field(default=0, ge=-86400, le=86400)
    #: How far a day's rate of starts, and the zone's mean cycle, may be from those given.
    rate_error: float = Field(default=RATE_ERROR, ge=0, le=1)
    power_error: float = Field(default=POWER_ERROR, ge=0, le=1)

    @classmethod
    def from_cycles(
        cls,
        cycles: Sequence[tuple[str, ArrayLike]],
        start_shares: ArrayLike,
        starts_per_day: float,
        **fields: float,
    ) -> Self:
        """Each start runs one of the (class, kW in each minute), drawn evenly."""
        shares = np.asarray(start_shares, dtype=float)
        per_hour = starts_per_day * shares / shares.sum() * len(shares) / 24
        examples: dict[str, list[list[float]]] = {}
        for appliance, minute_kw in cycles:
            examples.setdefault(appliance, []).append(np.clip(minute_kw, 0, MAX_KW).tolist())
        classes = {
            name: {
                "cycles_kw": own,
                "starts_per_hour": (per_hour * len(own) / len(cycles)).tolist(),
            }
            for name, own in examples.items()
        }
        return cls.model_validate({"classes": classes, **fields})


def cautious_prior(homes: int) -> Prior:
    """For a zone of which only the size is known: hot programmes, and a rush hour all day."""

    def each(per_day: float, *cycles: Sequence[tuple[int, float]]) -> ClassPrior:
        return ClassPrior(
            cycles_kw=[[kw for minutes, kw in steps for _ in range(minutes)] for steps in cycles],
            starts_per_hour=[homes * per_day * 0.1],
        )

    return Prior(
        classes={
            "washer": each(0.6, [(25, 2.1), (65, 0.25)], [(8, 0.2), (25, 2.1), (87, 0.25)]),
            "dishwasher": each(
                0.4,
                [(22, 2.1), (25, 0.1), (18, 2.1), (10, 0.1)],
                [(12, 0.1), (22, 2.1), (45, 0.1), (18, 2.1)],
            ),
            "dryer": each(0.2, [(50, 2.5), (10, 0.2)], [(30, 2.5), (60, 1.2), (10, 0.2)]),
        },
        rate_error=0.3,
        power_error=0.15,
    )


def on_levels(kw: ArrayLike) -> Floats:
    """A row for each power, shared between its two nearest levels so that the mean is kept."""
    return np.asarray((1 - np.abs(np.asarray(kw)[:, None] - LEVELS_KW) / LEVEL_KW).clip(0))


@dataclass(frozen=True, eq=False)
class Profile:
    """`running[age, level]` is the chance that a cycle still runs at that age, at that level."""

    running: Floats
    #: The mean of the square of a cycle's energy.
    energy_kwh2: float

    @classmethod
    def of_cycles(cls, cycles_kw: Sequence[Sequence[float]]) -> "Profile":
        running = np.zeros((min(max(map(len, cycles_kw)), MAX_AGE_MIN), len(LEVELS_KW)))
        for cycle in cycles_kw:
            running[: len(cycle)] += on_levels(cycle[:MAX_AGE_MIN])
        squares = [(sum(cycle) / 60) ** 2 for cycle in cycles_kw]
        return cls(running / len(cycles_kw), float(np.mean(squares)))

    @property
    def duration_min(self) -> float:
        return float(self.running.sum())

    @property
    def energy_kwh(self) -> float:
        return float((self.running @ LEVELS_KW).sum() / 60)


@dataclass(eq=False)
class Demand:
    """Arrays have a row for each class, in the order of `classes`. Nothing changes one."""

    classes: tuple[str, ...]
    profiles: tuple[Profile, ...]
    #: For each minute of the UTC day.
    starts_per_min: Floats
    rate_error: float
    power_error: float

    def __post_init__(self) -> None:
        self.ages = ages = max(len(profile.running) for profile in self.profiles)
        #: By class, age and level.
        self.running: Floats = np.array(
            [np.pad(p.running, ((0, ages - len(p.running)), (0, 0))) for p in self.profiles]
        )
        #: By class and age; a cycle that has ended counts as 0 kW.
        self.mean_kw: Floats = self.running @ LEVELS_KW
        self.highest_mean_kw = float(self.mean_kw.max())
        #: What a start adds to the load's variance if the number of starts is Poisson.
        self.square_kw2: Floats = self.running @ LEVELS_KW**2
        #: What a start adds to the load's variance if it is known to have happened.
        self.variance_kw2: Floats = np.maximum(self.square_kw2 - self.mean_kw**2, 0.0)
        #: About what one machine draws while it heats.
        self.machine_kw = float(self.square_kw2.sum() / max(self.mean_kw.sum(), 1e-9))
        drawn = self.mean_kw.cumsum(axis=1)
        #: The age by which each class has drawn all but a trace of its energy.
        self.reach_min = int((drawn < 0.99 * drawn[:, -1:]).sum(axis=1).max()) + 1
        load_kw = load_of(self.forecast(1 - ages, DAY_MIN + ages - 1), self.mean_kw)[ages - 1 :]
        #: The expected load in each minute of the UTC day.
        self.uncontrolled_kw = load_kw
        #: What the expected load may reach while the zone catches up after a window.
        self.ceiling_kw = float(max(load_kw.max(), FLAT_DAY_CEILING * load_kw.mean()))

    @classmethod
    def of_prior(cls, prior: Prior) -> "Demand":
        rates = [
            np.repeat(each.starts_per_hour, DAY_MIN // len(each.starts_per_hour)) / 60
            for each in prior.classes.values()
        ]
        return cls(
            tuple(prior.classes),
            tuple(Profile.of_cycles(each.cycles_kw) for each in prior.classes.values()),
            np.roll(rates, -(prior.utc_offset_s // 60), axis=1),
            prior.rate_error,
            prior.power_error,
        )

    @property
    def is_guess(self) -> bool:
        """As the cautious prior is, until the homes' reports have corrected it."""
        return self.rate_error >= 0.25

    def by_class(self, counts: Mapping[str, float]) -> Floats:
        return np.array([counts.get(name, 0) for name in self.classes], dtype=float)

    def forecast(self, minute: int, minutes: int) -> Floats:
        """Expected starts in each of these minutes since 1970."""
        first = minute % DAY_MIN
        if first + minutes <= DAY_MIN:
            return self.starts_per_min[:, first : first + minutes]
        return self.starts_per_min.take(np.arange(first, first + minutes) % DAY_MIN, axis=1)

    def carried(self, unseen: Floats, ticketed: Floats) -> Floats:
        """The load that past starts, by class and age, put on each of the next `ages` minutes.

        Its rows are the unseen starts' mean, the mean of all, and the variance.
        """

        def ahead(starts: Floats, by_age: Floats) -> Floats:
            return np.correlate(by_age, starts[: self.ages], "full")[self.ages :]

        load = np.zeros((3, self.ages))
        for index in range(len(self.classes)):
            load[:2, :-1] += ahead(unseen[index], self.mean_kw[index])
            load[2, :-1] += ahead(unseen[index], self.square_kw2[index])
            if ticketed[index].any():
                load[1, :-1] += ahead(ticketed[index], self.mean_kw[index])
                load[2, :-1] += ahead(ticketed[index], self.variance_kw2[index])
        return load


def load_of(starts: Floats, by_age: Floats) -> Floats:
    """The sum over classes and earlier minutes, for the minutes that `starts` covers."""
    total = np.zeros(starts.shape[1])
    for own_starts, own_by_age in zip(starts, by_age, strict=True):
        total += np.convolve(own_starts, own_by_age)[: len(total)]
    return total


@dataclass(frozen=True)
class Homes:
    """What is known of a zone's homes, for a service that does not learn it itself."""

    count: int
    #: The rates of starts, and the cycles that they run.
    demand: Demand
    prior: Prior
    max_delay_s: float
    #: The mean for one home of the load that no service can switch.
    fixed_kw: float
