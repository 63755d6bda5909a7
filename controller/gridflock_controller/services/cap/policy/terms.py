"""What goes into the cap's policy and what comes out of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, Self

from pydantic import Field, model_validator

from gridflock_runtime.settings import Settings

PolicyName = Literal["default", "paper"]

MAX_WINDOW_S = 24 * 3600
MAX_DELAY_S = 24 * 3600
#: As many grants as are asked for.
UNLIMITED = 10**9


class Cap(Settings):
    """In each minute of the window, the zone's load is over `cap_kw` with a chance of at most ε.

    With `bucket_kwh`, `cap_kw` is instead the rate that refills an energy bucket of that size,
    full when the window opens, and ε bounds the chance that the bucket is empty.
    """

    cap_kw: float = Field(gt=0, le=1e8)
    epsilon: float = Field(default=0.1, ge=1e-6, le=0.5)
    #: Unix times.
    start: float = Field(ge=0, le=1e11)
    end: float = Field(ge=0, le=1e11)
    bucket_kwh: float | None = Field(default=None, gt=0, le=1e9)
    #: The paper's q.
    ask_probability: float = Field(default=0.1, ge=0, le=1)
    slot_s: float = Field(default=60, ge=1, le=1800)
    #: How long the zone's households let a start wait.
    max_delay_s: float = Field(default=3 * 3600, ge=0, le=MAX_DELAY_S)
    policy: PolicyName = "default"

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if not 0 < self.end - self.start <= MAX_WINDOW_S:
            raise ValueError("the window must end after it starts, and last at most 24 hours")
        if self.slot_s > 60 and self.slot_s % 60:
            raise ValueError("a slot longer than a minute must be a whole number of minutes")
        return self

    @property
    def start_minute(self) -> int:
        return int(self.start // 60)

    @property
    def end_minute(self) -> int:
        return math.ceil(self.end / 60)

    @property
    def slot_min(self) -> int:
        """Policies decide at most once a minute."""
        return math.ceil(self.slot_s / 60)

    @property
    def max_delay_min(self) -> int:
        return int(self.max_delay_s // 60)


@dataclass(frozen=True)
class Tickets:
    """What the tickets show, by appliance class. A class that is left out counts as 0."""

    #: New tickets since the last decision, refused ones too.
    asked: Mapping[str, int] = field(default_factory=dict)
    #: Tickets that began to run since the last decision, with a grant or without.
    started: Mapping[str, int] = field(default_factory=dict)
    #: Tickets in the queue now.
    waiting: Mapping[str, int] = field(default_factory=dict)
    #: Tickets that run now.
    running: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class KeptBack:
    """The sums that collectors left out, since fewer than `fewer_than` homes' machines drew."""

    sums: int
    #: Of the homes that were heard, the share that are behind those collectors.
    share: float
    fewer_than: int
    #: What the sums together cannot have exceeded.
    at_most_kw: float = math.inf


@dataclass(frozen=True)
class Measurement:
    """What the homes' washers, dishwashers and dryers drew in one minute, summed."""

    #: Since 1970.
    minute: int
    #: Without what was kept back.
    kw: float
    homes: int
    #: Of the zone's homes, the share that these are.
    share: float = 1.0
    noise_kw2: float = 0.0
    kept_back: KeptBack | None = None

    @property
    def known_kw(self) -> float | None:
        """None if all of it was kept back."""
        return None if self.kept_back and self.kept_back.share >= 1 else self.kw


@dataclass(frozen=True)
class Decision:
    """Holds for one slot."""

    slot_s: float
    ask_probability: float
    #: The paper's p(t), by class.
    start_probability: dict[str, float]
    #: The most tickets to grant in this slot, by class: the queue first, then asks as they come.
    grants: dict[str, int]
    #: The policy's estimates: the zone's load now, and starts held with or without a ticket.
    expected_kw: float
    expected_waiting: float
    #: Today's rate of starts over the forecast's.
    surge: float
    #: Whether a ticket that is given back within the slot may be granted to another at once.
    reuses_tickets: bool = False
    #: Whether the estimates have been corrected by the homes' measured load.
    measured: bool = False


@dataclass(frozen=True)
class Feasibility:
    feasible: bool
    #: The cap itself if it can be kept. Else the lowest that can, with the same ε and window.
    lowest_cap_kw: float
    #: Expected under `lowest_cap_kw`: the waits of all starts together, and the highest load
    #: after the window over the uncontrolled peak.
    waiting_hours: float
    rebound: float
    #: A sentence for the operator.
    message: str
