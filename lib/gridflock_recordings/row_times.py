"""The time of each row of a sampled signal, where stamps may be bare numbers or too coarse."""

import re
from enum import StrEnum

import numpy as np

from gridflock_recordings.cells import Kind, fold
from gridflock_recordings.numbers import numeric_columns, read_numbers, unit_of
from gridflock_recordings.table import Table
from gridflock_recordings.times import DateOrder, find_time_columns, read_times
from gridflock_runtime.arrays import Floats, Indices

_NAMES_A_UNIT = (
    r"(?<![a-z])([nuμm]?s|(milli)?sec(ond)?s?|millis|min(ute)?s?|h|hrs?|hours?|days?)(?![a-z])"
)
#: No recorder of the mains gives more readings than this in a second.
_FASTEST_HZ = 250


class TimeUnit(StrEnum):
    MS = "ms"
    S = "s"
    MIN = "min"
    H = "h"


_SECONDS_IN = {TimeUnit.MS: 0.001, TimeUnit.S: 1.0, TimeUnit.MIN: 60.0, TimeUnit.H: 3600.0}


def row_time_columns(table: Table) -> tuple[int, ...]:
    """A written or named time; failing that, the first column of numbers that keeps rising."""
    if found := find_time_columns(table):
        return found[0]
    rising_columns, counters, even = [], [], []
    for column in numeric_columns(table) if table.width > 1 else []:
        steps = np.diff(read_numbers(table, column, plausible=(0, 1000)))
        rising, falling = (steps > 0).sum(), (steps < 0).sum()
        if rising > 20 * falling or falling > 20 * rising:
            rising_columns.append(column)
            if (steps == 1).all():
                counters.append(column)
            elif np.ptp(steps) < 0.1 * abs(steps.mean()):
                even.append(column)
    if rising_columns:
        # A count of the rows may stand before the time.
        return (even[0] if even and rising_columns[0] in counters else rising_columns[0],)
    raise table.error(
        f"none of {table.names()} holds times. Add them, or give the time from one row to the "
        "next, like --interval 1s.",
        0,
    )


def read_row_times(
    table: Table,
    columns: tuple[int, ...],
    values: Floats,
    unit: TimeUnit | None,
    date_order: DateOrder | None,
) -> tuple[Indices, Floats]:
    """The rows in order of time, each once, and their seconds from the first."""
    unit_s = _SECONDS_IN[unit] if unit else None
    # Within one day, the order of day and month changes no difference of times.
    one_day = len({re.split(r"[ T]+\d+:", cell)[0] for cell in table.sample(columns[0])}) == 1
    times = read_times(
        table, columns, date_order=date_order, unit_s=unit_s, usual_order="dmy" if one_day else None
    )
    rows = np.flatnonzero(~np.isnan(times.seconds))
    if not len(rows):
        raise table.error(
            f"{table.names(columns)} holds no times. Add them, or give --interval.", 0
        )
    seconds = times.seconds[rows]
    steps = np.diff(seconds)
    if (steps < 0).sum() > (steps > 0).sum():
        rows, seconds = rows[::-1], seconds[::-1]
    if times.dated and times.offset_s is None:
        seconds = _through_repeated_hour(seconds)
    order = np.argsort(seconds, kind="stable")
    rows, seconds = rows[order], seconds[order] - seconds.min()
    repeated = np.diff(seconds, prepend=-1) == 0
    same = np.r_[False, np.nan_to_num(values[rows][1:]) == np.nan_to_num(values[rows][:-1])]
    if (repeated & ~same).sum() > len(rows) / 50:
        seconds = _spread(seconds)
    else:
        rows, seconds = rows[~repeated], seconds[~repeated]
    bare = len(columns) == 1 and table.kind(columns[0]) is Kind.NUMBER and not times.dated
    name = fold(f"{table.name(columns[0])} {unit_of(table, columns[0])}")
    if bare and not unit and len(rows) > 1 and not re.search(_NAMES_A_UNIT, name):
        seconds = seconds * _unit_from_pace(table, columns[0], float(np.median(np.diff(seconds))))
    return rows, seconds


def _through_repeated_hour(seconds: Floats) -> Floats:
    """A local clock that is put back in autumn runs through one hour twice."""
    steps = np.diff(seconds, prepend=seconds[0])
    back = steps < 0
    if back.sum() == 1 and -3600 <= steps[back][0] <= -3540 and seconds[back][0] % 3600 < 60:
        return seconds + 3600 * np.cumsum(back)
    return seconds


def _spread(seconds: Floats) -> Floats:
    """Gives rows that share a rounded stamp a time each."""
    stamps, first, counts = np.unique(seconds, return_index=True, return_counts=True)
    if len(stamps) == 1:
        return np.arange(len(seconds)) / len(seconds)
    gaps = np.diff(stamps)
    resolution = np.percentile(gaps[counts[:-1] > 1], 90) if counts[:-1].max() > 1 else gaps.min()
    index = np.arange(len(seconds))
    if len(gaps) > 1:
        # The rows at which the stamp changes tell the pace; those between them tell nothing.
        pace, start = np.polyfit(first[1:], stamps[1:] - gaps / 2, 1)
        if abs(start + pace * index - seconds).max() <= resolution:
            return np.asarray(pace * index)
    lasts = np.minimum(np.r_[gaps, resolution], resolution)
    place = index - np.repeat(first, counts)
    return np.asarray(seconds + place * np.repeat(lasts / counts, counts))


def _unit_from_pace(table: Table, column: int, step: float) -> float:
    """Seconds in the unit of a column that names none, where only one unit gives a usual pace."""
    if 1 / _FASTEST_HZ <= step < 15.5 or step in (30, 60):
        return 1.0
    if step < 1 / _FASTEST_HZ:
        for unit_s in (3600.0, 86_400.0):
            if any(abs(step * unit_s / usual - 1) < 0.02 for usual in (0.1, 0.5, 1, 2, 4, 5, 10)):
                return unit_s
    raise table.error(
        f"the times in {table.names([column])} have no unit, and rise by {step:.3g} a row. "
        f"Give --time-unit one of {', '.join(TimeUnit)}.",
        1,
    )
