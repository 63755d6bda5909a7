"""What one cell looks like: missing, a number, a time or text."""

import re
import unicodedata
from enum import Enum, auto

from gridflock_recordings.spellings import parse_spelling, split_range

_MISSING = re.compile(
    r"|[-–—?.]{1,3}|[-+]?(nan|inf|infinity)|na|nat|n/[ae]|n\.a\.?|null|none|nil|missing|\\n|<na>"
    r"|unavailable|unknown|undefined|#(n/a|nv|div/0!|value!|wert!|ref!|num!|name\?|null!)"
)
_UNIT = r"(?:[kmµ]?(?:w|wh|hz|v|va|a)|watts?|kilowatts?|°\s?[cf]?|deg ?[cf]|%|pu|ms|s|min|h)"
_MONEY = r"(?:[€£$]|eur|gbp|usd|[nsd][oek]k|chf|ct?|p|pence|cents?|ore)(?:\s?/\s?[km]wh)?"
UNIT = re.compile(f"{_UNIT}|{_MONEY}", re.I)
NUMBER = re.compile(
    r"(?P<sign>[-+−–]?)\s?[€£$]?\s?"
    r"(?P<digits>(?:\d{1,3}(?:[ '’]\d{3})+|\d+|(?=[.,]\d))(?:[.,]\d*)*)"
    rf"(?P<exponent>e[-+]?\d{{1,3}})?\s?(?P<unit>{_UNIT}|{_MONEY})?",
    re.I,
)


class Kind(Enum):
    MISSING = auto()
    NUMBER = auto()
    TIME = auto()
    TEXT = auto()


def fold(text: str) -> str:
    """Lower case with no accents and single spaces, for comparing names."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ø", "o"))
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


def plain(cell: str) -> str:
    """Full-width digits and no-break spaces as their ASCII twins."""
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell)


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell.lower()) is not None


def kind_of(cell: str) -> Kind:
    cell = plain(cell)
    if is_missing(cell):
        return Kind.MISSING
    if len(cell) > 100:
        return Kind.TEXT
    if parse_spelling(split_range(cell)[0]):
        return Kind.TIME
    return Kind.NUMBER if NUMBER.fullmatch(cell) else Kind.TEXT


def quoted(cell: str) -> str:
    """A cell as a message shows it: short, and with nothing that a terminal would act on."""
    shown = "".join(c if c.isprintable() else "?" for c in cell[:60])
    return f'"{shown}…"' if len(cell) > 60 else f'"{shown}"'
