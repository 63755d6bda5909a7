"""Follow a grid operator's regulation signal with pumps and heaters."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any

import typer

from gridflock_controller.services.regulation.documents import MAX_RECORDING_ROWS, MAX_RECORDING_S
from gridflock_runtime.errors import InputError
from gridflock_tools.commands._controller import DayOption, ForceFlag, Zone
from gridflock_tools.commands._flags import seconds, within
from gridflock_tools.commands._recordings import SignalFile
from gridflock_tools.output import Result

_STATES = {
    "idle": "No capacity is on offer. To offer some: gridflock regulation start --capacity-kw N",
    "scheduled": "±{:,g} kW is on offer from a later time. Until then the loads run normally.",
    "no_signal": "±{:,g} kW is on offer, but there is no signal. The loads run normally.",
    "no_totals": "±{:,g} kW is on offer, but no totals come from the homes. They run normally.",
    "following": "Following the signal with ±{:,g} kW.",
    "backed_off": "±{:,g} kW is on offer, but tracking has failed. The loads run normally for now.",
}
_LISTED = 5


def start(
    zone: Zone,
    file: SignalFile,
    capacity_kw: Annotated[float, "What ±1 stands for."],
    duration: Annotated[
        str | None, "--for", "Like 6h. By default, to the end of the file, or until stopped."
    ] = None,
    window: Annotated[
        str | None, "HH:MM-HH:MM", "Book it for then, in the zone's own time, beside other offers."
    ] = None,
    day: DayOption = None,
    force: ForceFlag = False,
) -> Result:
    """Offer capacity, and follow the signal from MQTT, the API or a file."""
    within("--capacity-kw", capacity_kw, 0.001, 1e8)
    duration_s = None if duration is None else seconds("--for", duration, 1, 366 * 86400)
    if window and duration:
        raise InputError("--window and --for both give an end. Leave one out.")
    if day and not window:
        raise InputError("--day needs a time of day. Give --window too.")
    times: dict[str, str | None] = {**zone.window(window, day)} if window else {"end": None}
    if file.signal and (begins := times.get("start")) and datetime.fromisoformat(begins) > zone.now:
        raise InputError("--signal is played from now. Book the later --window without it.")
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
    if duration_s and not window:
        times["end"] = (zone.now.astimezone(UTC) + timedelta(seconds=duration_s)).isoformat()
    view = zone.api.put(
        f"{zone.path}/regulation", {"capacity_kw": capacity_kw, **times, "force": force}
    )
    if recording:
        view |= zone.api.put(f"{zone.path}/regulation/recording", recording)
    return _offer(zone, view)


def status(zone: Zone) -> Result:
    """Show the target, the response, the state of charge, the score and the measured delay."""
    return _offer(zone, zone.api.get(f"{zone.path}/regulation"))


def list_(zone: Zone) -> Result:
    """List the offers that have not ended, the planned ones among them."""
    offers = zone.api.get(f"{zone.path}/regulation/offers")
    return Result(
        {"offers": offers}, [_describe(zone, offer) for offer in offers] or ["No offers."]
    )


def cancel(
    zone: Zone, offer: Annotated[str, typer.Argument(help="Its id, from `regulation list`.")]
) -> Result:
    """Withdraw one offer, and leave the others."""
    path = zone.api.zone_path(zone.about["name"], "regulation", "offers", offer)
    return _offer(zone, zone.api.delete(path))


def stop(zone: Zone) -> Result:
    """Withdraw every offer. Every load goes back to normal operation."""
    return _offer(zone, zone.api.delete(f"{zone.path}/regulation"))


def _describe(zone: Zone, offer: Mapping[str, Any]) -> str:
    until = f"to {zone.clock(offer['end'])}" if offer["end"] else "until it is withdrawn"
    planned = "" if offer["source"] == "operator" else f", from {offer['source']}"
    return (
        f"{offer['id']}  {offer['state']:9}  ±{offer['capacity_kw']:,g} kW, "
        f"{zone.clock(offer['start'])} {until}{planned}"
    )


def _offer(zone: Zone, view: Mapping[str, Any]) -> Result:
    lines = [_STATES[view["state"]].format(view["capacity_kw"])]
    if view["state"] == "following":
        doubt = f" ± {kw:,.1f}" if (kw := view.get("response_doubt_kw")) else ""
        lines.append(
            f"Target {view['target_kw']:+,.1f} kW, response {view['response_kw']:+,.1f}{doubt} kW"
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
    if delay_s := view.get("measured_delay_s"):
        lines.append(f"A call shows in the totals after {delay_s:.0f} s, as measured.")
    offers = view.get("offers", [])
    lines += [_describe(zone, offer) for offer in offers[:_LISTED]]
    if len(offers) > _LISTED:
        lines.append(f"And {len(offers) - _LISTED} more: gridflock regulation list")
    if replaced := view.get("replaced"):
        lines.append(f"It has taken the place of: {', '.join(replaced)}")
    return Result(view, lines + [f"Warning: {text}" for text in view.get("warnings", [])])
