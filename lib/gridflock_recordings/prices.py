"""Electricity prices, from a market's export as it was downloaded."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from gridflock_recordings import price_layouts as layouts
from gridflock_recordings.cells import quoted
from gridflock_recordings.numbers import read_numbers
from gridflock_recordings.records import read_records
from gridflock_recordings.table import Table
from gridflock_recordings.times import DAY_S, read_times
from gridflock_runtime.arrays import Floats, Ints
from gridflock_runtime.errors import InputError

MAX_ROWS = 2_000_000
_HOUR_S = 3600
_SHORTEST_S = 300
_DEAREST = 1e9


def time_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        for known in available_timezones():
            if known.lower() == name.strip().lower():
                return ZoneInfo(known)
    raise InputError(f'{quoted(name)} is not a time zone. Write it like "Europe/Berlin".')


def midnight_s(day: date, zone: tzinfo) -> int:
    return int(datetime.combine(day, time(), zone).timestamp())


@dataclass(frozen=True, eq=False)
class PriceDay:
    """Equal intervals from a local midnight, over the day and perhaps beyond it."""

    start_s: int
    interval_s: int
    #: How many of the intervals belong to the day itself.
    day_intervals: int
    price: Floats

    @property
    def starts_s(self) -> Ints:
        return self.start_s + self.interval_s * np.arange(len(self.price))

    def clock_s(self, zone: tzinfo) -> Ints:
        """When each interval starts by the clock on the wall, in seconds after midnight."""
        starts = (datetime.fromtimestamp(start, zone) for start in self.starts_s.tolist())
        return np.array([start.hour * _HOUR_S + start.minute * 60 for start in starts])


@dataclass(frozen=True, eq=False)
class Prices:
    """Intervals in order, in Unix seconds. A missing price is NaN."""

    source: str
    name: str
    #: Like "EUR/MWh". Empty if the file does not say; the prices then count as per kWh.
    unit: str
    zone: tzinfo
    start_s: Floats
    end_s: Floats
    price: Floats

    @property
    def kwh_in_unit(self) -> float:
        return 1000.0 if self.unit.endswith("MWh") else 1.0

    @property
    def currency(self) -> str:
        return self.unit.partition("/")[0]

    def at(self, times_s: Floats | Ints) -> Floats:
        row = np.searchsorted(self.start_s, times_s, side="right") - 1
        return np.where((row >= 0) & (times_s < self.end_s[row]), self.price[row], np.nan)

    def named(self, source: str) -> "Prices":
        return replace(self, source=source)

    def after(self, earlier: Sequence["Prices"]) -> "Prices":
        """Joined to other downloads. Where they overlap, the later one holds."""
        rows = np.hstack([[p.start_s, p.end_s, p.price] for p in (self, *reversed(earlier))])
        rows = rows[:, ~np.isnan(rows[2])]
        start_s, end_s, price = rows[:, np.unique(rows[0], return_index=True)[1]]
        return replace(self, start_s=start_s, end_s=end_s, price=price)

    def date_of(self, time_s: float) -> date:
        return datetime.fromtimestamp(time_s, self.zone).date()

    def last_day(self) -> date:
        """The latest day whose end has a price."""
        return self.date_of(self.end_s[~np.isnan(self.price)][-1]) - timedelta(days=1)

    def day(self, day: date, hours_after: float = 0) -> PriceDay:
        """The whole day, and up to `hours_after` more for as long as there are prices."""
        start, end = midnight_s(day, self.zone), midnight_s(day + timedelta(days=1), self.zone)
        inside = (self.end_s > start) & (self.start_s < end)
        edges = np.clip([self.start_s[inside], self.end_s[inside]], start, end).ravel() - start
        interval = int(np.gcd.reduce([_HOUR_S, end - start, *edges.astype(np.int64)]))
        if interval < _SHORTEST_S:
            problem = f"the intervals of {day} are uneven or shorter than 5 minutes."
            raise InputError(f"{problem} Give one price for each interval.", file=self.source)
        count = (end - start) // interval
        # Finer intervals after the day, as when a market changes its own, are averaged.
        fine = int(np.gcd(interval, _SHORTEST_S))
        total = count + int(hours_after * _HOUR_S) // interval
        parts = self.at(np.arange(start, start + total * interval, fine)).reshape(total, -1)
        price = np.where((parts == parts[:, :1]).all(axis=1), parts[:, 0], parts.mean(axis=1))
        missing = np.flatnonzero(np.isnan(price))
        if len(missing) and missing[0] < count:
            raise self._refusal(day, start + interval * missing[missing < count], count)
        return PriceDay(start, interval, count, price[: missing[0] if len(missing) else total])

    def _refusal(self, day: date, missing_s: Ints, count: int) -> InputError:
        known = self.start_s[~np.isnan(self.price)]
        first = datetime.fromtimestamp(int(missing_s[0]), self.zone)
        some = f"{len(missing_s)} of its {count} intervals, first at {first:%H:%M %Z}"
        return InputError(
            f"prices are missing for {day} ({'the whole day' if len(missing_s) == count else some})"
            f". {quoted(self.name)} has prices from {self.date_of(known[0])} to "
            f"{self.date_of(known[-1])}. Download that day again, or choose another.",
            file=self.source,
        )


def read_prices(
    path: Path,
    zone: tzinfo | None = None,
    *,
    column: str | None = None,
    location: str | None = None,
    unit: str | None = None,
    file_zone: tzinfo | None = None,
    date_order: str | None = None,
) -> Prices:
    """Days are those of `zone`. So are the file's clocks, unless it or `file_zone` says more."""
    table = layouts.with_clock_hours(read_records(path, MAX_ROWS)[0])
    if column and not location and layouts.names_a_place(table, column):
        column, location = None, column
    table, place = layouts.one_series(table, location)
    habits = layouts.habits_of(table)
    file_zone = file_zone or (ZoneInfo(habits.zone) if habits.zone else None)
    zone = zone or file_zone or UTC
    starts, ends = layouts.time_columns(table)
    chosen = layouts.price_column(table, column, starts + (ends or ()), str(zone))
    price = read_numbers(table, chosen, plausible=(-500, 1000))
    for row in np.flatnonzero(np.abs(price) > _DEAREST)[:1].tolist():
        raise table.error(f"{price[row]:g} is too large for a price. Correct it.", row)

    times = partial(read_times, table, date_order=date_order, usual_order=habits.date_order)
    written = times(starts)
    if not written.dated:
        raise table.error("has times with no dates. Write them like 2024-01-31 18:00.", 0)
    start_s = written.utc_s(file_zone or zone).round()
    skipped = np.isnan(start_s) & ~np.isnan(written.clock_s) & ~np.isnan(price)
    if skipped.any() and not habits.zone:
        row = int(np.argmax(skipped))
        raise table.error(
            f"has a price for {written.iso(row)}, a time that {file_zone or zone} skips. "
            "If its times are in another zone, such as UTC, give that as --file-timezone.",
            row,
        )
    rows = _in_order(table, start_s, price)
    if np.isnan(price[rows]).all():
        raise table.error(f"has no prices in {table.names([chosen])}. Give --column another.")
    start_s, end_clock_s = start_s[rows], times(ends or starts, range_end=True).clock_s[rows]
    end_s = start_s + _lengths_s(start_s, written.clock_s[rows], end_clock_s)
    name = " ".join(filter(None, [place, table.name(chosen)]))
    unit = _given_unit(unit) if unit else layouts.price_unit(table, chosen, habits)
    return Prices(str(path), name, unit, zone, start_s, end_s, price[rows])


def _given_unit(unit: str) -> str:
    match = re.fullmatch(r"\s*([^/\s]{0,10})\s*/\s*([km])wh\s*", unit, re.I)
    if not match:
        raise InputError(f'{quoted(unit)} is not a unit of price. Write it like "EUR/MWh".')
    return f"{match[1]}/{'MWh' if match[2].lower() == 'm' else 'kWh'}"


def _in_order(table: Table, start_s: Floats, price: Floats) -> Ints:
    """One row for each start. Downloads that overlap may repeat a row, but not contradict it."""
    rows = np.lexsort((np.isnan(price), start_s))[: np.count_nonzero(~np.isnan(start_s))]
    repeat = np.diff(start_s[rows], prepend=-np.inf) == 0
    for place in np.flatnonzero(repeat & (np.abs(np.diff(price[rows], prepend=0)) > 0))[:1]:
        raise table.error(
            f"gives another price for the same time as line {table.lines[rows[place - 1]]}. "
            "Keep the rows of one area only; or, if the clocks went back then, check --timezone.",
            int(rows[place]),
        )
    return np.asarray(rows[~repeat])


def _lengths_s(start_s: Floats, clock_s: Floats, end_clock_s: Floats) -> Floats:
    """How long each price holds. A missing row must show as a gap, not as a longer interval."""
    gap = np.diff(start_s, append=np.inf)
    _, day = np.unique(clock_s // DAY_S, return_inverse=True)
    shortest = np.full(day.max() + 1, float(_HOUR_S))
    np.minimum.at(shortest, day, gap)
    if len(gap) > 1 and day[-1] != day[-2]:
        shortest[-1] = shortest[-2]
    # Some exports end an interval at 00:59, and most get whole hours wrong when the clocks change.
    stated = np.ceil((end_clock_s - clock_s) / _SHORTEST_S) * _SHORTEST_S
    length = np.where(stated > 2 * _HOUR_S, stated, (stated - 1) % _HOUR_S + 1)
    length = np.where(np.isnan(stated) | (stated == 0), shortest[day], length)
    joined = (end_clock_s == np.append(clock_s[1:], np.nan)) & (stated > _HOUR_S)
    return np.where(joined, gap, np.minimum(length, gap))
