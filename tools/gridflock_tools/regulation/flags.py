"""The flags that regulation's commands share. Importing it needs no simulator."""

import math
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from numpy.typing import NDArray

from gridflock_recordings.regulation_signal import Signal, read_signal
from gridflock_recordings.weather import read_weather
from gridflock_runtime.errors import InputError
from gridflock_runtime.units import parse_duration_s

MAX_LOADS = 5_000_000
MAX_HOURS = 62 * 24

LoadsOption = Annotated[int, typer.Option(min=1, max=MAX_LOADS, help="The size of the fleet.")]
SignalOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="From -1 to 1; +1 asks for less consumption.")
]
ColumnOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="The signal's column, by name or number.")
]
ScaleOption = Annotated[
    float | None,
    typer.Option(help="The value in the file that stands for +1. A negative one turns it over."),
]
StepOption = Annotated[
    str | None, typer.Option(help='The time between rows, like "4s", in place of the file\'s own.')
]
WeatherOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Outdoor temperatures, for the heaters.")
]
WeatherColumnOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="The temperature's column.")
]
StartOption = Annotated[
    datetime | None,
    typer.Option(
        formats=["%Y-%m-%d", "%Y-%m-%dT%H:%M", "%Y-%m-%d %H:%M"],
        help="Where to begin in the weather file, on its own clock.",
    ),
]
DateOrderOption = Annotated[
    str | None, typer.Option(metavar="dmy|mdy|ymd", help="For the weather file's dates.")
]
OutdoorOption = Annotated[
    float, typer.Option("--outdoor-c", help="The outdoor temperature, with no weather file.")
]


def within(flag: str, value: float, least: float, most: float) -> float:
    if not least <= value <= most:
        raise InputError(f"{flag} {value:g} is out of range. Give {least:g} to {most:g}.")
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


def signal_from(path: Path, column: str | None, scale: float | None, step: str | None) -> Signal:
    if scale is not None and (scale == 0 or not math.isfinite(scale)):
        raise InputError(f"--scale {scale:g} will not do. Give the value that stands for +1.")
    step_s = None if step is None else seconds("--step", step, 0.01, 3600)
    return read_signal(path, column, scale, step_s)


def weather_from(
    path: Path | None,
    column: str | None,
    date_order: str | None,
    start: datetime | None,
    outdoor_c: float,
    duration_s: float,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Seconds from the start, and temperatures."""
    if path is None:
        if start or column:
            raise InputError("--start and --weather-column need a file. Give --weather too.")
        return np.zeros(1), np.full(1, within("--outdoor-c", outdoor_c, -70, 60))
    if date_order not in (None, "dmy", "mdy", "ymd"):
        raise InputError("--date-order takes dmy, mdy or ymd.")
    start_s = start.replace(tzinfo=UTC).timestamp() if start else None
    return read_weather(path, column, date_order).span(start_s, duration_s)
