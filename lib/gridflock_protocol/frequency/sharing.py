"""Homes as each other's neighbours: a home's end, and its collector's. Pure: times are given.

During an event a plug tells its gateway its dual variable each second. The collector averages the
values that come together, and answers those homes before their plugs speak again.
"""

import math
import statistics
from collections.abc import Hashable
from typing import Generic, TypeVar

from gridflock_plug.frequency.responder import MOST_PULL
from gridflock_runtime.drops import Dropped

#: Plugs arm within a few readings of each other, and count their seconds from then.
GATHER_S = 0.4
#: Of two homes, each could work out the other's value.
SMALLEST_CROWD = 3
#: A larger crowd would make the mean no better, and its answers would delay those to tickets.
LARGEST_CROWD = 1000

#: A home's plugs speak at about the same moment, and the first speaks for them all.
LEAST_GAP_S = 0.7
ANSWER_WITHIN_S = 1.0
#: A collector that is away, busy, short of homes or of the first release is left in peace.
MOST_UNANSWERED, PAUSE_S = 3, 20.0

Name = TypeVar("Name", bound=Hashable)


class HomeSharing(Generic[Name]):
    def __init__(self) -> None:
        #: The age of each plug's event at its last value, and when that came.
        self._waiting: dict[Name, tuple[int, float]] = {}
        self._sent_at = -math.inf
        self._unanswered = 0

    def passes_on(self, plug: Name, age_ds: int, now: float) -> bool:
        """Whether the value that a plug has just given goes to the collector."""
        self._waiting[plug] = age_ds, now
        if now - self._sent_at >= PAUSE_S:
            self._unanswered = 0
        if now - self._sent_at < LEAST_GAP_S or self._unanswered >= MOST_UNANSWERED:
            return False
        self._sent_at = now
        self._unanswered += 1
        return True

    def answered(self, now: float) -> dict[Name, int]:
        """The plugs that get a mean which has just come, each with the age that it answers."""
        if not self._unanswered or now - self._sent_at > ANSWER_WITHIN_S:
            return {}
        waiting, self._waiting, self._unanswered = self._waiting, {}, 0
        return {plug: age for plug, (age, at) in waiting.items() if now - at <= ANSWER_WITHIN_S}


class Round(Generic[Name]):
    """Close it `GATHER_S` after its first value. No value is in two means, which could be
    subtracted."""

    def __init__(self, min_homes: int) -> None:
        self._min_homes = max(min_homes, SMALLEST_CROWD)
        self.values: dict[Name, int] = {}

    def hear(self, home: Name, value: int) -> None:
        """Raises `Dropped`."""
        if home not in self.values and len(self.values) >= max(LARGEST_CROWD, self._min_homes):
            raise Dropped("overloaded", "enough homes have given their dual variable")
        self.values[home] = value

    def close(self) -> dict[Name, int]:
        """The mean for each home that gave a value, or nothing for too small a crowd."""
        values, self.values = self.values, {}
        if sum(value > 0 for value in values.values()) < self._min_homes:
            return {}
        # A liar counts for no more than a home that is a little way from the rest.
        middle = statistics.median(values.values())
        near = (max(middle - MOST_PULL, min(each, middle + MOST_PULL)) for each in values.values())
        return dict.fromkeys(values, round(statistics.fmean(near)))
