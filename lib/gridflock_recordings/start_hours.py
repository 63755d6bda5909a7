"""When in the day people start an appliance: a share for each of the 24 hours."""

import re
from pathlib import Path

import numpy as np

from gridflock_recordings.cells import fold
from gridflock_recordings.numbers import numeric_columns, read_numbers
from gridflock_recordings.table import Table, read_table
from gridflock_runtime.arrays import Floats

_MAX_LINES = 100_000
_HOUR = re.compile(r"(?:h|hr|hour)?[ _]?(\d\d?)(?:[:.,]00?){0,2} ?(am|pm|h)?(?: ?[-–] ?[\d:]+)?")


def read_start_hours(path: Path) -> Floats:
    """The mean of the homes' rows, scaled to sum to 1. Hours may run across or down."""
    table = read_table(path, _MAX_LINES)
    if across := _columns_of_hours(table.header):
        shares = _shares(table, across).T
    elif (across := _columns_of_hours(table.row(0))) and len(table) > 1:
        shares = _shares(table.select(range(1, len(table))), across).T
    elif down := _rows_of_hours(table):
        column, rows = down
        homes = [c for c in numeric_columns(table) if c != column]
        shares = _shares(table.select(rows), homes)
    elif not table.header and len(numeric_columns(table)) == 24:
        shares = _shares(table, numeric_columns(table)).T
    else:
        raise table.error(
            "does not have each hour from 0 to 23 once. Give it the header house,0,1,…,23 and "
            "a row for each house, with its share of starts in each hour.",
            0,
        )
    total = shares.sum()
    if not 0 < total < np.inf:
        raise table.error("has no starts in any hour. Give some hours a share above 0.", 0)
    return np.asarray(shares.sum(axis=0) / total)


def _columns_of_hours(labels: list[str]) -> list[int]:
    """The places of the hours 0 to 23 among the labels, or none if that is not what they are."""
    places = []
    for place, label in enumerate(labels):
        if match := _HOUR.fullmatch(fold(label)):
            hour = int(match[1])
            if match[2] in ("am", "pm"):
                hour = hour % 12 + 12 * (match[2] == "pm")
            places.append((hour, place))
    # Hours from 1 to 24 are named by their ends.
    complete = sorted(hour for hour, _ in places) in (list(range(24)), list(range(1, 25)))
    return [place for _, place in sorted(places)] if complete else []


def _rows_of_hours(table: Table) -> tuple[int, list[int]] | None:
    for column in range(table.width if len(table) == 24 else 0):
        if rows := _columns_of_hours(table.cells(column)):
            return column, rows
    return None


def _shares(table: Table, columns: list[int]) -> Floats:
    """An array with a row for each of the columns."""
    shares = np.zeros((len(columns), len(table)))
    for index, column in enumerate(columns):
        shares[index] = read_numbers(table, column)
        problem = f"the share in {table.names([column])} is missing or negative."
        table.refuse(~(shares[index] >= 0), f"{problem} Write 0 for an hour with no starts.")
    return shares
