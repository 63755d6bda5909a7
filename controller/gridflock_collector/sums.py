"""One tally at a collector: homes' counts in, a crowd's totals out. Pure: times are given."""

from collections import Counter, OrderedDict, defaultdict
from collections.abc import Mapping

from gridflock_collector.held_events import HeldEvents
from gridflock_collector.noise import Noise
from gridflock_protocol.crowds import groups_of, sums_of
from gridflock_protocol.crowds.neighbours import rule_of
from gridflock_protocol.messages import Tally, Total
from gridflock_runtime.drops import Dropped

MAX_KEYS_PER_HOME = 512
KEYS_PER_TOTAL = 1000
#: A home that has sent events belongs to their crowd this long.
MEMBER_FOR_S = 86400.0


class Sum:
    def __init__(self, tally: Tally, min_homes: int, noise: Noise | None = None) -> None:
        self.tally = tally
        self._min_homes = min_homes
        self._noise = noise
        #: Noise hides a thin key instead. Merging would let one home move a count by more than its
        #: bound, and so break the noise's promise.
        self._homes_per_key = 1 if noise else min_homes
        self._is_level = tally.level_lasts_s is not None
        #: When each home of the crowd was last heard, the oldest first.
        self._members: OrderedDict[str, float] = OrderedDict()
        self._by_home: dict[str, dict[str, int]] = {}
        self._counts: Counter[str] = Counter()
        #: Those that add something to each key.
        self._homes: defaultdict[str, set[str]] = defaultdict(set)
        self._read_by_all = rule_of(tally).read_by_all
        #: The homes that give a reading of that key, and those that give one of any other.
        self._readers: set[str] = set()
        self._readers_of_more: set[str] = set()
        self._held = HeldEvents(tally, self._homes_per_key)
        #: Noise that would have made a count of events negative, taken off the next ones.
        self._owed: dict[str, int] = {}
        self.held_back = 0

    def add(self, home: str, counts: Mapping[str, int], monotonic_s: float) -> None:
        """Raises `Dropped`, and then changes nothing."""
        tally, before = self.tally, self._by_home.get(home, {})
        if not all(key in before or tally.accepts(key) for key in counts):
            raise Dropped("unknown_key", f"in the tally {tally.name}")
        if not tally.allows_negative and any(count < 0 for count in counts.values()):
            raise Dropped("negative_count", f"in the tally {tally.name}")
        wanted = dict(counts)
        if not self._is_level:
            wanted = before | {key: before.get(key, 0) + count for key, count in counts.items()}
        if len(wanted) > MAX_KEYS_PER_HOME:
            raise Dropped("too_many_keys", f"in the tally {tally.name}")
        most = tally.max_per_home
        bounded = {key: max(-most, min(count, most)) for key, count in wanted.items()}
        self._set(home, self._noise.bound(bounded) if self._noise else bounded)
        self._members[home] = monotonic_s
        self._members.move_to_end(home)

    def _set(self, home: str, counts: dict[str, int]) -> None:
        for key, count in self._by_home.pop(home, {}).items():
            self._counts[key] -= count
            self._homes[key].remove(home)
            if not self._homes[key]:
                del self._counts[key], self._homes[key]
        if self._read_by_all:
            reads = self._read_by_all in counts
            for homes, is_one in (
                (self._readers, reads),
                (self._readers_of_more, len(counts) > reads),
            ):
                (homes.add if is_one else homes.discard)(home)
        if added := {key: count for key, count in counts.items() if count}:
            self._by_home[home] = added
        for key, count in added.items():
            self._counts[key] += count
            self._homes[key].add(home)

    def forget(self, home: str) -> None:
        self._members.pop(home, None)
        self._set(home, {})

    def close(self, end: float, monotonic_s: float, homes_present: int) -> list[Total]:
        """End the period at the Unix time `end`. More than one total only for very many keys."""
        heard_after = monotonic_s - (self.tally.level_lasts_s or MEMBER_FOR_S)
        while self._members and next(iter(self._members.values())) < heard_after:
            self.forget(next(iter(self._members)))
        # With noise, neither the crowd nor whether a total is sent may depend on what was counted.
        homes = homes_present if self._noise else len(self._members)
        start = end - self.tally.period_s
        if not self._is_level:
            self._held.add(start, self._counts, self._homes)
            self._by_home, self._counts, self._homes = {}, Counter(), defaultdict(set)
        if homes < self._min_homes:
            self.held_back += bool(self._homes or self._held)
            return []
        if self._is_level:
            crowd = self._homes, self._homes_per_key, len(self._readers)
            groups = groups_of(self.tally, self._counts, *crowd)
            counts = sums_of(groups, self._counts)
            self.held_back += sum(len(keys) for _, keys in groups) < len(self._homes)
        else:
            start, counts = self._held.release(end, homes)
            self.held_back += bool(self._held)
        return self._totals(start, end, homes, self._blurred(counts))

    def _blurred(self, counts: Mapping[str, int]) -> Mapping[str, int]:
        if self._noise is None:
            return counts
        blurred = self._noise.blur(counts)
        if self._is_level or self.tally.allows_negative:
            return blurred
        settled = {key: count + self._owed.get(key, 0) for key, count in blurred.items()}
        self._owed = {key: min(count, 0) for key, count in settled.items()}
        return {key: max(count, 0) for key, count in settled.items()}

    def _totals(
        self, start: float, end: float, homes: int, counts: Mapping[str, int]
    ) -> list[Total]:
        # By what homes measure and not by what they draw, or it would show one heater switching.
        incomplete = bool(self._readers_of_more) and counts.keys() == {self._read_by_all}
        # In the keys' own order, so that nothing is left of the order in which homes spoke.
        items = sorted((key, max(-(10**12), min(n, 10**12))) for key, n in counts.items())
        return [
            Total(
                tally=self.tally.name,
                start=start,
                end=end,
                homes=0 if first else homes,
                counts=dict(items[first : first + KEYS_PER_TOTAL]),
                noise_variance=self._noise.variance if self._noise else 0.0,
                min_homes=self._homes_per_key,
                incomplete=incomplete and self._homes_per_key > 1,
            )
            for first in range(0, max(len(items), 1), KEYS_PER_TOTAL)
        ]
