"""The limits that an operator has set, as a step function of time, and the promises with them."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridflock_runtime.arrays import Floats
from gridflock_runtime.errors import InputError

MAX_CHANGES = 100_000
_SAME_TIME_S = 1e-3


class History:
    """Each limit holds from its time to the next. The last time is now, and has no limit yet."""

    def __init__(
        self, times_s: Sequence[float] | Floats, limits_w: Sequence[float] | Floats
    ) -> None:
        self.times_s = np.asarray(times_s, dtype=np.float64)
        self.limits_w = np.asarray(limits_w, dtype=np.float64)
        if len(self.limits_w) > MAX_CHANGES:
            raise InputError(
                f"there are {len(self.limits_w):,} changes of the limit, and {MAX_CHANGES:,} is "
                "the most that can be checked at once. Check a shorter time."
            )
        steps_s = np.diff(self.times_s)
        if len(self.times_s) != len(self.limits_w) + 1 or not (steps_s >= 0).all():
            raise ValueError("a history needs times in order, and one more time than limits")
        #: The paper's U at each time: the energy that the limits have allowed so far.
        self.allowed_j: Floats = np.append(0.0, np.cumsum(steps_s * self.limits_w))

    @property
    def now_s(self) -> float:
        return float(self.times_s[-1])

    def since(self, time_s: float) -> "History":
        time_s = min(max(time_s, self.times_s[0]), self.now_s)
        first = int(np.searchsorted(self.times_s, time_s, side="right"))
        return History(np.append(time_s, self.times_s[first:]), self.limits_w[first - 1 :])

    def then(self, limit_w: float, length_s: float) -> "History":
        times_s = np.append(self.times_s, self.now_s + length_s)
        return History(times_s, np.append(self.limits_w, limit_w))


class Change(NamedTuple):
    time_s: float
    limit_w: float
    #: The promise: the limit will stay the same or rise for this long.
    at_least_s: float = 0.0


def broken_promises(changes: Sequence[Change]) -> list[tuple[int, int]]:
    """For each broken promise, the indices of the change that made it and the one that broke it.

    A promise outlives a later rise: going up and then under the promised limit breaks it too.
    """
    standing: list[tuple[float, int]] = []
    broken = []
    for index, change in enumerate(changes):
        while standing and -standing[0][0] > change.limit_w:
            made = heapq.heappop(standing)[1]
            if change.time_s < changes[made].time_s + changes[made].at_least_s - _SAME_TIME_S:
                broken.append((made, index))
        if change.at_least_s > 0:
            heapq.heappush(standing, (-change.limit_w, index))
    return broken
