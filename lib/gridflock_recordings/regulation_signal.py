"""A recorded regulation signal: values from -1 to 1, where +1 asks for less consumption."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridflock_recordings.cells import quoted
from gridflock_recordings.numbers import numeric_columns, read_numbers, unit_of
from gridflock_recordings.table import Table, read_table
from gridflock_recordings.time_columns import find_time_columns
from gridflock_recordings.times import read_times
from gridflock_runtime.arrays import Floats

#: PJM's, and taken for a file that has no times.
USUAL_STEP_S = 2.0
_MOST = 1 + 1e-3  # With room for rounding.
_NAMES = (r"reg[ _-]?d(?![a-z])|dynamic", r"signal|regulation|(?<![a-z])(reg|agc)")


@dataclass(frozen=True, eq=False)
class Signal:
    #: From 0, rising.
    times_s: Floats
    values: Floats
    duration_s: float
    #: What had to be assumed in reading it.
    notes: tuple[str, ...] = ()

    @property
    def lasts_s(self) -> float:
        """How long a value stands if no other follows."""
        return max(5 * (self.duration_s - float(self.times_s[-1])), 30.0)

    def at(self, times_s: Floats) -> Floats:
        """The value in force at each time; NaN in a gap, and outside the recording."""
        rows = np.searchsorted(self.times_s, times_s + 1e-6, side="right") - 1
        stands = (times_s - self.times_s[rows] <= self.lasts_s) & (rows >= 0)
        return np.where(stands & (times_s < self.duration_s), self.values[rows], np.nan)


def _counts_up(table: Table, column: int) -> bool:
    """Whether a column without a telling name can be taken for seconds."""
    if table.header and not table.find(r"^$|sec|time|zeit").count(column):
        return False
    values = read_numbers(table, column, plausible=(0, 1e6))
    steps = np.diff(values[~np.isnan(values)])
    ordered = len(steps) > 0 and max(np.mean(steps > 0), np.mean(steps < 0)) > 0.9
    return bool(ordered and np.nanmax(values) > _MOST)


def _time_columns(table: Table, chosen: int | None) -> tuple[int, ...]:
    if found := [group for group in find_time_columns(table) if chosen not in group]:
        return found[0]
    numeric = numeric_columns(table)
    others = [column for column in numeric if column != chosen] if len(numeric) > 1 else []
    rising = [column for column in others if _counts_up(table, column)]
    if table.header:  # A column with no name is a row number.
        rising = [column for column in rising if table.header[column]]
    elif len(rising) > 1 and table.cells(rising[0])[:3] in (["0", "1", "2"], ["1", "2", "3"]):
        del rising[0]
    return tuple(rising[:1])


def _signal_column(table: Table, times: tuple[int, ...]) -> int:
    taken = {column for group in (times, *find_time_columns(table)) for column in group}
    columns = [column for column in numeric_columns(table) if column not in taken]
    if not columns:
        raise table.error("has no column of numbers for the signal. Add one, from -1 to 1.", 0)
    for names in _NAMES:
        if named := [column for column in table.find(names) if column in columns]:
            columns = named
            break
    if len(columns) > 1:
        values = {column: read_numbers(table, column, plausible=(-1, 1)) for column in columns}
        spans = {column: (np.nanmin(v), np.nanmax(v)) for column, v in values.items()}
        fitting = [c for c, (low, high) in spans.items() if -_MOST <= low < high <= _MOST]
        signed = [column for column in fitting if spans[column][0] < 0]
        columns = signed or fitting or columns
    if len(columns) > 1:
        raise table.error(f"the signal could be any of {table.names(columns)}. Give --column.")
    return columns[0]


def read_signal(
    path: Path, column: str | None = None, scale: float | None = None, step_s: float | None = None
) -> Signal:
    """`scale` is the value in the file that stands for +1. `step_s` replaces the file's times."""
    table = read_table(path)
    chosen = None if column is None else table.column(column)
    time_columns = _time_columns(table, chosen)
    if chosen is None:
        chosen = _signal_column(table, time_columns)
    if scale is None and unit_of(table, chosen) == "%":
        scale = 100.0
    written = read_numbers(table, chosen, plausible=(-abs(scale or 1), abs(scale or 1)))
    values = written / (scale or 1.0)
    if (outside := np.flatnonzero(np.abs(values) > _MOST)).size:
        peak = np.nanmax(np.abs(written))
        raise table.error(
            f"{quoted(table.row(outside[0])[chosen])} in {table.names([chosen])} is outside "
            f"{-abs(scale or 1):g} to {abs(scale or 1):g}. To scale the signal, give the value "
            f"that stands for +1, such as its peak: --scale {peak:.6g}.",
            int(outside[0]),
        )
    notes = []
    if time_columns and step_s is None:
        times_s = read_times(table, time_columns, usual_order="mdy").seconds
        if not table.header and table.cells(time_columns[0])[1:3] in (["1", "2"], ["2", "3"]):
            notes.append("The rows are taken as 1 s apart. If those are row numbers, give --step.")
    else:
        times_s = np.arange(len(table), dtype=np.float64) * (step_s or USUAL_STEP_S)
        if step_s is None:
            notes.append("The signal has no times, so rows are taken as 2 s apart. See --step.")
    usable = np.flatnonzero(~np.isnan(values) & ~np.isnan(times_s))
    times_s, first = np.unique(times_s[usable], return_index=True)
    if len(times_s) < 2:
        raise table.error("has fewer than two rows with a time and a value. Give a longer signal.")
    if len(times_s) < 0.6 * len(usable) and len(np.unique(values[usable])) > len(times_s):
        repeat = int(usable[np.setdiff1d(np.arange(len(usable)), first)[0]])
        raise table.error(
            "repeats a time, as many rows do. Were the seconds cut off? Write them out, or give "
            "the time between rows, as in --step 2s.",
            repeat,
        )
    times_s = times_s - times_s[0]
    duration_s = float(times_s[-1] + np.median(np.diff(times_s)))
    signal = Signal(times_s, np.clip(values[usable][first], -1, 1), duration_s)
    if gaps := int(np.count_nonzero(np.diff(times_s) > signal.lasts_s)):
        notes.append(f"The signal has gaps ({gaps}), in which the loads are left to themselves.")
    return Signal(signal.times_s, signal.values, duration_s, tuple(notes))
