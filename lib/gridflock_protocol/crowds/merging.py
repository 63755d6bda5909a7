"""The ways in which a tally's keys are put into groups, each of which has a crowd."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

#: The key under which each group's sum goes up, and the keys that are in it.
Groups = list[tuple[str, list[str]]]
Point = tuple[float, ...]
#: A reading of 0 hides less than one that adds something, so it takes this many times as many.
READINGS_PER_HOME = 4


@dataclass(frozen=True)
class Keys:
    counts: Mapping[str, int]
    homes: Mapping[str, Collection[Hashable]]
    min_homes: int
    #: How many homes have given a reading, 0 or not, of the rule's `read_by_all`.
    readings: int = 0

    def is_thin(self, key: str) -> bool:
        return len(self.homes[key]) < self.min_homes

    def first_crowd(self, keys: Iterable[str]) -> int | None:
        """How many of these, from the first, it takes to make a crowd."""
        homes: set[Hashable] = set()
        for taken, key in enumerate(keys, 1):
            homes.update(islice(self.homes[key], self.min_homes))
            if len(homes) >= self.min_homes:
                return taken
        return None


@dataclass(frozen=True, kw_only=True)
class Rule:
    """No key has a neighbour, so a thin one stays behind."""

    #: Events wait this long for their crowd, and are then forgotten.
    wait_s: float = 86400.0
    #: Events wait this long for more than the smallest crowd, unless every home is in.
    gather_s: float = 0.0
    #: A level to whose sum a reading of 0 contributes too.
    read_by_all: str | None = None

    def groups(self, keys: Keys) -> Groups:
        return [(key, [key]) for key in keys.homes if not keys.is_thin(key)]


@dataclass(frozen=True, kw_only=True)
class Pool(Rule):
    """Thin keys join one that stands for "the rest", or else the largest, so the sum is whole."""

    rest: str
    #: Nothing joins it.
    pure: str

    def groups(self, keys: Keys) -> Groups:
        groups = dict(super().groups(keys))
        if self.read_by_all and keys.readings >= READINGS_PER_HOME * keys.min_homes:
            groups[self.read_by_all] = [key for key in keys.homes if key == self.read_by_all]
        thin = [key for key in keys.homes if key not in groups]
        hosts = [key for key in groups if key != self.pure]
        if self.rest in groups or keys.first_crowd(thin):
            groups.setdefault(self.rest, []).extend(thin)
        elif hosts:
            groups[max(hosts, key=lambda key: (abs(keys.counts[key]), key))].extend(thin)
        return list(groups.items())


@dataclass(frozen=True, kw_only=True)
class Ladder(Rule):
    """Keys are points. Near ones of a family are merged, under the key nearest to their mean."""

    #: A key's family and its point. None for one that has no neighbours.
    place: Callable[[str], tuple[str, Point] | None]
    key_at: Callable[[str, Point], str]
    #: Nothing is merged across a wider gap in the first coordinate.
    reach: float = math.inf

    def groups(self, keys: Keys) -> Groups:
        if not any(map(keys.is_thin, keys.homes)):
            return super().groups(keys)
        groups: Groups = []
        families: defaultdict[str, dict[str, Point]] = defaultdict(dict)
        for key in sorted(keys.homes):
            if placed := self.place(key):
                families[placed[0]][key] = placed[1]
            elif not keys.is_thin(key):
                groups.append((key, [key]))
        for family, points in families.items():
            for run in self._runs(points):
                for part in _parts(run, points, keys) if keys.first_crowd(run) else ():
                    alone = len(part) == 1
                    name = part[0] if alone else self.key_at(family, _mean(part, points, keys))
                    groups.append((name, part))
        return groups

    def _runs(self, points: Mapping[str, Point]) -> list[list[str]]:
        runs: list[list[str]] = []
        for key in sorted(points, key=points.__getitem__):
            if not runs or points[key][0] - points[runs[-1][-1]][0] > self.reach:
                runs.append([])
            runs[-1].append(key)
        return runs


def _mean(part: Sequence[str], points: Mapping[str, Point], keys: Keys) -> Point:
    weights = [abs(keys.counts[key]) or 1 for key in part]
    return tuple(
        sum(weight * value for weight, value in zip(weights, values, strict=True)) / sum(weights)
        for values in zip(*(points[key] for key in part), strict=True)
    )


def _parts(crowd: list[str], points: Mapping[str, Point], keys: Keys) -> Iterator[list[str]]:
    """Cuts a crowd in two for as long as both sides are crowds."""
    uncut = [crowd]
    while uncut:
        part = uncut.pop()
        if not any(map(keys.is_thin, part)):
            yield from ([key] for key in part)
        elif halves := _best_cut(part, points, keys):
            uncut += halves
        else:
            yield part


def _best_cut(part: list[str], points: Mapping[str, Point], keys: Keys) -> list[list[str]]:
    """Along the axis, and at the place, that sets the two sides furthest apart."""
    best, best_order, best_at = -1.0, part, 0
    for axis in range(len(points[part[0]])):
        order = sorted(part, key=lambda key: (points[key][axis], points[key]))
        values, size = [points[key][axis] for key in order], len(order)
        first = keys.first_crowd(order) or size
        last = size - (keys.first_crowd(reversed(order)) or size)
        whole, before = sum(values), sum(values[: first - 1])
        for at in range(first, last + 1):
            before += values[at - 1]
            apart = at * (size - at) * (before / at - (whole - before) / (size - at)) ** 2
            if apart > best:
                best, best_order, best_at = apart, order, at
    return [best_order[:best_at], best_order[best_at:]] if best_at else []
