"""Where each market's export keeps its times and prices, and what it leaves unsaid."""

import re
from dataclasses import dataclass

from gridflock_recordings.cells import Kind, fold, plain, quoted
from gridflock_recordings.numbers import numeric_columns, unit_of
from gridflock_recordings.table import Table
from gridflock_recordings.times import DateOrder, find_time_columns


@dataclass(frozen=True)
class Habits:
    """What an export takes for granted. It is known by a pattern in its header or title."""

    pattern: str
    zone: str | None = None
    date_order: DateOrder | None = None
    per_mwh: bool = False
    currency: str = ""


_CENTRAL = "Europe/Brussels"
_HABITS = [
    Habits(r"datetime.beginning.(utc|ept)", "America/New_York", DateOrder.MDY, True, "USD"),
    # "CET" in a header means the clocks of central Europe, with their summer time.
    Habits(r"(mtu|delivery start) \(eet", "Europe/Helsinki", DateOrder.DMY, True),
    Habits(r"(mtu|delivery start) \(wet", "Europe/Lisbon", DateOrder.DMY, True),
    Habits(r"(mtu|delivery start) \(cet|elspot|deliverystart", _CENTRAL, DateOrder.DMY, True),
    Habits(r"\bmtu\b|delivery start", None, DateOrder.DMY, True),
    Habits(r"auflosungen|resolutions|deutschland/lux|germany/lux", _CENTRAL, DateOrder.DMY, True),
    Habits(r"agile|value.(inc|exc).vat", "Europe/London", DateOrder.DMY, False, "p"),
    Habits(r"(?<![a-z])ces?t(?![a-z])", _CENTRAL),
    Habits(""),
]
_END = (
    r"(?<![a-z])(end|ende|ending|bis|to|till?|until|stop)(?![a-z])|(delivery|period|valid)(end|to)"
)
_NOT_A_DELIVERY_TIME = r"intraday|updated|created|published"
_NOT_A_PRICE = r"(^|[ _])id$|version|voltage|volume|^(year|month|day|hour|period|index|column 1)$"
#: Each pattern narrows the choice, if any column fits it.
_LIKELIEST_PRICE = [
    r"total.lmp",
    r"day.?ahead",
    r"(?<![a-z])(inc|incl|including).{1,2}vat",
    r"import",
    r"price|preis|pri[sx]|prijs|hinta|lmp|rate|cost|tariff|value|[km]wh",
]
_PLACE = (
    r"^(area|price.?area|delivery.?area|map.?code|bidding.?zone|pnode.name|node|location|region)$"
)
_HOUR_RANGE = re.compile(r"(\d\d?)[^\d:.,]{0,3}[-–][^\d:.,]{0,3}\d\d?")
_MONEY = (
    r"€|£|\$|(?<![a-z])(eur|gbp|usd|nok|sek|dkk|pln|chf|czk|huf|ron|bgn|ct|cents?|ore|pence|p|c)"
)


def habits_of(table: Table) -> Habits:
    text = fold(" ".join(table.header + table.preamble))
    return next(habits for habits in _HABITS if re.search(habits.pattern, text))


def with_clock_hours(table: Table) -> Table:
    """Nord Pool's yearly files name an hour "00 - 01"."""
    for column in range(min(table.width, 3)):
        if all(_HOUR_RANGE.fullmatch(plain(cell)) for cell in table.sample(column)):
            hours = (_HOUR_RANGE.fullmatch(plain(cell)) for cell in table.cells(column))
            return table.with_column("start", [f"{h[1]}:00" if h else "" for h in hours])
    return table


def time_columns(table: Table) -> tuple[tuple[int, ...], tuple[int, ...] | None]:
    """The columns of an interval's start, in UTC if there is a choice, and of its end."""

    def named(group: tuple[int, ...], pattern: str) -> bool:
        return any(re.search(pattern, fold(table.name(column))) for column in group)

    groups = [g for g in find_time_columns(table) if not named(g, _NOT_A_DELIVERY_TIME)]
    groups.sort(key=lambda group: not named(group, "utc|gmt"))
    # A column of hours from 1 to 24 is called "hour ending", but is read as the hours' starts.
    ends = [g for g in groups if named(g, _END) and not named(g, r"^hour.?ending")]
    starts = [group for group in groups if group not in ends]
    if not starts:
        raise table.error(
            f"none of {table.names()} holds the start of each interval. "
            "Add a column with times like 2024-01-31 18:00.",
            0,
        )
    return starts[0], next(iter(ends), None)


def one_series(table: Table, wanted: str | None) -> tuple[Table, str]:
    """The rows of one place, where several are listed below each other, and that place's name."""
    for column in table.find("row.is.current"):
        table = table.select([fold(cell) not in ("false", "0") for cell in table.cells(column)])
    place = ""
    for column in table.find(_PLACE)[:1]:
        cells = table.cells(column)
        names = list(dict.fromkeys(cells))
        word = fold(wanted or "PJM-RTO")
        fitting = [name for name in names if word in (fold(name), fold(name).split("|")[-1])]
        if not fitting and (wanted or len(names) > 1):
            listed = ", ".join(map(quoted, names[:30]))
            raise table.error(f"has prices for {listed}. Give --location one of them.")
        place = (fitting or names or [""])[0]
        table = table.select([cell == place for cell in cells])
    if wanted and not place:
        raise table.error("has no column of areas or nodes. Use --column instead of --location.")
    for column in table.find("^sequence$"):
        # Sequence 1 is the coupled European auction, and 2 a local one beside it.
        first = [not cell.endswith(("2", "3")) for cell in table.cells(column)]
        table = table.select(first) if any(first) else table
    if not len(table):
        raise table.error("has no current prices. Download them again.")
    return table, place


def names_a_place(table: Table, name: str) -> bool:
    return any(
        fold(name) in (fold(cell), fold(cell).split("|")[-1])
        for column in table.find(_PLACE)[:1]
        for cell in set(table.cells(column))
    )


def price_column(table: Table, wanted: str | None, times: tuple[int, ...], zone: str) -> int:
    if wanted:
        column = table.column(wanted)
        if table.kind(column) in (Kind.TEXT, Kind.TIME):
            raise table.error(
                f"{table.names([column])} holds no prices. "
                f"Give --column one of {table.names(numeric_columns(table))}."
            )
        return column
    columns = [c for c in numeric_columns(table) if c not in times]
    columns = [c for c in columns if not re.search(_NOT_A_PRICE, fold(table.name(c)))] or columns
    germany = [r"^(deutschland|germany)", "^de/at"] if zone == "Europe/Berlin" else []
    for pattern in _LIKELIEST_PRICE + germany:
        columns = [c for c in columns if c in table.find(pattern)] or columns
    if not columns:
        raise table.error("has no prices in any column. Download a period that has some.")
    if len(columns) > 1:
        raise table.error(f"has several prices: {table.names(columns)}. Give --column one of them.")
    return columns[0]


def price_unit(table: Table, column: int, habits: Habits) -> str:
    """Like "EUR/MWh"; "/MWh" if only that much is known, and empty if nothing is."""
    own = f"{unit_of(table, column)} {table.name(column)}"
    currencies = [table.row(0)[c] for c in table.find("^currency$")]
    text = fold(" ".join([own, *currencies, *table.preamble]))
    energy = re.search("[km]wh", text)
    money = re.search(rf"({_MONEY})(?![a-z])", text)
    currency = money[1] if money else habits.currency
    currency = {"€": "EUR", "£": "GBP", "$": "USD"}.get(currency, currency)
    if not energy and not habits.per_mwh and currency != "p":
        return ""
    per_mwh = energy[0] == "mwh" if energy else habits.per_mwh
    currency = currency.upper() if len(currency) == 3 and currency != "ore" else currency
    return f"{currency}/{'MWh' if per_mwh else 'kWh'}"
