"""Quantities as people write them in flags and settings: "3.5 kW", "1h30m", "07:45-09:15"."""

import re
from collections.abc import Mapping

from gridflock_runtime.errors import InputError

_NUMBER = r"(\d{1,12}(?:[.,]\d{1,12})?|\.\d{1,12})"
_TERM = re.compile(_NUMBER + r"\s*([a-z]*)\s*")
_SECONDS = {
    "ms": 0.001,
    **dict.fromkeys(["s", "sec", "second", "seconds"], 1.0),
    **dict.fromkeys(["m", "min", "minute", "minutes"], 60.0),
    **dict.fromkeys(["h", "hr", "hour", "hours"], 3600.0),
    **dict.fromkeys(["d", "day", "days"], 86400.0),
}
_WATTS = {"w": 1.0, "kw": 1e3, "mw": 1e6}
_WATT_HOURS = {"wh": 1.0, "kwh": 1e3, "mwh": 1e6}


def _quantity(text: str, units: Mapping[str, float], kind: str, usual_unit: str) -> float:
    cleaned = text.strip().lower()
    terms = list(_TERM.finditer(cleaned[:200]))
    if not terms or "".join(term[0] for term in terms) != cleaned:
        raise InputError(f'"{text[:40]}" is not a {kind}. Write it like "3.5 {usual_unit}".')
    total = 0.0
    for term in terms:
        number, unit = term.groups()
        plain = number.replace(",", ".")
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", number):
            whole = number.replace(",", "")
            raise InputError(f'"{text}" could mean {plain} or {whole}. Write one of those.')
        if not unit and float(plain) != 0:
            raise InputError(f'"{text}" has no unit. Write "{plain} {usual_unit}".')
        if unit and unit not in units:
            raise InputError(f'"{text}" is not a {kind}. Write it like "{plain} {usual_unit}".')
        total += float(plain) * units.get(unit, 0.0)
    return total


def parse_duration_s(text: str) -> float:
    return _quantity(text, _SECONDS, "duration", "h")


def parse_power_w(text: str) -> float:
    return _quantity(text, _WATTS, "power", "kW")


def parse_energy_wh(text: str) -> float:
    return _quantity(text, _WATT_HOURS, "amount of energy", "kWh")


def parse_time_of_day_s(text: str) -> int:
    """Seconds since midnight of "07:45"; "24:00" is the end of the day."""
    match = re.fullmatch(r"(\d{1,2})[:.]([0-5]\d)", text.strip())
    seconds = int(match[1]) * 3600 + int(match[2]) * 60 if match else -1
    if not 0 <= seconds <= 86400:
        raise InputError(f'"{text[:40]}" is not a time of day. Write it like "07:45".')
    return seconds


def parse_window_s(text: str) -> tuple[int, int]:
    """Start and end of "07:45-09:15" in seconds since midnight; the end may lie in the next day."""
    parts = re.split(r"[-–]", text)
    if len(parts) != 2:
        raise InputError(f'"{text[:40]}" is not a window. Write it like "07:45-09:15".')
    start, end = map(parse_time_of_day_s, parts)
    if start == end:
        raise InputError(f'the window "{text}" is empty. Give it an end after its start.')
    return start, end if end > start else end + 86400


def format_duration(seconds: float) -> str:
    """Rounded down to a second, as `parse_duration_s` reads it: "1 h 30 min"."""
    minutes, rest_s = divmod(int(seconds + 1e-3), 60)
    parts = zip((*divmod(minutes, 60), rest_s), ("h", "min", "s"), strict=True)
    return " ".join(f"{count} {unit}" for count, unit in parts if count) or "0 s"
