"""A column of numbers, whichever decimal mark and thousands separator it was saved with."""

import re
from collections.abc import Iterable

import numpy as np

from gridflock_recordings.cells import NUMBER, UNIT, Kind, is_missing, plain, quoted
from gridflock_recordings.table import Table
from gridflock_runtime.arrays import Floats

_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_OTHER = {".": ",", ",": "."}
_WELL_FORMED = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{other}]\d{{3}})+)([{mark}]\d*)?")
    for mark, other in _OTHER.items()
}
# Finds a point that cannot be a thousands separator.
_SURE_POINT = re.compile(r"\.(?!\d{3}(?!\d))|(?<!\d)0\.|\d{4}\.")


def numeric_columns(table: Table) -> list[int]:
    return [column for column in range(table.width) if table.kind(column) is Kind.NUMBER]


def unit_of(table: Table, column: int) -> str:
    """The unit written beside the numbers, or else in brackets in the column's name."""
    for cell in table.sample(column):
        if (match := NUMBER.fullmatch(plain(cell))) and match["unit"]:
            return match["unit"]
    bracketed: list[str] = re.findall(r"[\[(]\s*([^\[\]()]*?)\s*[\])]", table.name(column))
    return ([unit for unit in bracketed if UNIT.fullmatch(unit)] or bracketed or [""])[-1]


def read_numbers(
    table: Table,
    column: int,
    plausible: tuple[float, float] | None = None,
    decimal: str | None = None,
) -> Floats:
    """NaN stands for a missing value. `plausible` only helps to tell 1.234 from 1234."""
    cells = table.cells(column)
    values = _read_plain(cells, table.separator) if decimal != "," else None
    if values is None:
        parts = _split_cells(table, column, cells)
        decimal = decimal or _decimal_mark(table, cells, parts, plausible)
        by_cell = dict.fromkeys(cells, np.nan)
        for cell, (sign, digits, exponent) in parts.items():
            if not _WELL_FORMED[decimal].fullmatch(digits):
                raise table.error(
                    f'{quoted(cell)} is not a number with "{decimal}" as its decimal mark, as the '
                    "others are. Write every number of the column the same way.",
                    cells.index(cell),
                )
            with_point = digits.replace(_OTHER[decimal], "").replace(",", ".")
            by_cell[cell] = float(sign + with_point + exponent)
        values = np.array([by_cell[cell] for cell in cells], dtype=np.float64)
    values[np.isinf(values)] = np.nan
    return values


def _read_plain(cells: list[str], separator: str) -> Floats | None:
    """The quick way, for a column that holds only numbers as a program writes them."""
    joined = " ".join(cells)
    doubtful = "." in joined and separator != "," and not _SURE_POINT.search(joined)
    if doubtful or "_" in joined:
        return None
    try:
        return np.array([cell or "nan" for cell in cells], dtype=np.float64)
    except ValueError:
        return None


def _split_cells(table: Table, column: int, cells: list[str]) -> dict[str, tuple[str, str, str]]:
    """The sign, digits and exponent of each different cell that is not missing."""
    parts = {}
    unit = ""
    for cell in dict.fromkeys(cells):
        match = NUMBER.fullmatch(plain(cell)) if len(cell) <= 100 else None
        if not match:
            if is_missing(cell):
                continue
            raise table.error(
                f"{quoted(cell)} in {table.names([column])} is not a number. "
                "Correct it, or leave the cell empty.",
                cells.index(cell),
            )
        unit = unit or match["unit"]
        if match["unit"] and match["unit"].lower() != unit.lower():
            raise table.error(
                f"{quoted(cell)} is not in {unit}, as the rows above are. Use one unit.",
                cells.index(cell),
            )
        sign = "" if match["sign"] in ("", "+") else "-"
        parts[cell] = sign, re.sub(r"[ '’]", "", match["digits"]), match["exponent"] or ""
    return parts


def _proven_mark(numbers: Iterable[str]) -> str | None:
    """The decimal mark of the first number that can be read in only one way."""
    for digits in numbers:
        if not digits.isdecimal() and not _EITHER_WAY.fullmatch(digits):
            fitting = [mark for mark, form in _WELL_FORMED.items() if form.fullmatch(digits)]
            if len(fitting) == 1:
                return fitting[0]
    return None


def _decimal_mark(
    table: Table,
    cells: list[str],
    parts: dict[str, tuple[str, str, str]],
    plausible: tuple[float, float] | None,
) -> str:
    numbers = [digits for _, digits, _ in parts.values()]
    marked = {cell: part for cell, part in parts.items() if _EITHER_WAY.fullmatch(part[1])}
    if (proven := _proven_mark(numbers)) or not marked:
        return proven or "."
    cell, (_, digits, exponent) = next(iter(marked.items()))
    mark = digits[-4]
    if exponent or any(len(number) > 3 and number.isdecimal() for number in numbers):
        return mark  # A file that groups thousands would have grouped that one too.
    if plausible:
        whole = np.array([float(sign + re.sub("[.,]", "", d)) for sign, d, _ in marked.values()])
        as_decimal, as_thousands = (
            np.mean((plausible[0] <= values) & (values <= plausible[1])) > 0.5
            for values in (whole / 1000, whole)
        )
        if as_decimal != as_thousands:
            return mark if as_decimal else _OTHER[mark]
    elsewhere = (
        match["digits"]
        for other in range(table.width)
        for text in table.sample(other)
        if (match := NUMBER.fullmatch(text[:100]))
    )
    if proven := _proven_mark(elsewhere):
        return proven
    usual = "," if table.separator == ";" else "."
    if mark == usual and (table.separator == "," or len(marked) == len(parts)):
        return mark
    raise table.error(
        f"{quoted(cell)} could mean {digits.replace(',', '.')} or {digits.replace(mark, '')}. "
        "Save the file without thousands separators, or with another number of decimals.",
        cells.index(cell),
    )
