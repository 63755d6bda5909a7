"""A home's own prices, and the cheapest times that they give."""

import re
from bisect import bisect
from collections.abc import Sequence
from datetime import datetime, tzinfo
from functools import cache, lru_cache
from typing import NamedTuple

from gridflock_protocol.planning.cohorts import SLOT_S
from gridflock_runtime.errors import InputError
from gridflock_runtime.units import parse_window_s

#: Start and end in Unix seconds, and the price of a kWh.
Interval = tuple[float, float, float]

_RATE = re.compile(r"\s*(?:([^=]+)=)?\s*(-?\d{1,6}(?:[.,]\d{1,8})?)\s*")


class Rates(NamedTuple):
    #: The price in each minute of the day; nothing for an empty text.
    by_minute: tuple[float, ...]
    #: The rates that others hide in every minute.
    unused: tuple[str, ...]


@lru_cache(maxsize=8)
def parse_rates(text: str) -> Rates:
    """A rate whose hours lie within another's is the exception, and wins. Else the first does."""
    rates = []
    for part in filter(str.strip, re.split(r";|,\s|\n", text)):
        match = _RATE.fullmatch(part)
        if not match:
            raise InputError(f'"{part[:40]}" is not a rate. Write "00:30-04:30=0.09; 0.28".')
        start, end = parse_window_s(match[1]) if match[1] else (0, 86_400)
        span = {minute % 1440 for minute in range(start // 60, end // 60)}
        rates.append((part.strip(), span, float(match[2].replace(",", "."))))
    minutes: dict[int, float] = {}
    unused = []
    for part, span, price in rates:
        own = span.difference(minutes, *(other for _, other, _ in rates if other < span))
        minutes |= dict.fromkeys(own, price)
        unused += [part] * (not own)
    if 0 < len(minutes) < 1440:
        raise InputError('the tariff leaves hours out. End it with their price, like "; 0.28".')
    return Rates(tuple(price for _, price in sorted(minutes.items())), tuple(unused))


class Tariff:
    """Published prices where there are some, and the household's fixed rates elsewhere."""

    def __init__(self, rates: str, published: Sequence[Interval], zone: tzinfo) -> None:
        self._rates, self._published, self._zone = parse_rates(rates).by_minute, published, zone

    def __bool__(self) -> bool:
        return bool(self._rates or self._published)

    def at(self, time: float) -> float | None:
        row = bisect(self._published, time, key=lambda interval: interval[0]) - 1
        if row >= 0 and time < self._published[row][1]:
            return self._published[row][2]
        if not self._rates:
            return None
        local = datetime.fromtimestamp(time, self._zone)
        return self._rates[local.hour * 60 + local.minute]

    def cheapest_start(self, now: float, latest: float, minute_w: Sequence[float]) -> float:
        """The earliest of the cheapest. It never waits for a price that is not known."""
        parts = [(60.0 * n, sum(minute_w[n : n + 5])) for n in range(0, len(minute_w), 5)]
        best, least, price_at = now, None, cache(self.at)
        for start in [now, *range(int(now // SLOT_S + 1) * SLOT_S, int(latest) + 1, SLOT_S)]:
            prices = [price_at(start + offset_s) for offset_s, _ in parts]
            if None in prices:
                break
            cost = sum((price or 0.0) * w for price, (_, w) in zip(prices, parts, strict=True))
            if least is None or cost < least - 1e-6:
                best, least = start, cost
        return best

    def is_among_the_cheapest(self, now: float, deadline: float, work_s: float) -> bool:
        """Whether the cheaper slots before the deadline are too few for the work."""
        price = self.at(now)
        if price is None:
            return True
        cheaper_s = 0.0
        for start in range(int(now // SLOT_S + 1) * SLOT_S, int(deadline), SLOT_S):
            if (later := self.at(start)) is not None and later < price:
                cheaper_s += min(SLOT_S, deadline - start)
        return cheaper_s < work_s
