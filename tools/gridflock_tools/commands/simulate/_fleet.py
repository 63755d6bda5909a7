"""The flags that describe a simulated fleet's size and weather."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from gridflock_recordings.weather import read_weather
from gridflock_runtime.arrays import Floats
from gridflock_runtime.errors import InputError
from gridflock_tools.commands._flags import within
from gridflock_tools.simulators.regulation.heaters import USUAL_OUTDOOR_C

LoadsOption = Annotated[int, (1, 5_000_000), "The size of the fleet."]


@dataclass
class Weather:
    weather: Annotated[Path | None, "FILE", "Outdoor temperatures, for the heaters."] = None
    weather_column: Annotated[str | None, "NAME", "The temperature's column."] = None
    date_order: Annotated[str | None, "dmy|mdy|ymd", "For the weather file's dates."] = None
    start: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%d", "%Y-%m-%dT%H:%M", "%Y-%m-%d %H:%M"],
            help="Where to begin in the weather file, on its own clock.",
        ),
    ] = None
    outdoor_c: Annotated[float, "The outdoor temperature, with no weather file."] = USUAL_OUTDOOR_C

    def read(self, duration_s: float) -> tuple[Floats, Floats]:
        """Seconds from the start, and temperatures."""
        if self.weather is None:
            if self.start or self.weather_column:
                raise InputError("--start and --weather-column need a file. Give --weather too.")
            return np.zeros(1), np.full(1, within("--outdoor-c", self.outdoor_c, -70, 60))
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise InputError("--date-order takes dmy, mdy or ymd.")
        start_s = self.start.replace(tzinfo=UTC).timestamp() if self.start else None
        recording = read_weather(self.weather, self.weather_column, self.date_order)
        return recording.span(start_s, duration_s)
