"""The clusters and states by which appliances are counted.

Every value comes from a short ladder that all homes share, so a key cannot name a home. An
appliance counts once for each 100 W of its power, which keeps power out of the keys.
"""

from bisect import bisect
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

#: Slots are numbered from the Unix epoch.
SLOT_S = 900
UNIT_W = 100

WORK_MIN: tuple[int, ...] = (2, 5, 8, 12, 15, 22, *range(30, 420, 15))
WORK_MIN += (420, 450, 480, 540, 600, 720, 900, 1200)
SLACK_MIN = (0, 4, 8, 12, 15, 22, *range(30, 600, 15), *range(600, 1441, 30))
RUN_SLOTS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24)
FRONT_TENTHS = (3, 5, 7, 9)
CYCLE_SLACKS = (0, 1, 2, 3, 4, 6, 8, 10, 12, 16, 20, 24, 32, 40, 48, 64, 80, 96)
_SLACK_EDGES_MIN = (60, 240, 540)
BATTERY_SLOTS = (2, 4, 6, 8, 12, 16, 24, 32)


def _nearest(ladder: Sequence[int], value: float) -> int:
    above = min(max(bisect(ladder, value), 1), len(ladder) - 1)
    low, high = ladder[above - 1], ladder[above]
    return low if value - low <= high - value else high


class Charge(NamedTuple):
    """Needs `work_min` more at full power, and can stay off for `slack_min`."""

    work_min: int
    slack_min: int

    @classmethod
    def of(cls, work_s: float, time_left_s: float) -> "Charge":
        return cls(
            _nearest(WORK_MIN, work_s / 60), _nearest(SLACK_MIN, (time_left_s - work_s) / 60)
        )


class Cycle(NamedTuple):
    """Runs unbroken once started. It came able to wait `slack` slots, and has `waited`."""

    run_slots: int
    #: Of its energy, in its first half.
    front_tenths: int
    slack: int
    waited: int = 0

    @classmethod
    def of(cls, run_s: float, front_share: float, slack: int, waited: int) -> "Cycle":
        slack = CYCLE_SLACKS[max(bisect(CYCLE_SLACKS, slack) - 1, 0)]
        run_slots = _nearest(RUN_SLOTS, run_s / SLOT_S)
        return cls(run_slots, _nearest(FRONT_TENTHS, 10 * front_share), slack, min(waited, slack))

    @property
    def cluster(self) -> "Cycle":
        return Cycle(self.run_slots, self.front_tenths, self.slack)

    @property
    def shape(self) -> list[float]:
        """The power in each slot over the mean power."""
        half, front = self.run_slots // 2, self.front_tenths / 5
        return [front] * half + [1.0] * (self.run_slots % 2) + [2 - front] * half


class Battery(NamedTuple):
    """Holds `level` slots of its full power, of at most `full`."""

    full: int
    level: int

    @classmethod
    def of(cls, full_s: float, share: float) -> "Battery":
        full = _nearest(BATTERY_SLOTS, full_s / SLOT_S)
        return cls(full, round(full * min(max(share, 0.0), 1.0)))


class Running(NamedTuple):
    """Load that can no longer be moved, this many slots ahead."""

    ahead: int


Cohort = Charge | Cycle | Battery | Running
_KINDS: dict[str, type[Cohort]] = {"c": Charge, "s": Cycle, "b": Battery, "r": Running}
_LETTERS = {kind: letter for letter, kind in _KINDS.items()}


@lru_cache(maxsize=None, typed=True)
def key_of(cohort: Cohort) -> str:
    return ":".join([_LETTERS[type(cohort)], *map(str, cohort)])


@cache
def cohort_of(key: str) -> Cohort:
    """The key must fit `KEY_PATTERN`."""
    letter, *numbers = key.split(":")
    return _KINDS[letter](*map(int, numbers))


def family_of_arrival(key: str) -> str:
    """Arrivals are merged only within these. The mean of a short stay and a night's would wait for
    cheap hours that the short one never sees."""
    cohort = cohort_of(key)
    return (
        f"c{bisect(_SLACK_EDGES_MIN, cohort.slack_min)}" if isinstance(cohort, Charge) else key[0]
    )


def _any(values: Sequence[int]) -> str:
    return f"({'|'.join(map(str, values))})"


KEY_PATTERN = "|".join(
    [
        f"c:{_any(WORK_MIN)}:{_any(SLACK_MIN)}",
        f"s:{_any(RUN_SLOTS)}:{_any(FRONT_TENTHS)}:"
        f"({'|'.join(f'{slack}:{_any(range(slack + 1))}' for slack in CYCLE_SLACKS)})",
        *(f"b:{full}:{_any(range(full + 1))}" for full in BATTERY_SLOTS),
        f"r:{_any(range(RUN_SLOTS[-1]))}",
    ]
)
