"""Limits on how often someone may do something, and on how much is remembered about it."""

from collections import OrderedDict
from collections.abc import Hashable


class RateLimit:
    """A token bucket for each name. Past `max_names` the longest idle is forgotten."""

    def __init__(self, per_s: float, burst: float, max_names: int = 200_000) -> None:
        self._per_s, self._burst, self._max_names = per_s, burst, max_names
        self._buckets: OrderedDict[Hashable, tuple[float, float]] = OrderedDict()

    def allows(self, name: Hashable, monotonic_s: float) -> bool:
        tokens, then = self._buckets.pop(name, (self._burst, monotonic_s))
        tokens = min(self._burst, tokens + (monotonic_s - then) * self._per_s)
        allowed = tokens >= 1
        self._buckets[name] = tokens - allowed, monotonic_s
        if len(self._buckets) > self._max_names:
            self._buckets.popitem(last=False)
        return allowed


class Seen:
    """The last `size` names, to tell a repeat."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._names: OrderedDict[Hashable, None] = OrderedDict()

    def __contains__(self, name: Hashable) -> bool:
        return name in self._names

    def is_new(self, name: Hashable) -> bool:
        if name in self._names:
            return False
        self._names[name] = None
        if len(self._names) > self._size:
            self._names.popitem(last=False)
        return True
