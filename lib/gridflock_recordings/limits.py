"""A log of an operator's limits: `time_s,limit_kw`, and perhaps `at_least_s`."""

import re
from pathlib import Path

import numpy as np

from gridflock_protocol.limit.curve import MAX_RATE_W
from gridflock_protocol.limit.history import MAX_CHANGES, Change
from gridflock_recordings.cells import Kind, fold
from gridflock_recordings.numbers import read_numbers, unit_of
from gridflock_recordings.table import Table, read_table
from gridflock_recordings.times import DateOrder, find_time_columns, read_times

_WATTS_IN = {"w": 1.0, "kw": 1e3, "mw": 1e6}
_FORM = "Give it the header time_s,limit_kw and a row for each change."


def read_limits(path: Path, date_order: DateOrder | None = None) -> list[Change]:
    """In order of time; the last is now. Written dates become seconds from the earliest."""
    table = read_table(path, max_lines=10 * MAX_CHANGES)
    if len(table) > MAX_CHANGES:
        raise table.error(
            f"has more than {MAX_CHANGES:,} changes, which is the limit. Check a shorter time.",
            MAX_CHANGES,
        )
    promised = table.find(r"at.?least")
    limit = table.find(r"limit") if table.header else [1] * (table.width == 2)
    timed = [group for group in find_time_columns(table) if group[0] not in promised + limit]
    if len(limit) != 1 or (table.header and not timed):
        raise table.error(f"needs one time and one limit, and has {table.names()}. {_FORM}", 0)
    time_columns = timed[0] if timed else (0,)
    times_s = read_times(table, time_columns, date_order=date_order).seconds
    table.refuse(np.isnan(times_s), "the time is missing. Give every row one.")
    if len(time_columns) > 1 or table.kind(time_columns[0]) is not Kind.NUMBER:
        times_s = times_s - times_s.min()

    watts_in_unit = _watts_in_unit(table, limit[0])
    limits_w = read_numbers(table, limit[0], (0.0, 1e5 / watts_in_unit)) * watts_in_unit
    order = np.argsort(times_s, kind="stable")
    if np.isnan(limits_w[order[-1]]):  # The last row only says when now is.
        limits_w[order[-1]] = np.nan_to_num(limits_w[order[-2:][0]])
    usable = (limits_w >= 0) & (limits_w <= MAX_RATE_W)
    table.refuse(~usable, "the limit is missing or out of range. Write 0 to 1,000,000 kW.")
    if (np.diff(times_s) < 0).any():
        clash = np.zeros(len(table), dtype=bool)
        clash[order[1:]] = (np.diff(times_s[order]) == 0) & (np.diff(limits_w[order]) != 0)
        table.refuse(clash, "another row has this time and another limit. Sort the rows.")

    at_least_s = np.zeros(len(table))
    if promised:
        at_least_s = np.nan_to_num(read_numbers(table, promised[0]))
        table.refuse(at_least_s < 0, "the promised time is negative. Write 0 for no promise.")
        if re.search(r"(?<![a-z])(h|hours?|min|minutes?)(?![a-z])", fold(table.name(promised[0]))):
            raise table.error("gives promises in another unit. Write seconds under at_least_s.", 0)
    return [
        Change(*row) for row in np.column_stack([times_s, limits_w, at_least_s])[order].tolist()
    ]


def _watts_in_unit(table: Table, column: int) -> float:
    name = re.sub(r"[^a-z]", "", fold(table.name(column)))
    named = re.search(r"limit(?:in)?([km]?w)(?:atts?)?$", name.replace("kilo", "k"))
    written = fold(unit_of(table, column)).strip("-")
    unit = written or (named[1] if named else "" if table.header else "kw")
    if unit not in _WATTS_IN:
        raise table.error(f"{table.names([column])} does not say whether it is W or kW. {_FORM}", 0)
    return _WATTS_IN[unit]
