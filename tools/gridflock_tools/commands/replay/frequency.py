"""Play a recording of a grid's frequency to a plug that is first in line to shed."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from gridflock_controller.services.frequency.policy.response import PRESETS, chosen_response
from gridflock_plug.frequency.tuning import LINE
from gridflock_protocol.frequency.messages import BANDS
from gridflock_recordings.frequency import FrequencyRecording, FrequencyUnit, read_frequency
from gridflock_recordings.row_times import TimeUnit
from gridflock_runtime.errors import InputError
from gridflock_runtime.units import parse_duration_s
from gridflock_tools.commands._recordings import DateOrderOption
from gridflock_tools.output import OutOption, Result, SeedOption, write_csv, write_summary
from gridflock_tools.simulators.contingency.replay import Shed, replay

#: The lowest priority band has no length, so its plugs go the moment that they are armed.
_FIRST_IN_LINE = (0, 0, *[LINE] * (BANDS - 1))


def command(
    file: Annotated[Path, typer.Argument(help="A recording of the frequency.")],
    nominal_hz: Annotated[float | None, "50 or 60. Needed if the file does not show it."] = None,
    column: Annotated[str | None, "NAME", "The frequency's column, by name or number."] = None,
    unit: Annotated[
        FrequencyUnit | None, typer.Option(case_sensitive=False, help="The readings' unit.")
    ] = None,
    time_unit: Annotated[
        TimeUnit | None, typer.Option(case_sensitive=False, help="The unit of numeric times.")
    ] = None,
    interval: Annotated[str | None, "1s", "From row to row, in a file with no times."] = None,
    date_order: DateOrderOption = None,
    dead_band_hz: Annotated[
        float | None, "The depth that arms the plug: 0.2, or 0.1 at 60 Hz."
    ] = None,
    preset: Annotated[str | None, "NAME", f"One of {', '.join(PRESETS)}."] = None,
    seed: SeedOption = 0,
    out: OutOption = None,
) -> Result:
    if nominal_hz not in (None, 50, 60):
        raise InputError(f"no grid runs at {nominal_hz:g} Hz. Give --nominal-hz 50 or 60.")
    recording = read_frequency(
        file,
        int(nominal_hz) if nominal_hz else None,
        column=column,
        unit=unit,
        time_unit=time_unit,
        interval_s=parse_duration_s(interval) if interval else None,
        date_order=date_order,
    )
    response = chosen_response(
        {"preset": preset, "nominal_hz": recording.nominal_hz, "dead_band_hz": dead_band_hz}
    )
    sheds = replay(recording, response.for_plugs(_FIRST_IN_LINE).tuning(0), seed)
    believed = recording.believed_hertz
    lowest = int(np.nanargmin(believed))
    valid = int(np.count_nonzero(~np.isnan(believed)))
    fields = {
        "nadir_hz": round(believed[lowest], 4),
        "nadir_at_s": round(recording.seconds[lowest], 3),
        "events": [asdict(shed) for shed in sheds],
        "nominal_hz": recording.nominal_hz,
        "duration_s": round(recording.seconds[-1], 3),
        "valid_readings": valid,
        "invalid_readings": len(believed) - valid,
    }
    armed_hz = recording.nominal_hz - response.depth_hz
    lines = [
        f"{file}: {valid:,} valid readings of {recording.name!r} over "
        f"{fields['duration_s']:,.0f} s, read as {recording.unit}; "
        f"{len(believed) - valid:,} missing, wild or with the mains dead",
        f"Lowest {fields['nadir_hz']:.3f} Hz, at {fields['nadir_at_s']:,.1f} s. "
        f"The plug arms under {armed_hz:g} Hz.",
        *(map(_sentence, sheds) if sheds else ["Nothing was switched."]),
    ]
    if out:
        write_summary(out, fields)
        _write_report(out, recording, sheds, armed_hz, lines)
    return Result(fields, lines)


def _sentence(shed: Shed) -> str:
    if shed.restored_at_s is None:
        return f"Shed at {shed.shed_at_s:,.1f} s, and still off at the last valid reading."
    return f"Shed at {shed.shed_at_s:,.1f} s, restored at {shed.restored_at_s:,.1f} s."


def _write_report(
    out: Path, recording: FrequencyRecording, sheds: list[Shed], armed_hz: float, lines: list[str]
) -> None:
    from gridflock_tools.report import GREY, ORANGE, Report  # Plotting is slow to import.

    write_csv(
        out / "events.csv",
        ["shed_at_s", "restored_at_s"],
        ((shed.shed_at_s, shed.restored_at_s) for shed in sheds),
    )
    report = Report(f"Frequency replay: {recording.path.name}")
    for line in lines[:50]:
        report.text(line)
    with report.plot("Frequency", "seconds from the first row", "Hz") as axes:
        axes.plot(recording.seconds, recording.believed_hertz, linewidth=1, label="valid readings")
        axes.axhline(armed_hz, color=GREY, linestyle="--", label="dead band")
        for number, shed in enumerate(sheds):
            end_s = shed.restored_at_s or recording.seconds[-1]
            label = None if number else "relay open"
            axes.axvspan(shed.shed_at_s, end_s, color=ORANGE, alpha=0.2, label=label)
    report.write(out)
