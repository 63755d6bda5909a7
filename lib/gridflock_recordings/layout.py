"""Finds the table in a text: its separator, its header and its first row of data."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from gridflock_recordings.cells import UNIT, Kind, kind_of

SPACES = " "
_VALUES = (Kind.NUMBER, Kind.TIME)
_BETWEEN_SPACES = re.compile(r'"[^"]*"|\S+(?: [\[(][^\s\])]*[\])]| [AaPp][Mm]\b)?')
_OTHER_UNITS = re.compile(r"-|utc|(yyyy|dd|mm|hh)[-/.: ymdhs]*|sec(onds)?|hours?|hpa|mm|m/s", re.I)


@dataclass(frozen=True)
class Layout:
    header: list[str]
    title_rows: int
    first_row: int
    width: int


def split_fields(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        fields = [field.strip('"') for field in _BETWEEN_SPACES.findall(line)]
    elif '"' in line:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        fields = line.split(separator)
    return [field.strip() for field in fields]


def filled_width(fields: Sequence[str]) -> int:
    return max((index + 1 for index, field in enumerate(fields) if field.strip()), default=0)


def find_separator(lines: Sequence[str]) -> str:
    """The separator that leaves most rows with a clean number or time in some field."""
    sample = [line for line in (*lines[:3], *lines[3:][-40:]) if re.search(r"\d", line)]

    def share_split(separator: str) -> float:
        rows = [split_fields(line, separator) for line in sample]
        good = [len(row) > 1 and any(kind_of(c) in _VALUES for c in row[:40]) for row in rows]
        return sum(good) / max(len(good), 1)

    def share_all_values(separator: str) -> float:
        rows = [split_fields(line, separator)[:40] for line in sample]
        return sum(Kind.TEXT not in map(kind_of, row) for row in rows) / max(len(rows), 1)

    shares = {separator: share_split(separator) for separator in "\t;|,"}
    best = max(shares.values())
    # A comma comes last because it may be the decimal mark of a file with another separator.
    separator = next(mark for mark, share in shares.items() if share >= best / 2)
    if best > 0 and separator != ",":
        return separator
    if share_all_values(SPACES) > share_all_values(","):
        return SPACES
    decimals_only = all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", line) for line in lines[1:])
    one_name = "," not in lines[0] and not re.search(r"\d", lines[0]) and len(lines[0].split()) < 3
    return ";" if decimals_only and one_name else ","


def find_layout(lines: Sequence[str], separator: str) -> Layout:
    rows = [split_fields(line, separator) for line in lines]
    kinds = [[kind_of(cell) for cell in row] for row in rows]
    with_values = [n for n, row in enumerate(kinds) if any(kind in _VALUES for kind in row)]
    if not with_values:
        return Layout(rows[-1], len(rows) - 1, len(rows), len(rows[-1]))
    # Titles may hold numbers too, so the later rows say what data looks like.
    body = with_values[len(with_values) // 3 :]
    usual = Counter(len(rows[n]) for n in reversed(body)).most_common(1)[0][0]
    body = [n for n in body if len(rows[n]) == usual]
    width = max(filled_width(rows[n]) for n in body)
    expected = {c: kind for c in range(width) if (kind := _usual_kind(kinds, body, c)) in _VALUES}
    timed = [column for column, kind in expected.items() if kind is Kind.TIME]

    def matches(n: int) -> list[int]:
        return [c for c, kind in expected.items() if kinds[n][c : c + 1] == [kind]]

    def is_data(n: int) -> bool:
        if timed:
            return timed[0] in matches(n) and (width == 1 or filled_width(rows[n]) > 1)
        odd = any(kinds[n][c : c + 1] in ([Kind.TEXT], [Kind.TIME], []) for c in expected)
        return bool(matches(n)) and not odd

    def is_names(n: int) -> bool:
        filled = filled_width(rows[n])
        if filled < min(width, 2) or rows[n][0].endswith(":"):
            return False
        if len(rows[n]) >= width - (separator == SPACES and len(timed) > 1):
            return separator != SPACES or filled <= width
        # Too few names over commas may mean decimal commas, which must not pass as a title.
        return separator == "," and not any(kind in _VALUES for kind in kinds[n])

    first = next(filter(is_data, range(len(rows))), body[0])
    named = [n for n in range(first) if is_names(n) and not matches(n)]
    later = [n for n in range(first, body[0]) if is_names(n) and not matches(n)]
    labelled = later and all(Kind.TEXT in row for row in kinds[: later[0]])
    if labelled and not named and later[0] - first < 20:
        named = later[:1]
        first = later[0] + 1
    if not named and first and not timed and is_names(first - 1):
        named = [first - 1]  # Such as "house,0,1,2".
    if not named:
        return Layout([], first, first, width)
    top = last = named[-1]
    header = rows[last]
    if last and _is_units(header) and len(rows[last - 1]) >= width:
        top = last - 1
        units = [unit.strip("[]()") for unit in header] + [""] * len(rows[top])
        header = [f"{n} [{u}]" if u else n for n, u in zip(rows[top], units, strict=False)]
    if separator == SPACES and len(header) < width:
        header = [*header[: timed[0] + 1], *header[timed[0] :]]
    header = header[: max(filled_width(header), width)]
    return Layout(header, top, last + 1, len(header))


def _usual_kind(kinds: Sequence[Sequence[Kind]], body: Sequence[int], column: int) -> Kind:
    seen = Counter(kinds[n][column] for n in body if kinds[n][column] is not Kind.MISSING)
    return max(seen, key=lambda kind: (seen[kind], kind in _VALUES), default=Kind.MISSING)


def _is_units(row: Sequence[str]) -> bool:
    cells = [cell for cell in row if cell]
    units = [c for c in cells if UNIT.fullmatch(c) or _OTHER_UNITS.fullmatch(c) or c[0] in "[("]
    return len(units) == len(cells) or (len(cells) > 3 and len(units) > len(cells) / 2)
