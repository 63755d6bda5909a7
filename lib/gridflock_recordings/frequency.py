"""Recordings of a grid's frequency: system operators' files, PMU exports and meters' logs."""

import codecs
import re
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

import numpy as np

from gridflock_recordings.cells import Kind, fold
from gridflock_recordings.decoding import MAX_LINES, read_lines
from gridflock_recordings.numbers import numeric_columns, read_numbers, unit_of
from gridflock_recordings.records import read_records
from gridflock_recordings.row_times import TimeUnit, read_row_times, row_time_columns
from gridflock_recordings.table import Table, table_of
from gridflock_recordings.times import DateOrder
from gridflock_runtime.arrays import Floats, Mask
from gridflock_runtime.errors import InputError

#: No grid that still stands is further than this from its nominal frequency.
WIDEST_DEVIATION_HZ = 5.0
_FREQUENCY_NAME = r"freq|frek|frecuen|taajuus|hertz|hz|(?<![a-z])f(?![a-z])"
_NOT_FREQUENCY = r"rocof|df.?dt|dfreq|hz ?/ ?s|rate|nominal|target|set.?point|schedul|soll|quality"
_DEVIATION_NAME = r"dev|delta|δ|abweich|ecart|error|offset|(?<![a-z])(df|f50|f60)(?![a-z])"
_VOLTAGE_NAME = (
    r"volt|spannung|tension|jannite|(?<![a-z])(k?v|u|[uv]_?(rms|mag|l?[123abc]n?))(?![a-z])"
)
_NOT_VOLTAGE = r"ang|deg|rad\b|thd|unbal|neutral|batt|zero|neg|(?<![a-z])dc(?![a-z])"


class FrequencyUnit(StrEnum):
    HZ = "Hz"
    MHZ = "mHz"
    PU = "pu"
    HZ_DEVIATION = "Hz-deviation"
    MHZ_DEVIATION = "mHz-deviation"


_ABSOLUTE_UNITS = (FrequencyUnit.HZ, FrequencyUnit.MHZ)


@dataclass(frozen=True, eq=False)
class FrequencyRecording:
    """Rows in order of time, in seconds from the first. NaN hertz mean no valid reading."""

    path: Path
    name: str
    unit: FrequencyUnit
    nominal_hz: int
    seconds: Floats
    hertz: Floats
    #: Rows in which the mains had no voltage.
    dead: Mask

    @property
    def believed_hertz(self) -> Floats:
        """Without wild readings: those that stand alone, far from two neighbours that agree."""
        rows = np.flatnonzero(~np.isnan(self.hertz))
        believed = self.hertz.copy()
        if len(rows) < 3:
            return believed
        hertz, seconds = self.hertz[rows], self.seconds[rows]
        before, after = np.r_[hertz[2], hertz[:-1]], np.r_[hertz[1:], hertz[-3]]
        leap_hz = np.minimum(abs(hertz - before), abs(hertz - after))
        # Between readings that are far apart in time, a real dip can come and go.
        least_hz = 0.15 if np.median(np.diff(seconds)) <= 5 else 1.5
        believed[rows[leap_hz > np.maximum(least_hz, 3 * abs(after - before))]] = np.nan
        return believed


def read_frequency(
    path: Path,
    nominal_hz: int | None = None,
    *,
    usual_hz: int | None = None,
    column: str | None = None,
    unit: FrequencyUnit | None = None,
    time_unit: TimeUnit | None = None,
    interval_s: float | None = None,
    date_order: DateOrder | None = None,
) -> FrequencyRecording:
    """`usual_hz` counts only if neither `nominal_hz` nor the file tells. `interval_s` spaces the
    rows evenly, for a file that has no times."""
    table = _read(path)
    time_columns = () if interval_s else row_time_columns(table)
    numbers = [c for c in numeric_columns(table) if c not in time_columns]
    chosen = table.column(column) if column else _frequency_column(table, numbers)
    values = _values(table, chosen)
    if np.isnan(values).all():
        raise table.error(f"{table.names([chosen])} holds no readings. Choose another --column.", 0)
    unit = unit or _unit(table, chosen, values, named=bool(column))
    if unit not in _ABSOLUTE_UNITS:
        nominal_hz = nominal_hz or usual_hz
    nominal_hz, hertz = _in_hertz(table, chosen, values, unit, nominal_hz)
    dead = _dead_rows(table, [c for c in numbers if c != chosen], hertz - nominal_hz)
    hertz[dead | (abs(hertz - nominal_hz) > WIDEST_DEVIATION_HZ)] = np.nan
    if interval_s:
        rows = np.arange(len(table))
        seconds = (rows * interval_s).astype(np.float64)
    else:
        rows, seconds = read_row_times(table, time_columns, values, time_unit, date_order)
    if np.isnan(hertz[rows]).all():
        raise table.error(
            f"{table.names([chosen])} has no reading near {nominal_hz} Hz with the mains alive, "
            f"when read as {unit}. Check --column, --unit and --nominal-hz.",
            0,
        )
    return FrequencyRecording(
        table.path, table.name(chosen), unit, nominal_hz, seconds, hertz[rows], dead[rows]
    )


def _read(path: Path) -> Table:
    """Elexon's flat files put their rows between an HDR line and an FTR line."""
    start = b""
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(20).removeprefix(codecs.BOM_UTF8)
    if not start.startswith(b"HDR,"):
        return read_records(path, MAX_LINES)[0]
    lines = read_lines(path)
    rows = {number: line.split(",") for number, line in enumerate(lines, 1) if line[:5] == "FREQ,"}
    rows = {number: row[1:] for number, row in rows.items() if len(row) == 3}
    if not rows:
        raise InputError("has no FREQ rows. Give Elexon's system frequency.", file=path, line=1)
    return table_of(path, ["time", "frequency"], rows.values(), list(rows), lines[:1])


def _values(table: Table, column: int) -> Floats:
    # 50.012 and 50,012 come to the same, whether taken for hertz or for millihertz.
    return read_numbers(table, column, plausible=(-70, 70))


def _fit(values: Floats) -> tuple[FrequencyUnit, int | None, float] | None:
    """The unit and nominal frequency that the values crowd around, and their mean distance."""
    values = values[~np.isnan(values) & (values != 0)]
    best, most = None, len(values) / 5
    for unit, nominal_hz, centre in (
        (FrequencyUnit.HZ, 50, 50),
        (FrequencyUnit.HZ, 60, 60),
        (FrequencyUnit.MHZ, 50, 50_000),
        (FrequencyUnit.MHZ, 60, 60_000),
        (FrequencyUnit.PU, None, 1),
    ):
        distance = abs(values / centre - 1)
        near = distance[distance < 0.05]
        if len(near) > most and np.median(near) < 0.04:
            best, most = (unit, nominal_hz, float(np.median(near))), len(near)
    return best


def _frequency_column(table: Table, numbers: list[int]) -> int:
    left = [c for c in numbers if not re.search(_NOT_FREQUENCY, fold(table.name(c)))]
    named = [c for c in left if re.search(_FREQUENCY_NAME, fold(table.name(c)))]
    for column in table.find(_FREQUENCY_NAME) if not named else []:
        if table.kind(column) is Kind.MISSING:
            return column
    left = named or [c for c in left if not re.search(_VOLTAGE_NAME, fold(table.name(c)))]
    if len(left) == 1:
        return left[0]
    values = {column: _values(table, column) for column in left}
    # A flag that is always 1 is no frequency in per unit, and neither is a constant 50.
    fits = {
        c: fit
        for c, v in values.items()
        if (fit := _fit(v)) and np.nanmax(v[v != 0]) > np.nanmin(v[v != 0])
    }
    fitting = [c for c in fits if fits[c][0] is not FrequencyUnit.PU] or list(fits)
    if fitting:
        # A voltage in per unit strays much further than a frequency does.
        closest = min(fits[column][2] for column in fitting)
        fitting = [column for column in fitting if fits[column][2] <= 3 * closest + 1e-5]
        first = values[fitting[0]]
        if all(np.nanmedian(abs(values[c] - first)) <= 2e-5 * np.nanmedian(first) for c in fitting):
            return fitting[0]
    if not numbers:
        raise table.error("has no column of numbers beside its times. Add the frequency in Hz.", 0)
    raise table.error(
        "does not say which column holds the frequency. Give --column one of "
        f"{table.names(fitting or left or numbers)}.",
        0,
    )


def _unit(table: Table, column: int, values: Floats, named: bool) -> FrequencyUnit:
    name = fold(f"{table.name(column)} {unit_of(table, column)}")
    fit = _fit(values)
    if fit and not ("mhz" in name and fit[0] is not FrequencyUnit.MHZ):
        return fit[0]
    typical = float(np.nanmedian(abs(values)))
    about_frequency = re.search(f"{_FREQUENCY_NAME}|{_DEVIATION_NAME}", name)
    if typical < 1000 and "mhz" in name:
        return FrequencyUnit.MHZ_DEVIATION
    if typical < 1 and "hz" in name:
        return FrequencyUnit.HZ_DEVIATION
    if (about_frequency or named) and np.nanmin(values) < 0 and 3 < typical < 300:
        return FrequencyUnit.MHZ_DEVIATION
    if about_frequency and np.nanmin(values) < 0 and 0.003 < typical < 0.3:
        return FrequencyUnit.HZ_DEVIATION
    row = int(np.nanargmin(abs(abs(values) - typical)))
    raise table.error(
        f"{values[row]:g} in {table.names([column])} is no grid frequency in Hz, mHz or per unit. "
        f"Choose another --column, or give --unit one of {', '.join(FrequencyUnit)}.",
        row,
    )


def _in_hertz(
    table: Table, column: int, values: Floats, unit: FrequencyUnit, nominal_hz: int | None
) -> tuple[int, Floats]:
    scaled = values / (1000 if unit in (FrequencyUnit.MHZ, FrequencyUnit.MHZ_DEVIATION) else 1)
    absolute = unit in _ABSOLUTE_UNITS
    shown_hz = fit[1] if absolute and (fit := _fit(scaled)) else None
    if shown_hz and nominal_hz and shown_hz != nominal_hz:
        raise table.error(
            f"{table.names([column])} is from a {shown_hz} Hz grid. Give --nominal-hz {shown_hz}.",
            int(np.nanargmin(abs(scaled - shown_hz))),
        )
    nominal_hz = nominal_hz or shown_hz
    if not nominal_hz:
        raise table.error(
            f"{table.names([column])}, read as {unit}, does not show the grid's nominal frequency. "
            "Give --nominal-hz 50 or --nominal-hz 60.",
            0,
        )
    if unit is FrequencyUnit.PU:
        return nominal_hz, scaled * nominal_hz
    return nominal_hz, scaled if absolute else scaled + nominal_hz


def _dead_rows(table: Table, others: list[int], deviation_hz: Floats) -> Mask:
    """Rows in which every phase has under half its usual voltage, whatever the unit."""
    ordinary = abs(deviation_hz) < 1
    phases = []
    for column in others:
        name = fold(table.name(column))
        named = re.search(_VOLTAGE_NAME, name) and not re.search(_NOT_VOLTAGE, name)
        if table.header and not named:
            continue
        volts = read_numbers(table, column, plausible=(0, 1000))
        known = volts[ordinary & (volts > 0)]
        if not len(known):
            continue
        usual = np.percentile(known, 95)
        # With no names to go by, a voltage is a column that stays near a mains level. One that
        # hardly moves at all is a flag, or the frequency's twin in per unit.
        at_mains_level = any(abs(usual / level - 1) < 0.1 for level in (1, 120, 230, 400))
        usual_stray = np.median(abs(known[known > usual / 2] / usual - 1))
        if named or (at_mains_level and 0.002 < usual_stray < 0.05):
            phases.append((usual, volts / usual))
    if not phases:
        return np.zeros(len(table), dtype=bool)
    # A phase that is not connected shows only noise.
    highest = max(usual for usual, _ in phases)
    shares = [share for usual, share in phases if usual > highest / 3]
    return np.asarray(np.fmax.reduce(shares) < 0.5)
