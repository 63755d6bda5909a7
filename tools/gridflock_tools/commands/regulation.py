"""Follow a grid operator's regulation signal with pumps and heaters."""

from collections.abc import Mapping
from datetime import UTC, timedelta
from typing import Annotated, Any

import typer

from gridflock_controller.services.regulation.documents import MAX_RECORDING_ROWS, MAX_RECORDING_S
from gridflock_runtime.errors import InputError
from gridflock_tools.commands._controller import ForceFlag, Zone
from gridflock_tools.commands._flags import seconds, within
from gridflock_tools.commands._recordings import SignalFile
from gridflock_tools.output import Result

_STATES = {
    "idle": "No capacity is on offer. To offer some: gridflock regulation start --capacity-kw N",
    "scheduled": "±{:,g} kW is on offer from a later time. Until then the loads run normally.",
    "no_signal": "±{:,g} kW is on offer, but there is no signal. The loads run normally.",
    "no_totals": "±{:,g} kW is on offer, but no totals come from the homes. They run normally.",
    "following": "Following the signal with ±{:,g} kW.",
}


def start(
    zone: Zone,
    file: SignalFile,
    capacity_kw: Annotated[float, "What ±1 stands for."],
    duration: Annotated[
        str | None, "--for", "Like 6h. By default, to the end of the file, or until stopped."
    ] = None,
    force: ForceFlag = False,
) -> Result:
    """Offer capacity, and follow the signal from MQTT, the API or a file."""
    within("--capacity-kw", capacity_kw, 0.001, 1e8)
    duration_s = None if duration is None else seconds("--for", duration, 1, 366 * 86400)
    recording = None
    if read := file.read():
        duration_s = duration_s or read.duration_s
        rows = max(int(read.times_s.searchsorted(duration_s)), 2)
        if rows > MAX_RECORDING_ROWS or read.times_s[rows - 1] > MAX_RECORDING_S:
            raise InputError(
                f"is over the limit of {MAX_RECORDING_ROWS:,} rows or {MAX_RECORDING_S // 86400} "
                "days. Play a part of it, as in --for 24h.",
                file=file.signal,
            )
        recording = {"times_s": read.times_s[:rows].tolist(), "values": read.values[:rows].tolist()}
        for note in read.notes:
            typer.echo(note, err=True)
    end = None
    if duration_s:
        end = (zone.now.astimezone(UTC) + timedelta(seconds=duration_s)).isoformat()
    view = zone.api.put(
        f"{zone.path}/regulation", {"capacity_kw": capacity_kw, "end": end, "force": force}
    )
    if recording:
        view = zone.api.put(f"{zone.path}/regulation/recording", recording)
    return _offer(view)


def status(zone: Zone) -> Result:
    """Show the target, the response, the state of charge and the score."""
    return _offer(zone.api.get(f"{zone.path}/regulation"))


def stop(zone: Zone) -> Result:
    """Withdraw the offer. Every load goes back to normal operation."""
    return _offer(zone.api.delete(f"{zone.path}/regulation"))


def _offer(view: Mapping[str, Any]) -> Result:
    lines = [_STATES[view["state"]].format(view["capacity_kw"])]
    if view["state"] == "following":
        lines.append(
            f"Target {view['target_kw']:+,.1f} kW, response {view['response_kw']:+,.1f} kW"
        )
    for kind in ("pumps", "heaters"):
        if fleet := view[kind]:
            lines.append(
                f"{kind.capitalize()}: {fleet['loads']:,}, "
                f"baseline {fleet['baseline_kw']:,.1f} kW, state of charge {fleet['charge']:+.2f}"
            )
    if (available_kw := view["available_kw"]) is not None:
        short = available_kw < (view["capacity_kw"] or 0)
        lines.append(
            f"The fleet can hold ±{available_kw:,.1f} kW{', less than is offered' * short}."
        )
    if score := view["score"]:
        lines.append("Score: " + ", ".join(f"{part} {value:.2f}" for part, value in score.items()))
    return Result(view, lines)
