"""Which columns of a table hold times, and how split ones are put back together."""

import re

from gridflock_recordings.cells import Kind, fold, is_missing, plain
from gridflock_recordings.spellings import parse_spelling, split_range
from gridflock_recordings.table import Table

_PARTS = {
    "year": r"year|yr|yyyy|y|jahr|vuosi|ar|annee",
    "month": r"month|mon?|mm?|monat|kk|kuukausi|manad|mois",
    "day": r"day|dd?|dy|tag|pv|paiva|dag|jour",
    "hour": r"hour|hr|hh?|stunde|heure|hour[ _]?ending|he",
    "minute": r"minute|min?",
    "second": r"second|sec|ss",
    "zone": r"time[ _]?zone|tz|zone|aikavyohyke|zeitzone|utc[ _]?offset",
}
_TIME_NAME = (
    r"(?<![a-z])(t|ts|time|timestamp|date|datetime|dtm|unix|unixtime|epoch|utc|elapsed|zeit|datum"
    r"|zeitstempel|last.(changed|updated))(?![a-z])|^(s|secs?|seconds?|ms|minutes?|hours?)$"
)


def _part(table: Table, column: int) -> str | None:
    name = fold(table.name(column))
    return next((part for part, names in _PARTS.items() if re.fullmatch(names, name)), None)


def _written(table: Table, column: int) -> tuple[bool, bool]:
    """Whether a column of times has dates, and whether it has clock times."""
    found = [parse_spelling(split_range(plain(cell))[0]) for cell in table.sample(column)]
    return any(s and s.has_date for s in found), any(s and s.has_clock for s in found)


def find_time_columns(table: Table) -> list[tuple[int, ...]]:
    """The columns of each time that a row holds. Written times come before numeric ones."""
    parts: dict[str | None, int] = {}
    for column in range(table.width):
        parts.setdefault(_part(table, column), column)
    written = {c: _written(table, c) for c in range(table.width) if table.kind(c) is Kind.TIME}
    dates: list[tuple[int, ...]] = [(c,) for c, has in written.items() if has == (True, False)]
    if not dates and {"year", "month", "day"} <= parts.keys():
        dates = [(parts["year"], parts["month"], parts["day"])]
    found: list[tuple[int, ...]] = [(c,) for c, has in written.items() if all(has)]
    clocks = [c for c, has in written.items() if has == (False, True)]
    for clock in clocks:
        before = [date for date in dates if date[0] < clock]
        found.append((*(before[-1:] or dates[:1] or [()])[0], clock))
    if dates and not clocks and "hour" in parts:
        found.append((*dates[0], *(parts[p] for p in ("hour", "minute", "second") if p in parts)))
    # A clock time by itself, such as a duration, ranks after the full times.
    found.sort(key=lambda group: (len(group) == 1 and group[0] in clocks, min(group), group))
    found += [date for date in dates if not any(date[0] in group for group in found)]
    zone = table.row(0)[parts["zone"]] if "zone" in parts else ""
    if zone and parse_spelling(f"00:00 {zone}"):
        found = [(*group, parts["zone"]) for group in found]
    used = {column for group in found for column in group}
    unix_first = all(re.fullmatch(r"\d{10,19}([.,]\d*)?", cell) for cell in table.sample(0))
    named = table.find(_TIME_NAME) if table.header else [0] * unix_first
    return found + [(c,) for c in named if c not in used and table.kind(c) is Kind.NUMBER]


def joined_cells(table: Table, columns: tuple[int, ...], range_end: bool) -> list[str]:
    """One text for each row's time; an empty one where a part of it is missing."""
    texts = [_one_end(table, column, range_end) for column in columns]
    if len(columns) == 1:
        return texts[0]
    parts = [_part(table, column) for column in columns]
    form = "{}"
    for index, part in enumerate(parts[1:], 1):
        numeric = table.kind(columns[index]) is Kind.NUMBER
        if part == "hour" and numeric:
            texts[index] = _hour_starts(texts[index])
            form += " {}" if "minute" in parts else " {}:00"
        elif part in ("minute", "second"):
            form += ":{}"
        else:
            form += "-{}" if part in ("month", "day") else " {}"
    return [
        "" if any(map(is_missing, row)) else form.format(*row) for row in zip(*texts, strict=True)
    ]


def _hour_starts(hours: list[str]) -> list[str]:
    """Markets number a day's hours from 1 to 24, each by its end."""
    if "24" in hours and not {"0", "00"} & set(hours):
        return [str(int(hour) - 1) if re.fullmatch(r"\d\d?", hour) else hour for hour in hours]
    return hours


def _one_end(table: Table, column: int, range_end: bool) -> list[str]:
    cells = table.cells(column)
    if not all(map(str.isascii, cells)):
        cells = [plain(cell) for cell in cells]
    if any(split_range(cell)[0] != cell for cell in table.sample(column)):
        return [split_range(cell)[range_end] for cell in cells]
    return cells
