"""Play a recording of a grid's frequency to a plug that is first in line to shed."""

import random
from dataclasses import asdict, astuple, dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from gridflock_controller.services.frequency.policy.response import PRESETS, chosen_response
from gridflock_plug.core.uptime import TICKS_MASK
from gridflock_plug.frequency.responder import Responder
from gridflock_plug.frequency.tuning import LINE, Tuning
from gridflock_protocol.frequency.messages import BANDS
from gridflock_recordings.frequency import FrequencyRecording, FrequencyUnit, read_frequency
from gridflock_recordings.row_times import TimeUnit
from gridflock_runtime.errors import InputError
from gridflock_runtime.units import parse_duration_s
from gridflock_tools.commands._recordings import DateOrderOption
from gridflock_tools.output import OutOption, Result, SeedOption, write_csv, write_summary

#: The lowest priority band has no length, so its plugs go the moment that they are armed.
_FIRST_IN_LINE = (0, 0, *[LINE] * (BANDS - 1))
#: The estimator forgets in well under this, so an idle plug need not see earlier readings.
_LEAD_IN_S = 60


@dataclass
class Shed:
    shed_at_s: float
    restored_at_s: float | None = None


def _replay(recording: FrequencyRecording, tuning: Tuning, seed: int) -> list[Shed]:
    """Rows with no valid reading are left out: with the mains dead, the plug is dead too."""
    valid = ~np.isnan(recording.hertz)
    seconds = recording.seconds[valid]
    readings_mhz = np.round(recording.hertz[valid] * 1000).astype(int)
    low_s = seconds[readings_mhz < tuning.nominal_hz * 1000 - tuning.dead_band_mhz]
    next_low_s = np.r_[low_s, np.inf][np.searchsorted(low_s, seconds)]
    # The reading after a low one is always given, since it shows that one to have been wild.
    needed = (next_low_s - seconds <= _LEAD_IN_S) | np.r_[False, np.isin(seconds[:-1], low_s)]
    responder = Responder(tuning, 0, random.Random(seed).getrandbits)
    sheds: list[Shed] = []
    awaits_recovery = False
    rows = zip(seconds.tolist(), readings_mhz.tolist(), needed.tolist(), strict=True)
    for time_s, reading_mhz, is_needed in rows:
        if not (is_needed or responder.in_event or awaits_recovery):
            continue
        was_shed = responder.shed
        responder.read(round(time_s * 1000) & TICKS_MASK, reading_mhz)
        awaits_recovery = responder.deviation_mhz < -tuning.recovered_mhz
        if responder.shed and not was_shed:
            sheds.append(Shed(round(time_s, 3)))
        elif was_shed and not responder.shed:
            sheds[-1].restored_at_s = round(time_s, 3)
    return sheds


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
    sheds = _replay(recording, response.for_plugs(_FIRST_IN_LINE).tuning(0), seed)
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

    write_csv(out / "events.csv", ["shed_at_s", "restored_at_s"], map(astuple, sheds))
    report = Report(f"Frequency replay: {recording.path.name}")
    report.text(*lines[:50])
    with report.plot("Frequency", "seconds from the first row", "Hz") as axes:
        axes.plot(recording.seconds, recording.believed_hertz, linewidth=1, label="valid readings")
        axes.axhline(armed_hz, color=GREY, linestyle="--", label="dead band")
        for number, shed in enumerate(sheds):
            end_s = shed.restored_at_s or recording.seconds[-1]
            label = None if number else "relay open"
            axes.axvspan(shed.shed_at_s, end_s, color=ORANGE, alpha=0.2, label=label)
    report.write(out)
