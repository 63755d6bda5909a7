"""An operator's "at least": the limit will stay the same or rise for that long."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

_SAME_TIME_S = 1e-3


class Change(NamedTuple):
    time_s: float
    limit_w: float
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
