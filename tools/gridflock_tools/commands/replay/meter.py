"""Decode a capture of a meter chip's serial line with the plug's own driver."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from gridflock_plug.meters.bl0942 import Bl0942
from gridflock_plug.meters.cse7766 import Cse7766
from gridflock_plug.meters.reading import Meter
from gridflock_recordings.capture import read_capture
from gridflock_runtime.errors import InputError
from gridflock_tools.output import Result


class Chip(StrEnum):
    BL0942 = "bl0942"
    CSE7766 = "cse7766"


_DRIVERS = {Chip.BL0942: Bl0942, Chip.CSE7766: Cse7766}


def _reading(meter: Meter) -> dict[str, float | None]:
    thousandths = {
        "voltage_v": meter.voltage_mv,
        "current_a": meter.current_ma,
        "power_w": meter.power_mw,
        "frequency_hz": meter.frequency_mhz,
    }
    return {name: None if n is None else n / 1000 for name, n in thousandths.items()}


def _decode(chip: Chip, streams: list[bytes]) -> tuple[list[dict[str, Any]], int]:
    """The readings and the number of impossible frames, from the stream that has most frames."""
    results = []
    for stream in streams:
        meter = _DRIVERS[chip]()
        readings = [_reading(meter) for byte in stream if meter.feed(byte)]
        results.append((readings, meter.rejected))
    return max(results, key=lambda result: (len(result[0]), result[1]))


def _line(reading: dict[str, Any]) -> str:
    hertz = "" if reading["frequency_hz"] is None else f"  {reading['frequency_hz']:.3f} Hz"
    return "{voltage_v:7.2f} V  {current_a:6.3f} A  {power_w:8.2f} W".format(**reading) + hertz


def command(
    file: Annotated[Path, typer.Argument(help="A serial capture, raw or as hex text.")],
    chip: Annotated[Chip, typer.Option(case_sensitive=False, help="The chip that sent it.")],
) -> Result:
    streams = read_capture(file)
    readings, rejected = _decode(chip, streams)
    for other in Chip if not readings and not rejected else ():
        if other is not chip and _decode(other, streams)[0]:
            raise InputError(f"holds frames of a {other.name}. Give --chip {other}.", file=file)
    lines = [_line(reading) for reading in readings]
    lines.append(f"Readings: {len(readings):,}. Impossible, with a valid checksum: {rejected:,}.")
    if not _DRIVERS[chip].has_frequency:
        lines.append(f"A {chip.name} gives no frequency, so its plug stays out of that service.")
    return Result({"readings": readings, "rejected": rejected}, lines)
