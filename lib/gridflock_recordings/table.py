"""A delimited text file as a table of cells that remember their lines."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gridflock_recordings import layout as layouts
from gridflock_recordings.cells import Kind, fold, kind_of, quoted
from gridflock_recordings.decoding import MAX_LINES, list_files, read_lines
from gridflock_recordings.layout import SPACES, filled_width, split_fields
from gridflock_runtime.arrays import Ints, Mask
from gridflock_runtime.errors import InputError

__all__ = ["MAX_COLUMNS", "Table", "list_files", "read_table", "table_of"]

MAX_COLUMNS = 1_000
_HEAD_ROWS = 200
_SAMPLE_ROWS = 60
_MAX_LINES_IN_A_CELL = 20
# Rows stay joined until a column is asked for: a string for each cell would take far more memory.
_JOINT = "\x1f"
_COMMENT = re.compile(r'"?(#(?!N/A|NV\b|[A-Z/0]+[!?]|[,;\t])|//|%|```|~~~)')
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum(me)?|gesamt|average|mean|min|max):?")


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    header: list[str]
    preamble: list[str]
    separator: str
    width: int
    lines: Ints
    _rows: list[str]

    def __len__(self) -> int:
        return len(self._rows)

    def cells(self, column: int) -> list[str]:
        return [row.split(_JOINT, column + 1)[column].strip() for row in self._rows]

    def row(self, row: int) -> list[str]:
        return [cell.strip() for cell in self._rows[row].split(_JOINT)]

    def sample(self, column: int) -> list[str]:
        """Some cells from all over a column, enough to tell what it holds."""
        return [row[column] for row in self._sample]

    def kind(self, column: int) -> Kind:
        """What most of a column's cells are, leaving aside the missing ones."""
        kinds = [kind for cell in self.sample(column) if (kind := kind_of(cell)) != Kind.MISSING]
        if not kinds and len(self) > len(self._sample):
            distinct = list(dict.fromkeys(self.cells(column)))[:_SAMPLE_ROWS]
            kinds = [kind for cell in distinct if (kind := kind_of(cell)) != Kind.MISSING]
        return max(Kind, key=Counter[Kind](kinds).__getitem__)

    @cached_property
    def _sample(self) -> list[list[str]]:
        rows = np.linspace(0, len(self) - 1, min(len(self), _SAMPLE_ROWS)).astype(int)
        return [self.row(row) for row in rows]

    def name(self, column: int) -> str:
        return (self.header and self.header[column]) or f"column {column + 1}"

    def names(self, columns: Iterable[int] | None = None) -> str:
        """Columns as a message lists them."""
        listed = list(range(self.width) if columns is None else columns)
        more = ", …" if len(listed) > 30 else ""
        return ", ".join(quoted(self.name(column)) for column in listed[:30]) + more

    def find(self, pattern: str) -> list[int]:
        """The columns whose names, in lower case and without accents, hold the pattern."""
        return [column for column, name in enumerate(self.header) if re.search(pattern, fold(name))]

    def column(self, wanted: str, flag: str = "--column") -> int:
        """The column that a user means by a name, a part of one, or a number from 1."""
        names, text = [_words(name) for name in self.header], _words(wanted)
        exact = [column for column, name in enumerate(names) if name == text]
        if not exact and text.isdecimal() and len(text) < 6 and 1 <= int(text) <= self.width:
            return int(text) - 1
        found = (
            exact
            or [column for column, name in enumerate(names) if name.startswith(text + " ")]
            or [column for column, name in enumerate(names) if text and text in name]
        )
        if len(found) == 1:
            return found[0]
        if found:
            raise self.error(
                f"{quoted(wanted)} fits several columns: {self.names(found)}. "
                f"Give {flag} one full name, or a column's number."
            )
        raise self.error(f"has no column {quoted(wanted)}. Give {flag} one of {self.names()}.")

    def error(self, message: str, row: int | None = None) -> InputError:
        line = None if row is None else int(self.lines[row])
        return InputError(message, file=self.path, line=line)

    def refuse(self, wrong: Mask, problem: str) -> None:
        """Raises at the first row that is wrong, if any."""
        if wrong.any():
            raise self.error(problem, int(wrong.argmax()))

    def select(self, rows: Sequence[int] | NDArray[np.integer] | Mask) -> "Table":
        """The rows with these indices, or those where a mask is true."""
        chosen = np.arange(len(self))[np.asarray(rows) if len(rows) else slice(0)]
        kept = [self._rows[row] for row in chosen.tolist()]
        return replace(self, lines=self.lines[chosen], _rows=kept)

    def with_column(self, name: str, cells: Sequence[str]) -> "Table":
        rows = [row + _JOINT + cell for row, cell in zip(self._rows, cells, strict=True)]
        header = [*(self.header or [""] * self.width), name]
        return replace(self, header=header, width=self.width + 1, _rows=rows)


def table_of(
    path: Path,
    header: list[str],
    rows: Iterable[Sequence[str]],
    lines: Sequence[int],
    preamble: list[str],
) -> Table:
    """A table of cells that came from another format."""
    joined = [_JOINT.join(cell.replace(_JOINT, " ") for cell in row) for row in rows]
    return Table(path, header, preamble, ",", len(header), np.array(lines), joined)


def _words(name: str) -> str:
    return fold(name.replace("_", " "))


def read_table(path: Path, max_lines: int = MAX_LINES) -> Table:
    path = Path(path)
    text = read_lines(path, max_lines)
    numbers, lines, comments = _content(text)
    declared = re.fullmatch(r'"?sep=([^\w"])"?[,;\s]*', lines[0], re.I) if lines else None
    if declared:
        del numbers[0], lines[0]
    if not lines:
        raise InputError("is empty. Give a file with rows of data.", file=path)
    if lines[0].lstrip().startswith(("{", "[{", "<?xml", "<!", "<html")) or lines[0] == "[":
        raise InputError("is JSON, XML or a web page. Export the data as CSV.", file=path)
    head = lines[:_HEAD_ROWS]
    separator = declared[1] if declared else layouts.find_separator(head)
    for number, line in zip(numbers, head, strict=False):
        if line.count(separator) >= MAX_COLUMNS and separator != SPACES:
            problem = f"has more than {MAX_COLUMNS:,} columns, which is the limit. Remove some."
            raise InputError(problem, file=path, line=number)
    layout = layouts.find_layout(head, separator)
    first, end = layout.first_row, _end_of_data(lines, layout.first_row, separator)
    cut_off = end - first > 1 and numbers[end - 1] == len(text)
    if cut_off and lines[end - 1].count(separator) < min(layout.width - 1, 1):
        end -= 1  # The logger was stopped in the middle of its last line.
    if first >= end:
        problem = "has no rows of numbers or times. Give a table with data under its header."
        raise InputError(problem, file=path, line=numbers[-1])
    above = [line for number, line in comments if number < numbers[first]]
    header = layout.header or _commented_header(above, separator, layout.width)
    repeated = set(lines[:first])
    kept = [n for n in range(first, end) if lines[n] not in repeated]
    rows = _join_cells([lines[n] for n in kept], separator)
    preamble, kept_lines = above + lines[: layout.title_rows], np.array(numbers)[kept]
    return _evened(Table(path, header, preamble, separator, layout.width, kept_lines, rows))


def _content(text: list[str]) -> tuple[list[int], list[str], list[tuple[int, str]]]:
    """The numbers and texts of the lines that hold something, and apart from them the comments."""
    numbers, lines, comments = [], [], []
    joined_until = 0
    for number, line in enumerate(text, 1):
        if number <= joined_until:
            continue
        if not line[:1].isalnum():
            if not line.strip(' \t,;|"\xa0-=_'):
                continue
            if _COMMENT.match(line.lstrip()):
                comments.append((number, line))
                continue
        if '"' in line and line.count('"') % 2 and re.search(r'(^|[,;\t|] ?)"[^"]*$', line):
            following = text[number : number + _MAX_LINES_IN_A_CELL]
            closing = next((n for n, rest in enumerate(following, 1) if rest.count('"') % 2), 0)
            line = " ".join([line, *following[:closing]])[:100_000]
            joined_until = number + closing
        numbers.append(number)
        lines.append(line)
    return numbers, lines, comments


def _end_of_data(lines: list[str], first: int, separator: str) -> int:
    """Where the totals and the footnotes under a table begin."""
    end = len(lines)
    while end > max(first + 1, len(lines) - 20):
        cells = split_fields(lines[end - 1], separator)
        footnote = filled_width(cells) == 1 and cells[0][:1].isalpha()
        footnote &= kind_of(cells[0]) is Kind.TEXT
        footnote &= len(split_fields(lines[first], separator)) > 1
        total = any(_SUMMARY.fullmatch(fold(cell)) for cell in (cells[0], cells[-1]))
        if not footnote and not (total and Kind.TIME not in map(kind_of, cells)):
            break
        end -= 1
    return end


def _commented_header(comments: list[str], separator: str, width: int) -> list[str]:
    """NumPy and gnuplot write the names of the columns as the last comment."""
    if not comments or ":" in comments[-1] or comments[-1].startswith(("```", "~~~")):
        return []
    names = split_fields(comments[-1].lstrip("#%/ "), separator)
    return names if len(names) == width > 1 and all(names) else []


def _join_cells(lines: list[str], separator: str) -> list[str]:
    return [
        _JOINT.join(split_fields(line, separator))
        if separator == SPACES or '"' in line
        else line.replace(separator, _JOINT)
        for line in lines
    ]


def _evened(table: Table) -> Table:
    """Pads short rows. A long row is refused, since its cells may have slipped sideways."""
    rows, joints = table._rows, table.width - 1
    for index in [n for n, row in enumerate(rows) if row.count(_JOINT) != joints]:
        cells = rows[index].split(_JOINT)
        if any(extra.strip() for extra in cells[table.width :]):
            hint = "Put numbers with commas in quotes, or" if table.separator == "," else "Please"
            raise table.error(
                f"has {filled_width(cells)} fields where the table has {table.width}. "
                f"{hint} give every row the same columns.",
                index,
            )
        rows[index] = _JOINT.join(cells[: table.width] + [""] * (table.width - len(cells)))
    return table
