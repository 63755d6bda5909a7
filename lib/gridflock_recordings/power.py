"""Recordings of an appliance's power: tracebase, Home Assistant, REFIT, UK-DALE and their like."""

import re
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path

import numpy as np

from gridflock_recordings.cells import Kind, fold, is_missing, quoted
from gridflock_recordings.numbers import numeric_columns, read_numbers, unit_of
from gridflock_recordings.table import Table, read_table
from gridflock_recordings.times import DateOrder, Times, find_time_columns, iso_time, read_times
from gridflock_runtime.arrays import Floats, Indices

# No appliance holds 100 kW, so numbers that stay over 100 can only be watts.
_SURELY_WATTS = 100.0
_WATTS_IN = {"w": 1.0, "watt": 1.0, "watts": 1.0, "kw": 1e3, "kilowatt": 1e3, "kilowatts": 1e3}
_POWER_NAME = r"power|watt|leistung|puissance|vermogen|potencia|effekt|teho|(?<![a-z])k?w(?![a-z])"
_OTHER_QUANTITY = (
    r"energ|voltage|frequen|temperature|humidity|factor|reactive|apparent|(?<![a-z])"
    r"(k?wh|v|k?var?|a|hz|amps?|index|id|issues|rssi|current(?!.(power|consumption)))(?![a-z])"
)
_APPLIANCES = {
    "dishwasher": r"dish|geschirr|spulmasch|vaisselle|vaatwas|lavavajillas",
    "washer": r"wash|wasch(?!e.?trock)|wasmachine|lave.?linge|lavadora",
    "dryer": r"dryer|drier|tumble|trockner|droger|seche.?linge|secadora",
    "fridge": r"fridge|refrigerator|freezer|kuhlschrank|gefrier",
}


class PowerUnit(StrEnum):
    W = "W"
    KW = "kW"


@dataclass(frozen=True, eq=False)
class PowerRecording:
    """Readings in order of time, one to a moment. NaN watts mean that the plug was unavailable."""

    path: Path
    name: str
    appliance: str | None
    unit: PowerUnit
    times: Times
    seconds: Floats
    watts: Floats

    def iso(self, time_s: float) -> str:
        """A time on the scale of `seconds`, as the file's own clock shows it."""
        row = max(int(np.searchsorted(self.seconds, time_s, side="right")) - 1, 0)
        offset_s = None if self.times.offset_s is None else self.times.offset_s[row]
        clock_s = self.times.clock_s[row] + time_s - self.seconds[row]
        return iso_time(clock_s, offset_s, self.times.dated)


def appliance_named(*names: str) -> str | None:
    """Washer, dishwasher, dryer or fridge, from the first of the names that tells."""
    for name in names:
        for appliance, pattern in _APPLIANCES.items():
            if re.search(pattern, fold(name)):
                return appliance
    return None


def read_power(
    path: Path,
    *,
    column: str | None = None,
    entity: str | None = None,
    unit: PowerUnit | None = None,
    date_order: DateOrder | None = None,
    durations_only: bool = False,
) -> PowerRecording:
    """With `durations_only`, a date that could be read two ways is no reason to stop."""
    table = read_table(path)
    if not (time_columns := next(iter(find_time_columns(table)), ())):
        raise table.error(
            f"none of {table.names()} holds times. Give each reading a time like "
            '2024-01-31 18:30:00, or seconds in a column named "time_s".',
            0,
        )
    numbers = [c for c in numeric_columns(table) if c not in time_columns]
    table, entity = _one_entity(table, entity)
    chosen = table.column(column) if column else _power_column(table, time_columns, numbers)
    tracebase = not table.header and len(numbers) == 2
    day_first = durations_only or (tracebase and _has_tracebase_dates(table, time_columns))
    times = read_times(
        table, time_columns, date_order=date_order, usual_order="dmy" if day_first else None
    )
    stated = _stated_unit(table, chosen, entity or "", unit)
    plausible = (0.0, 20.0) if stated is PowerUnit.KW else None
    values = read_numbers(table, chosen, plausible)
    if np.isnan(values + times.seconds).all():
        raise table.error(f"{table.names([chosen])} holds no readings. Choose another --column.", 0)
    unit = _checked_unit(table, chosen, values, stated, tracebase)
    rows = _in_order(times.seconds, values)
    offset_s = None if times.offset_s is None else times.offset_s[rows]
    name = entity or table.name(chosen)
    return PowerRecording(
        path=table.path,
        name=name,
        appliance=appliance_named(name, table.path.stem, table.path.absolute().parent.name),
        unit=unit,
        times=replace(times, clock_s=times.clock_s[rows], offset_s=offset_s),
        seconds=times.seconds[rows],
        watts=values[rows] * _WATTS_IN[unit.lower()],
    )


def _in_order(seconds: Floats, values: Floats) -> Indices:
    """Of the readings at one time the lowest is kept, so that the rows' order cannot matter."""
    rows = np.lexsort((values, seconds))
    rows = rows[~np.isnan(seconds[rows])]
    return rows[np.diff(seconds[rows], prepend=-np.inf) > 0]


def _has_tracebase_dates(table: Table, columns: tuple[int, ...]) -> bool:
    """A spreadsheet that turns the dates round also drops their zeros or adds AM and PM."""
    written = map(" ".join, zip(*map(table.sample, columns), strict=True))
    return all(re.fullmatch(r"\d\d\D\d\d\D(\d\d){1,2}\D+\d\d:[\d:.,]+", text) for text in written)


def _one_entity(table: Table, wanted: str | None) -> tuple[Table, str | None]:
    """Home Assistant exports every chosen entity in one file, a row for each change."""
    columns = table.find(r"^(entity|statistic)([ _]?id)?$|^(device|sensor|appliance)([ _]?id)?$")
    columns = [column for column in columns if table.kind(column) is Kind.TEXT]
    if not columns:
        if wanted:
            raise table.error("has no entity_id column. Leave out --entity, or give --column.")
        return table, None
    cells = table.cells(columns[0])
    names = fitting = [name for name in dict.fromkeys(cells) if not is_missing(name)]
    if wanted:
        fitting = [name for name in names if fold(name) == fold(wanted)]
        fitting = fitting or [name for name in names if fold(wanted) in fold(name)]
    if len(fitting) > 1:
        fitting = _likeliest_power(fitting)
    if len(fitting) != 1:
        listed = ", ".join(map(quoted, (fitting or names)[:30]))
        problem = "holds several entities" if fitting else f"has no entity {quoted(wanted or '')}"
        raise table.error(f"{problem}. Give --entity one of {listed}.")
    return table.select(np.array([cell == fitting[0] for cell in cells])), fitting[0]


def _likeliest_power(names: list[str]) -> list[str]:
    others = rf"{_OTHER_QUANTITY}|^(switch|binary_sensor|light|select)\."
    left = [name for name in names if not re.search(others, fold(name))] or names
    return [name for name in left if re.search(_POWER_NAME, fold(name))] or left


def _power_column(table: Table, time_columns: tuple[int, ...], numbers: list[int]) -> int:
    if state := table.find(r"^state$"):
        numbers = state if table.kind(state[0]) is Kind.NUMBER else numbers or state
    timed = {column for group in find_time_columns(table) for column in group}
    numbers = [c for c in numbers if c not in timed and (not table.header or table.header[c])]
    if not numbers:
        raise table.error("has no column of numbers beside its times. Add the power in W.", 0)
    if not table.header and len(numbers) <= 2:
        # tracebase's 1 s reading lies next to the time, and its 8 s mean after that.
        return min(numbers, key=lambda column: abs(column - time_columns[0]))
    names = _likeliest_power([table.name(column) for column in numbers])
    fitting = [column for column in numbers if table.name(column) in names]
    # The same power averaged over two spans, as in tracebase with a header added.
    spans = {re.sub(r"\d+ ?s(ec)?(?![a-z])", "", fold(name)) for name in names}
    if len(fitting) > 1 and (len(spans) > 1 or len(set(names)) == 1):
        raise table.error(
            f"several columns may hold the power. Give --column one of {table.names(fitting)}."
        )
    return fitting[0]


def _stated_unit(
    table: Table, column: int, entity: str, given: PowerUnit | None
) -> PowerUnit | None:
    if given:
        return given
    written = {unit_of(table, column)}
    for stating in table.find(r"^units?([ _]of[ _]measurement)?$"):
        written |= set(table.cells(stating))
    name = fold(f"{table.name(column)} {entity}")
    name = re.sub(r"(?<![a-z])(k|kilo)[ _.-](?=w)", r"\1", name)
    written |= set(re.findall(r"(?<![a-z])(k?wh?|(?:kilo)?watts?)(?![a-z])", name))
    written |= set(re.findall(r"(?<=[a-z])(?:K[Ww]|W)h?$", table.name(column)))
    units = {fold(unit) for unit in written}
    if others := units & {"wh", "kwh", "mwh", "mw", "v", "a", "hz", "va"}:
        raise table.error(
            f"{quoted(entity or table.name(column))} is in {quoted(min(others))}, not in W or kW. "
            "Choose the power with --column or --entity.",
            0,
        )
    factors = {_WATTS_IN[unit] for unit in units & _WATTS_IN.keys()}
    if len(factors) > 1:
        raise table.error("names both W and kW as its unit. Give --unit W or --unit kW.", 0)
    return None if not factors else PowerUnit.W if factors == {1.0} else PowerUnit.KW


def _checked_unit(
    table: Table, column: int, values: Floats, stated: PowerUnit | None, tracebase: bool
) -> PowerUnit:
    high = np.flatnonzero(values > _SURELY_WATTS)
    # A few high readings may be spikes in a file of kilowatts.
    surely_watts = len(high) > min(10, np.count_nonzero(values > 0) / 10)
    if stated is PowerUnit.KW and surely_watts:
        raise table.error(
            f"{values[high[0]]:g} kW is more than any appliance draws. If these are watts, "
            "give --unit W.",
            int(high[0]),
        )
    whole = np.array_equal(values, values.round(), equal_nan=True)
    if stated or surely_watts or (tracebase and whole) or np.nanmax(values) <= 0:
        return stated or PowerUnit.W
    row = int(np.nanargmax(values))
    raise table.error(
        f"{table.names([column])} has no unit, and its highest reading, {values[row]:g}, could be "
        'W or kW. Name the column "power_w" or "power_kw", or give --unit W or --unit kW.',
        row,
    )
