"""A column of times as seconds, without ever guessing between day and month."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from gridflock_recordings.cells import Kind, fold, is_missing, quoted
from gridflock_recordings.numbers import read_numbers, unit_of
from gridflock_recordings.spellings import ZEROED, Spelling, parse_spelling
from gridflock_recordings.table import Table
from gridflock_recordings.time_columns import find_time_columns, joined_cells
from gridflock_runtime.arrays import Floats

__all__ = ["DateOrder", "Times", "find_time_columns", "iso_time", "read_times"]


DAY_S = 86_400
_EPOCH = datetime(1970, 1, 1)
_SPREADSHEET_DAYS_TO_EPOCH = 25_569
_UNIX_RANGE_S = (3e8, 5e9)
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d[0-5]\d([0-5]\d)?)?")
_UNITS_S = {
    "ns": 1e-9,
    "us|μs": 1e-6,
    "ms|millis(econds?)?": 1e-3,
    "s|secs?|seconds?": 1.0,
    "min|minutes?": 60.0,
    "h|hrs?|hours?": 3600.0,
    "days?": 86_400.0,
}


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"


def iso_time(clock_s: float, offset_s: float | None = None, dated: bool = True) -> str:
    """ISO 8601 to the second; only the time of day where there is no date."""
    moment = _EPOCH + timedelta(seconds=int(clock_s // 1))
    if offset_s is not None and not np.isnan(offset_s):
        moment = moment.replace(tzinfo=timezone(timedelta(seconds=float(offset_s))))
    return moment.isoformat() if dated else moment.timetz().isoformat()


@dataclass(frozen=True, eq=False)
class Times:
    """A time for each row, in the file's order.

    `clock_s` is the clock as written, in seconds since 1970 if `dated`, and NaN where the cell
    is missing. `offset_s` is that clock's lead over UTC, NaN in rows that state none.
    """

    clock_s: Floats
    offset_s: Floats | None
    dated: bool
    #: The file could not tell day from month, so the usual order of its format was taken.
    order_assumed: bool = False

    @property
    def seconds(self) -> Floats:
        """Times to subtract from each other: UTC where the file states offsets."""
        if self.offset_s is None:
            return self.clock_s
        stated = np.flatnonzero(~np.isnan(self.offset_s))
        latest = np.searchsorted(stated, np.arange(len(self.clock_s)), side="right") - 1
        return self.clock_s - self.offset_s[stated[np.maximum(latest, 0)]]

    def iso(self, row: int) -> str:
        offset_s = None if self.offset_s is None else self.offset_s[row]
        return iso_time(self.clock_s[row], offset_s, self.dated)

    def utc_s(self, zone: tzinfo) -> Floats:
        """Unix times, with `zone` for rows that state no offset; NaN for a time that it skips."""
        offset_s = np.full(len(self.clock_s), np.nan)
        if self.offset_s is not None:
            offset_s[:] = self.offset_s
        local = np.isnan(offset_s) & ~np.isnan(self.clock_s)
        offset_s[local] = _zone_offsets_s(self.clock_s[local], zone)
        return np.asarray(self.clock_s - offset_s)


def _zone_offsets_s(clock_s: Floats, zone: tzinfo) -> Floats:
    # Clocks change on a quarter of an hour, so one look-up serves each quarter.
    quarters, index = np.unique(clock_s // 900, return_inverse=True)
    moments = [_EPOCH + timedelta(seconds=900 * quarter) for quarter in quarters.tolist()]
    offsets = [[zone.utcoffset(m.replace(fold=n)) or timedelta() for m in moments] for n in (0, 1)]
    before, after = (np.array(offsets, "timedelta64[s]").astype(float))[:, index]
    offset_s = np.where(before < after, np.nan, before)
    twice = np.flatnonzero(before > after)
    if np.median(np.diff(clock_s, prepend=clock_s[:1]) if len(twice) else 0) < 0:
        twice = twice[::-1]
    for day in np.unique(clock_s[twice] // DAY_S):
        rows = twice[clock_s[twice] // DAY_S == day]
        steps = np.diff(clock_s[rows], prepend=-np.inf)
        # Either the hour runs through twice, or sorting has put each time beside its twin.
        second = np.cumsum(steps < 0) > 0 if (steps < 0).any() else steps == 0
        offset_s[rows[second]] = after[rows[second]]
    return offset_s


def read_times(
    table: Table,
    columns: tuple[int, ...] | None = None,
    *,
    date_order: DateOrder | str | None = None,
    usual_order: DateOrder | str | None = None,
    unit_s: float | None = None,
    range_end: bool = False,
) -> Times:
    """`date_order` is the user's word; `usual_order` counts only if the file cannot tell."""
    if columns is None and not (columns := next(iter(find_time_columns(table)), ())):
        raise table.error(
            f"none of {table.names()} holds times. Write them like 2024-01-31 18:30:00, "
            'or give seconds in a column named "time_s".',
            0,
        )
    if len(columns) == 1 and table.kind(columns[0]) is Kind.NUMBER:
        if not all(map(_COMPACT.fullmatch, table.sample(columns[0]))):
            return _numeric_times(table, columns[0], unit_s)
        cells = [cell and f"{cell[:8]}T{cell[8:] or '00'}" for cell in table.cells(columns[0])]
    else:
        cells = joined_cells(table, columns, range_end)
    fields, spellings = _fields(table, cells)
    clock_s = fields["clock_s"]
    dated = any(spelling.has_date for spelling in spellings)
    order = date_order
    if dated:
        order = order or _date_order(table, cells, fields, spellings, usual_order)
        clock_s = clock_s + _days(fields, order or usual_order) * DAY_S
    else:
        clock_s = _past_midnights(clock_s)
    for row in np.flatnonzero(np.isnan(clock_s)).tolist():
        if not is_missing(cells[row]):
            raise table.error(
                f"{quoted(cells[row])} is not a real date and time, read as the other rows are. "
                "Correct it" + (", or check --date-order." if date_order else "."),
                row,
            )
    stated = not np.isnan(fields["offset_s"]).all()
    offset_s = fields["offset_s"] if stated else _named_offset_s(table, columns)
    return Times(clock_s, offset_s, dated, order_assumed=dated and order is None)


def _named_offset_s(table: Table, columns: tuple[int, ...]) -> Floats | None:
    names = fold(" ".join(table.name(column) for column in columns))
    match = re.search(r"(?<![a-z])(?:utc|gmt)(?![a-z/])(?: ?([-+])(\d\d?)(?::?(\d\d))?)?", names)
    if not match:
        return None
    sign, hours, minutes = match.groups("0")
    offset_s = 3600.0 * int(hours) + 60 * int(minutes)
    return np.full(len(table), -offset_s if sign == "-" else offset_s)


def _numeric_times(table: Table, column: int, unit_s: float | None) -> Times:
    sample = table.sample(column)
    comma = any(re.fullmatch(r"\d+,\d+", cell) for cell in sample) and table.separator != ","
    values = read_numbers(table, column, decimal="," if comma else None)
    if np.isnan(values).all():
        return Times(values, None, dated=False)
    name = fold(f"{table.name(column)} {unit_of(table, column)}")
    for names, seconds in _UNITS_S.items():
        if unit_s is None and re.search(rf"(?<![a-z])({names})(?![a-z])", name):
            unit_s = seconds
    low, high = np.nanmin(values), np.nanmax(values)
    long_fractions = any(re.search(r"[.,]\d{5}", cell) for cell in sample)
    if unit_s is None and low > 30_000 and high < 70_000 and (long_fractions or "dat" in name):
        clock_s = (values - _SPREADSHEET_DAYS_TO_EPOCH) * DAY_S
        whole = np.nanmax(np.abs(clock_s - clock_s.round())) < 0.05
        return Times(clock_s.round(0 if whole else 3), _named_offset_s(table, (column,)), True)
    for scale in [unit_s] if unit_s else [1.0, 1e-3, 1e-6, 1e-9]:
        if _UNIX_RANGE_S[0] < low * scale and high * scale < _UNIX_RANGE_S[1]:
            return Times(values * scale, np.zeros(len(values)), dated=True)
    if max(-low, high) * (unit_s or 1.0) > _UNIX_RANGE_S[1]:
        row = int(np.nanargmax(np.abs(values)))
        raise table.error(
            f"{quoted(table.row(row)[column])} is too large for a time. Give seconds.", row
        )
    return Times(values * (unit_s or 1.0), None, dated=False)


def _fields(table: Table, cells: list[str]) -> tuple[dict[str, Floats], list[Spelling]]:
    """The parts of every time. Rows of one shape are read together, digit by digit."""
    shapes: dict[str, int] = {}
    zeroed = "\n".join(cells).translate(ZEROED).split("\n")
    shape_of_row = np.array([shapes.setdefault(shape, len(shapes)) for shape in zeroed])
    del zeroed
    by_shape = np.argsort(shape_of_row, kind="stable")
    groups = np.split(by_shape, np.cumsum(np.bincount(shape_of_row))[:-1])
    names = ("year", "month", "day", "first", "second", "clock_s", "offset_s")
    fields = {name: np.full(len(cells), np.nan) for name in names}
    spellings = []
    for shape, rows in zip(shapes, groups, strict=True):
        if is_missing(shape):
            continue
        spelling = parse_spelling(shape)
        if spelling is None:
            raise table.error(
                f"{quoted(cells[rows[0]])} is not a time. Write it like 2024-01-31 18:30:00.",
                int(rows[0]),
            )
        spellings.append(spelling)
        text = "".join([cells[row] for row in rows.tolist()]).encode("ascii", "replace")
        characters = np.frombuffer(text, np.uint8).reshape(len(rows), -1)
        for name, values in _read_digits(characters, spelling).items():
            if name in fields:
                fields[name][rows] = values
    return fields, spellings


def _read_digits(characters: NDArray[np.uint8], spelling: Spelling) -> dict[str, Floats]:
    zero = np.zeros(len(characters))
    parts = {}
    for name, (start, end) in spelling.digits.items():
        value = zero
        for place in range(start, end):
            value = value * 10 + (characters[:, place] - ord("0"))
        parts[name] = value / 10 ** (end - start) if name == "fraction" else value
    hour, minute, second = (parts.get(name, zero) for name in ("hour", "minute", "sec"))
    if spelling.half_day:
        hour = np.where(hour > 12, np.nan, hour % 12 + 12 * (spelling.half_day == "p"))
    clock_s = hour * 3600 + minute * 60 + second + parts.get("fraction", zero)
    real = (minute < 60) & (second <= 60) & ((clock_s <= DAY_S) | (not spelling.has_date))
    if spelling.named_month:
        parts["month"] = zero + spelling.named_month
    if spelling.zone_hours is not None:
        minutes = parts.get("zone_hour", zero) * 60 + parts.get("zone_minute", zero)
        parts["offset_s"] = spelling.zone_hours * 3600 + spelling.zone_sign * minutes * 60
        real &= minutes <= 14 * 60
    parts["clock_s"] = np.where(real, clock_s, np.nan)
    return parts


def _days(fields: dict[str, Floats], order: DateOrder | str | None) -> Floats:
    """Days since 1970; NaN for a date that does not exist."""
    first, second, last = fields["first"], fields["second"], fields["year"]
    either = ~np.isnan(first)
    orders = {"dmy": (last, second, first), "mdy": (last, first, second)}
    ordered = orders.get(order or "", (first, second, last))
    year, month, day = np.where(either, ordered, (last, fields["month"], fields["day"]))
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    real = (year >= 1900) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(real, (year - 1970) * 12 + month - 1, 0).astype(np.int64)
    start, end = np.array([months, months + 1], "datetime64[M]").astype("datetime64[D]").astype(int)
    return np.where(real & (day <= end - start), start + day - 1, np.nan)


def _date_order(
    table: Table,
    cells: list[str],
    fields: dict[str, Floats],
    spellings: list[Spelling],
    usual_order: DateOrder | str | None,
) -> DateOrder | None:
    """None if the file cannot tell and `usual_order` has to."""
    marks = {spelling.date_mark for spelling in spellings} - {None}
    if not marks:
        return DateOrder.DMY
    orders = [DateOrder.DMY, DateOrder.MDY]
    if marks == {"-"} and np.nanmax(fields["year"]) < 100:
        orders.append(DateOrder.YMD)
    days = {order: _days(fields, order) for order in orders}
    unreal = {order: np.isnan(days[order]).sum() for order in orders}
    orders = [order for order in orders if unreal[order] == min(unreal.values())]
    # Nobody writes the month first with points.
    if marks == {"."} or all(np.array_equal(days[o], days[orders[0]], True) for o in orders):
        return orders[0]
    for evidence in (_runs_through_midnight, _is_in_file_name):
        fitting = [o for o in orders if evidence(table, days[o] * DAY_S + fields["clock_s"])]
        if len(fitting) == 1:
            return fitting[0]
    if usual_order:
        return None
    row = int(np.argmax(np.abs(days[orders[0]] - days[orders[1]]) > 0))
    readings = " or ".join(iso_time(days[order][row] * DAY_S)[:10] for order in orders)
    raise table.error(
        f"the date in {quoted(cells[row])} is ambiguous: with day or month first it is {readings}. "
        f"Give --date-order {' or '.join(orders)}, or write dates like 2024-01-31.",
        row,
    )


def _runs_through_midnight(table: Table, clock_s: Floats) -> bool:
    """Read in the wrong order, an unbroken recording leaps a month at each midnight."""
    known = np.unique(clock_s[~np.isnan(clock_s)])
    return len(known) > 1 and bool(np.diff(known).max() <= DAY_S / 4)


def _is_in_file_name(table: Table, clock_s: Floats) -> bool:
    match = re.search(r"(?<!\d)(\d{4})[-._]?(\d\d)[-._]?(\d\d)(?!\d)", table.path.name)
    days = np.unique(clock_s[~np.isnan(clock_s)] // DAY_S).tolist()
    return bool(match and "-".join(match.groups()) in (iso_time(d * DAY_S)[:10] for d in days))


def _past_midnights(clock_s: Floats) -> Floats:
    """Adds a day wherever a clock with no date starts again. Shuffled rows are left as one day."""
    known = ~np.isnan(clock_s)
    steps = np.diff(clock_s[known], prepend=clock_s[known][:1])
    small = steps[(steps != 0) & (np.abs(steps) < DAY_S / 2)]
    forward = np.mean(small > 0) if len(small) else float((steps <= 0).all())
    if 0.25 < forward < 0.75:
        return clock_s
    direction = 1 if forward > 0.5 else -1
    wraps = (steps * direction < -DAY_S / 2).astype(int)
    if wraps.any():
        wraps -= steps * direction > DAY_S - 3600
    days = np.cumsum(wraps) * direction
    unrolled = clock_s.copy()
    unrolled[known] += (days - days.min(initial=0)) * DAY_S
    return unrolled
