"""One tally's events that have not gone up: each key waits until it is in a crowd."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from itertools import islice

from gridflock_protocol.crowds import groups_of, sums_of
from gridflock_protocol.crowds.neighbours import rule_of
from gridflock_protocol.messages import Tally

#: This many crowds' worth of homes are not gathered any longer.
AMPLE_CROWDS = 10
#: Past this, the keys that have waited longest are forgotten.
MAX_HELD_KEYS = 20_000


class HeldEvents:
    def __init__(self, tally: Tally, min_homes: int) -> None:
        self._tally, self._rule, self._min_homes = tally, rule_of(tally), min_homes
        self._counts: Counter[str] = Counter()
        self._homes: defaultdict[str, set[str]] = defaultdict(set)
        #: The start of each key's first period, the oldest first.
        self._since: dict[str, float] = {}
        #: The homes that have added something since the last release, and when the first did.
        self._gathered: set[str] = set()
        self._gathering_since = 0.0

    def __bool__(self) -> bool:
        return bool(self._since)

    def add(
        self, start: float, counts: Mapping[str, int], homes: Mapping[str, Collection[str]]
    ) -> None:
        """The period that began at the Unix time `start`."""
        for key, since in list(self._since.items()):
            if not 0 <= start - since < self._rule.wait_s:
                self._forget(key)
        if not self._gathered:
            self._gathering_since = start
        for key, its_homes in homes.items():
            self._counts[key] += counts[key]
            self._since.setdefault(key, start)
            self._homes[key].update(islice(its_homes, self._min_homes))
            self._gathered.update(its_homes)
        for key in list(self._since)[:-MAX_HELD_KEYS]:
            self._forget(key)

    def _forget(self, key: str) -> None:
        del self._counts[key], self._homes[key], self._since[key]

    def release(self, end: float, members: int) -> tuple[float, dict[str, int]]:
        """What may go up now, and when the first period of it began."""
        start = end - self._tally.period_s
        ample = self._min_homes == 1 or len(self._gathered) >= min(
            members, AMPLE_CROWDS * self._min_homes
        )
        if not ample and 0 <= end - self._gathering_since < self._rule.gather_s:
            return start, {}
        self._gathered = set()
        groups = groups_of(self._tally, self._counts, self._homes, self._min_homes)
        sums = sums_of(groups, self._counts)
        for _, keys in groups:
            for key in keys:
                start = min(start, self._since[key])
                self._forget(key)
        return start, sums
