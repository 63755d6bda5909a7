"""Flags that say how to read a recording."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from gridflock_recordings.regulation_signal import Signal, read_signal
from gridflock_recordings.times import DateOrder
from gridflock_runtime.errors import InputError
from gridflock_tools.commands._flags import seconds

DateOrderOption = Annotated[
    DateOrder | None, typer.Option(case_sensitive=False, help="How to read 01/02/2024.")
]


@dataclass
class SignalFile:
    signal: Annotated[Path | None, "FILE", "From -1 to 1; +1 asks for less consumption."] = None
    column: Annotated[str | None, "NAME", "The signal's column, by name or number."] = None
    scale: Annotated[
        float | None, "The value in the file that stands for +1. A negative one turns it over."
    ] = None
    step: Annotated[
        str | None, 'The time between rows, like "4s", in place of the file\'s own.'
    ] = None

    def read(self) -> Signal | None:
        if self.signal is None:
            return None
        if self.scale is not None and (self.scale == 0 or not math.isfinite(self.scale)):
            raise InputError(f"--scale {self.scale:g} will not do. Give what stands for +1.")
        step_s = None if self.step is None else seconds("--step", self.step, 0.01, 3600)
        return read_signal(self.signal, self.column, self.scale, step_s)
