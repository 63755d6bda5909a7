"""Outdoor temperatures from a weather file."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridflock_recordings.cells import fold, quoted
from gridflock_recordings.numbers import numeric_columns, read_numbers, unit_of
from gridflock_recordings.table import Table, read_table
from gridflock_recordings.time_columns import find_time_columns
from gridflock_recordings.times import iso_time, read_times
from gridflock_runtime.arrays import Floats
from gridflock_runtime.errors import InputError

LONGEST_GAP_S = 6 * 3600.0
_FLAG = "--weather-column"
_PLAUSIBLE_C = (-70.0, 60.0)
_TEMPERATURE = r"temp(?!s\b)|lampotila|dry.?bulb|^(t|ta|t2m|tt_tu|tair|outdoor|outside)(?![a-z])"
_OTHER_TEMPERATURE = (
    r"dew|kaste|taupunkt|wet|soil|ground|sea|water|feel|apparent|indoor|inside|max|min|ylin|alin"
)


@dataclass(frozen=True, eq=False)
class Weather:
    path: Path
    #: On the file's own clock, in seconds since 1970; rising.
    times_s: Floats
    outdoor_c: Floats

    def span(self, start_s: float | None, duration_s: float) -> tuple[Floats, Floats]:
        """Seconds from the start (by default the first row) and temperatures, over a duration."""
        start_s = float(self.times_s[0]) if start_s is None else start_s
        step_s = min(float(np.median(np.diff(self.times_s))), LONGEST_GAP_S)
        if start_s < self.times_s[0] or start_s + duration_s > self.times_s[-1] + step_s:
            raise InputError(
                f"runs from {iso_time(self.times_s[0])} to {iso_time(self.times_s[-1])}, which "
                f"does not cover {duration_s / 3600:g} h from {iso_time(start_s)}. "
                "Change --start or --hours.",
                file=self.path,
            )
        first = int(np.searchsorted(self.times_s, start_s, side="right")) - 1
        rows = slice(first, int(np.searchsorted(self.times_s, start_s + duration_s)) + 1)
        times_s = self.times_s[rows]
        if (gaps := np.flatnonzero(np.diff(times_s) > LONGEST_GAP_S)).size:
            raise InputError(
                f"has no temperature for over 6 h after {iso_time(times_s[gaps[0]])}. "
                "Fill the gap, or change --start.",
                file=self.path,
            )
        return times_s - start_s, self.outdoor_c[rows]


def _temperature_column(table: Table) -> int:
    times = {column for group in find_time_columns(table)[:1] for column in group}
    others = times | set(table.find(_OTHER_TEMPERATURE))
    columns = [column for column in numeric_columns(table) if column not in others]
    named = [column for column in table.find(_TEMPERATURE) if column in columns]
    columns = named or columns
    if len(columns) != 1:
        raise table.error(f"give {_FLAG} the outdoor temperature's column, of {table.names()}.")
    return columns[0]


def read_weather(path: Path, column: str | None = None, date_order: str | None = None) -> Weather:
    table = read_table(path)
    chosen = _temperature_column(table) if column is None else table.column(column, _FLAG)
    label = fold(f"{table.name(chosen)} {unit_of(table, chosen)}")
    values = read_numbers(table, chosen, plausible=(-70, 330))
    values[np.isin(values, (-999, -9999, -99.9, -999.9, 999.9, 9999.9))] = np.nan
    if re.search(r"fahrenheit|(?<![a-z])(deg)?f(?![a-z])", label):
        values = (values - 32) / 1.8
    elif re.search(r"kelvin|(?<![a-z])k(?![a-z])", label):
        values = values - 273.15
    if (wrong := np.flatnonzero((values < _PLAUSIBLE_C[0]) | (values > _PLAUSIBLE_C[1]))).size:
        raise table.error(
            f"{quoted(table.row(wrong[0])[chosen])} in {table.names([chosen])} is not an outdoor "
            "temperature in °C. Correct it, or put (°F) or (K) in the column's name.",
            int(wrong[0]),
        )
    times_s = read_times(table, date_order=date_order).clock_s
    usable = ~np.isnan(values) & ~np.isnan(times_s)
    times_s, first = np.unique(times_s[usable], return_index=True)
    if len(times_s) < 2:
        raise table.error("has fewer than two rows with a time and a temperature. Give more.")
    return Weather(Path(path), times_s, values[usable][first])
