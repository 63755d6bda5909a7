"""Flags that several groups of commands share, and the check of a flag's range."""

from pathlib import Path
from typing import Annotated

from gridflock_runtime.errors import InputError
from gridflock_runtime.units import parse_duration_s

UPDATE_KEY = Path("~/.config/gridflock/update-key.pem")
UpdateKeyOption = Annotated[
    Path,
    "FILE",
    "$GRIDFLOCK_UPDATE_KEY",
    "The key that signs firmware releases. A plug takes no others.",
]
StickOption = Annotated[str | None, "The Zigbee stick's port. By default, the only one there is."]
TimezoneOption = Annotated[str | None, "By default, this machine's."]
WifiOption = Annotated[bool, "--wifi/--no-wifi", "Serve Wi-Fi plugs too."]
TracesOption = Annotated[
    list[Path] | None, "F", "A power recording, or a folder of them. May be repeated."
]
StartHoursOption = Annotated[
    Path | None, "FILE", "Each home's share of its starts in each hour of the day."
]


def within(flag: str, value: float, least: float, most: float) -> float:
    if not least <= value <= most:
        raise InputError(
            f"{flag} {value:.10g} is out of range. Give {least:,.10g} to {most:,.10g}."
        )
    return value


def seconds(flag: str, text: str, least: float, most: float) -> float:
    """A duration with its unit, or a plain number of seconds."""
    try:
        value = float(text)
    except ValueError:
        value = parse_duration_s(text)
    if not least <= value <= most:
        raise InputError(f"{flag} {text[:40]} is out of range. Give {least:g} s to {most:g} s.")
    return value


def optional_s(duration: str | None) -> float | None:
    return None if duration is None else parse_duration_s(duration)
