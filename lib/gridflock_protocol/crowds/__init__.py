"""No sum of fewer than `min_homes` homes goes up: a thin key joins its neighbours, or stays behind.

A home is in a key's crowd only if it adds something to it: one that says 0 may have no such load.
The one exception is a rule's `read_by_all`.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping

from gridflock_protocol.crowds.merging import Groups, Keys
from gridflock_protocol.crowds.neighbours import rule_of
from gridflock_protocol.messages import Tally


def groups_of(
    tally: Tally,
    counts: Mapping[str, int],
    homes: Mapping[str, Collection[Hashable]],
    min_homes: int,
    readings: int = 0,
) -> Groups:
    """What may go up. `homes` has those that add to each key; any `min_homes` of them will do."""
    return rule_of(tally).groups(Keys(counts, homes, min_homes, readings))


def sums_of(groups: Groups, counts: Mapping[str, int]) -> dict[str, int]:
    sums: Counter[str] = Counter()
    for name, keys in groups:
        sums[name] += sum(counts[key] for key in keys)
    return dict(sums)


def in_crowds(
    tally: Tally, counts_of_each_home: Iterable[Mapping[str, int]], min_homes: int
) -> dict[str, int]:
    """What a collector passes on of these homes' levels."""
    counts: Counter[str] = Counter()
    homes: defaultdict[str, list[int]] = defaultdict(list)
    readings, read_by_all = 0, rule_of(tally).read_by_all
    for home, own in enumerate(counts_of_each_home):
        readings += read_by_all in own
        for key, count in own.items():
            if count:
                counts[key] += count
                homes[key].append(home)
    return sums_of(groups_of(tally, counts, homes, min_homes, readings), counts)
