"""A log of vehicle charging sessions: when each came, how long it stayed and what it took."""

import re
from dataclasses import dataclass
from datetime import datetime, tzinfo
from pathlib import Path

import numpy as np

from gridflock_recordings.cells import Kind, fold, kind_of
from gridflock_recordings.numbers import numeric_columns, read_numbers
from gridflock_recordings.prices import time_zone
from gridflock_recordings.records import read_records
from gridflock_recordings.table import Table
from gridflock_recordings.times import DAY_S, Times, find_time_columns, read_times
from gridflock_runtime.arrays import Floats, Ints, Mask
from gridflock_runtime.errors import InputError

MAX_SESSIONS = 1_000_000
LEAST_KWH = 0.1
MOST_KWH = 1000.0
MOST_KW = 400.0
# The likeliest name comes first.
_ARRIVAL = [r"(?<!dis)connect|plug.?in|arriv|ankunft", r"start|begin|from|created|von"]
_DEPARTURE = [r"disconnect|plug.?out|unplug|depart|abfahrt", r"end|stop|finish|until|bis|\bto\b"]
_ENERGY = [r"deliver", r"kwh|energ|(?<![a-z])wh(?![a-z])"]


@dataclass(frozen=True, eq=False)
class Sessions:
    #: Hours since local midnight.
    arrive_h: Floats
    stay_h: Floats
    energy_kwh: Floats
    weekend: Mask
    #: The lines that could not be used, under the reason.
    unused: dict[str, list[int]]

    def __len__(self) -> int:
        return len(self.arrive_h)

    def select(self, rows: Mask | Ints) -> "Sessions":
        columns = (self.arrive_h, self.stay_h, self.energy_kwh)
        arrive_h, stay_h, energy_kwh = (column[rows] for column in columns)
        return Sessions(arrive_h, stay_h, energy_kwh, self.weekend[rows], self.unused)


def read_sessions(path: Path, zone: tzinfo, date_order: str | None = None) -> Sessions:
    """Habits follow the clock on the wall: a row's own `timezone`, or else the clock as written.

    Times in UTC with no `timezone` beside them are moved to `zone`.
    """
    table, cut_short = read_records(path, MAX_SESSIONS)
    unused = {"the file ends in the middle of it": cut_short}
    arrival = _time_columns(table, _ARRIVAL, "plug-in", "Start_plugin")
    departure = _time_columns(table, _DEPARTURE, "plug-out", "End_plugout", arrival)
    energy = _energy_column(table)

    readable = np.ones(len(table), dtype=bool)
    for column in (*arrival, *departure, energy):
        cells, usual = table.cells(column), table.kind(column)
        odd = {cell for cell in set(cells) if kind_of(cell) not in (usual, Kind.MISSING)}
        readable &= np.array([cell not in odd for cell in cells])
    unused["a time or the energy cannot be read"] = table.lines[~readable].tolist()
    if readable.any():
        table = table.select(readable)
    table, came, left, impossible = _read_both(table, arrival, departure, date_order)
    unused["a date or time that does not exist"] = impossible

    kwh = read_numbers(table, energy, plausible=(0.0, 200.0))
    if re.search(r"(?<![a-z])(?<!k[ _])wh(?![a-z])", fold(table.name(energy))):
        kwh = kwh / 1000
    clock_s = _wall_clock_s(table, came, zone)
    stay_h = (_elapsed_s(left, zone) - _elapsed_s(came, zone)) / 3600
    most_kwh = np.minimum(MOST_KW * stay_h, MOST_KWH)
    faults = {
        "no plug-in time": np.isnan(came.clock_s),
        "an unknown time zone": np.isnan(clock_s),
        "no plug-out time": np.isnan(stay_h),
        "no energy": np.isnan(kwh),
        "the plug-out is not after the plug-in": stay_h <= 0,
        f"under {LEAST_KWH} kWh": kwh < LEAST_KWH,
        "more energy than a charger gives in the time": kwh > most_kwh,
    }
    good = np.ones(len(table), dtype=bool)
    for reason, fault in faults.items():
        unused[reason] = table.lines[fault & good].tolist()
        good &= ~fault
    unused = {reason: lines for reason, lines in unused.items() if lines}
    if not good.any():
        reasons = "; ".join(f"{reason} ({len(lines):,})" for reason, lines in unused.items())
        raise table.error(f"has no usable session: {reasons}. Correct those rows.", 0)
    weekend = (clock_s // DAY_S + 3) % 7 >= 5
    return Sessions(clock_s % DAY_S / 3600, stay_h, kwh, weekend, unused).select(good)


def _time_columns(
    table: Table, patterns: list[str], what: str, example: str, taken: tuple[int, ...] = ()
) -> tuple[int, ...]:
    zones = table.find(r"^time.?zone$")
    groups = [tuple(c for c in group if c not in zones) for group in find_time_columns(table)]
    for pattern in patterns:
        named = [g for g in groups if g != taken and g[-1] in table.find(pattern)]
        # A log may have a date and a clock time for each end of a session.
        for group in sorted(named, key=lambda group: table.kind(group[-1]) is not Kind.TIME):
            return group
    raise table.error(
        f"none of {table.names()} holds the {what} times. "
        f'Name that column "{example}", and write times like 2024-01-31 18:30.',
        0,
    )


def _energy_column(table: Table) -> int:
    columns = [c for c in numeric_columns(table) if c not in table.find("request|price|cost|/.?wh")]
    for pattern in _ENERGY:
        if named := [column for column in table.find(pattern) if column in columns]:
            return named[0]
    raise table.error(f'none of {table.names()} holds the energy. Name that column "El_kWh".', 0)


def _read_both(
    table: Table, arrival: tuple[int, ...], departure: tuple[int, ...], date_order: str | None
) -> tuple[Table, Times, Times, list[int]]:
    """Leaves out a few rows whose dates do not exist. Many of them mean another layout."""
    impossible: list[int] = []
    while True:
        try:
            came = read_times(table, arrival, date_order=date_order)
            left = read_times(table, departure, date_order=date_order)
        except InputError as error:
            found = re.search(r"line (\d+): .* is not a (real date and )?time", str(error))
            if not found or len(impossible) >= min(20, len(table) - 1):
                raise
            impossible.append(int(found[1]))
            table = table.select(table.lines != impossible[-1])
            continue
        if not (came.dated and left.dated):
            raise table.error("has times with no dates. Write them like 2024-01-31 18:30.", 0)
        return table, came, left, impossible


def _offsets_s(utc_s: Floats, zone: tzinfo) -> Floats:
    quarters, index = np.unique(np.nan_to_num(utc_s) // 900 * 900, return_inverse=True)
    offsets = [datetime.fromtimestamp(moment, zone).utcoffset() for moment in quarters.tolist()]
    return np.array([offset.total_seconds() if offset else 0.0 for offset in offsets])[index]


def _wall_clock_s(table: Table, times: Times, zone: tzinfo) -> Floats:
    if times.offset_s is None:
        return times.clock_s
    named = table.find(r"^time.?zone$")
    names = np.array(table.cells(named[0]) if named else [""] * len(table))
    clock_s = times.clock_s.copy()
    distinct = np.unique(names).tolist()
    if len(distinct) > 100:
        raise table.error("names more than 100 time zones. Check that column.")
    for name in distinct:
        rows = (names == name) & ~np.isnan(times.offset_s)
        if name or not np.nansum(np.abs(times.offset_s)):
            utc_s = times.seconds[rows]
            try:
                clock_s[rows] = utc_s + _offsets_s(utc_s, time_zone(name) if name else zone)
            except InputError:
                clock_s[rows] = np.nan
    return clock_s


def _elapsed_s(times: Times, zone: tzinfo) -> Floats:
    """Unix times, for which a row's place in the log tells nothing about the repeated hour."""
    if times.offset_s is not None and not np.isnan(times.offset_s).all():
        return times.seconds
    guess = times.clock_s - _offsets_s(times.clock_s, zone)
    return times.clock_s - _offsets_s(guess, zone)
