"""The ways in which dates and times are written, and where each keeps its digits."""

import re
from dataclasses import dataclass
from functools import lru_cache

_MONTH_NAMES = [
    "jan|jän|ene|gen",
    "feb|fév|fev",
    "mar|mär|mrz|mrt|maa",
    "apr|avr|abr",
    "may|mai|mei|maj|mag",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aoû|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|déc|dic|des",
]
# Abbreviations that name two zones (IST, CST, AST) are left out, and so are refused.
_ZONE_HOURS = {
    **dict.fromkeys(["z", "utc", "gmt", "wet"], 0),
    **dict.fromkeys(["bst", "west", "cet", "mez"], 1),
    **dict.fromkeys(["cest", "mesz", "eet"], 2),
    "eest": 3,
    "aest": 10,
    "aedt": 11,
    "edt": -4,
    "est": -5,
    "cdt": -5,
    "mdt": -6,
    "mst": -7,
    "pdt": -7,
    "pst": -8,
}

_WEEKDAY = r"(?:[^\W\d]{2,10}\.?,? )??"
_NAME = rf"(?P<name>(?:{'|'.join(_MONTH_NAMES)})[^\W\d]{{0,7}})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DATES = [
    r"(?P<year>\d{4})[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)[.日]?",
    rf"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?{_YEAR}\.?",
    rf"{_DAY}[-/ ]?{_NAME},?[-/ ]?{_YEAR}",
    rf"{_NAME}[-/ ]{_DAY},?[-/ ]{_YEAR}",
    rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}",
]
_FRACTION = r"(?:[.,:](?P<fraction>\d{1,9})\d*)?"
_HALF = r"(?: ?(?P<half>[ap])\.? ?m\.?| uhr)?"
_CLOCK = rf"(?P<hour>\d\d?):(?P<minute>\d\d?)(?::(?P<sec>\d\d?){_FRACTION})?{_HALF}"
_DATED_CLOCK = (
    rf"(?P<hour>\d\d?)(?:[-:.h]?(?P<minute>\d\d)(?:[-:.]?(?P<sec>\d\d){_FRACTION})?)?{_HALF}"
)
_ZONE = (
    rf"(?: ?\(?(?P<zone>{'|'.join(_ZONE_HOURS)})?"
    r"(?: ?(?P<sign>[-+])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?)?\)?"
    r"(?(sign)(?: [a-z]{3,4}| ?\([^()]*\)|\[[^\[\]]*\])?))"
)
_JOINT = r"(?:t|_|:|,? |, ?| at | um | klo? )"
_PATTERNS = [
    re.compile(pattern)
    for pattern in [
        *(f"{_WEEKDAY}{date}(?:{_JOINT}{_CLOCK}{_ZONE})?" for date in _DATES),
        _CLOCK + _ZONE,
        *(f"{_WEEKDAY}{date}{_JOINT}{_DATED_CLOCK}{_ZONE}" for date in _DATES),
        *(f"{_CLOCK},? {date}" for date in _DATES),
        rf"(?P<year>\d{{4}})(?P<month>\d\d)(?P<day>\d\d)[t _:-]{_DATED_CLOCK}{_ZONE}",
        rf"{_WEEKDAY}{_NAME} +{_DAY} {_CLOCK}{_ZONE} (?P<year>\d{{4}})",
    ]
]
_DIGIT_FIELDS = {
    *("year", "month", "day", "first", "second"),
    *("hour", "minute", "sec", "fraction", "zone_hour", "zone_minute"),
}
ZEROED = str.maketrans("123456789", "0" * 9)


@dataclass(frozen=True)
class Spelling:
    """`first` and `second` are a day and a month whose order the spelling does not tell."""

    digits: dict[str, tuple[int, int]]
    named_month: int | None
    date_mark: str | None
    half_day: str | None
    zone_hours: int | None
    zone_sign: int

    @property
    def has_date(self) -> bool:
        return "year" in self.digits

    @property
    def has_clock(self) -> bool:
        return "hour" in self.digits


def parse_spelling(cell: str) -> Spelling | None:
    return _parse_shape(cell.translate(ZEROED)) if len(cell) <= 100 else None


@lru_cache(maxsize=4096)
def _parse_shape(shape: str) -> Spelling | None:
    lowered = shape.lower()
    match = next(filter(None, (pattern.fullmatch(lowered) for pattern in _PATTERNS)), None)
    if match is None or len(lowered) != len(shape) or re.search(r"[^\D0]", shape):
        return None
    parts = {name: text for name, text in match.groupdict().items() if text}
    months = (n for n, names in enumerate(_MONTH_NAMES, 1) if re.match(names, parts["name"]))
    return Spelling(
        digits={name: match.span(name) for name in parts.keys() & _DIGIT_FIELDS},
        named_month=next(months) if "name" in parts else None,
        date_mark=parts.get("mark"),
        half_day=parts.get("half"),
        zone_hours=0 if "sign" in parts else _ZONE_HOURS.get(parts.get("zone", "")),
        zone_sign=-1 if parts.get("sign") == "-" else 1,
    )


def split_range(cell: str) -> tuple[str, str]:
    """Both ends of "a - b". A cell that is no range is its own start and end."""
    ends = re.split(r" [-–] |–", cell)
    if len(ends) == 1 and re.fullmatch(r"\d\d:\d\d-\d\d:\d\d", cell):
        ends = cell.split("-")
    if len(ends) != 2:
        return cell, cell
    start, end = ends
    first, last = parse_spelling(start), parse_spelling(end)
    if not first or not last:
        return cell, cell
    if first.has_date and not last.has_date:
        if not first.has_clock:
            return (f"{start} {end}",) * 2
        end = start[: first.digits["hour"][0]] + end
    return start, end
