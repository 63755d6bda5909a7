"""Set how a zone's plugs answer a falling frequency, on a running controller."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Annotated, Any, Literal

from gridflock_runtime.errors import InputError
from gridflock_tools.commands._controller import Zone
from gridflock_tools.commands._flags import optional_s
from gridflock_tools.output import Result

_NOT_SET = "No response is set. Start with: gridflock frequency set --nominal-hz 50"
_STOPPED = "The response is stopped. `gridflock frequency set` starts it again."
_MODEL_HELP = (
    'accurate, simplified, a machine like "inertia_s=4,droop_pu=0.04", or a transfer function '
    'like "-0.15,-0.02/1,1,0.5" with the highest power of s first.'
)


def _model(text: str) -> Any:
    try:
        if "/" in text:
            numerator, denominator = ([*map(float, part.split(","))] for part in text.split("/"))
            return {"numerator": numerator, "denominator": denominator}
        if "=" in text:
            pairs = (part.split("=") for part in text.split(","))
            return {name.strip(): float(value) for name, value in pairs}
    except ValueError:
        raise InputError(f"--model cannot be read. Give {_MODEL_HELP}") from None
    return text


@dataclass
class _Choices:
    nominal_hz: Annotated[int | None, "50 or 60."] = None
    preset: Annotated[str | None, "NAME", "nordic-ffr-{a,b,c}-{short,long}."] = None
    mode: Annotated[
        Literal["optimal", "threshold"] | None,
        "Shed as much as is short (the default), or everything at once.",
    ] = None
    dead_band_hz: Annotated[float | None, "The depth that arms plugs: 0.2, or 0.1 at 60 Hz."] = None
    recovered_hz: Annotated[
        float | None, "The depth that counts as recovered: half the dead band."
    ] = None
    model: Annotated[str | None, _MODEL_HELP] = None
    gain: Annotated[float | None, "The share of the fleet shed in 0.1 s for 1 pu short."] = None
    base_mw: Annotated[float | None, "The grid's size, which is 1 pu."] = None
    fleet_mw: Annotated[float | None, "The fleet that is planned."] = None
    sold_kw: Annotated[float | None, "What you have sold, which regulation may not also offer."] = (
        None
    )
    relay_delay: Annotated[str | None, "0.1s", "Assumed in the check of the gain."] = None
    slowest_relay: Annotated[
        str | None, "0.3s", "Plugs allow for relays this slow. Less answers faster."
    ] = None
    share_dual: Annotated[
        bool, "Homes average the dual variable through their collector during an event."
    ] = False
    hold: Annotated[str | None, "3min", "The shortest shed."] = None
    settle: Annotated[str | None, "30s", "How long a recovery must last."] = None
    spread: Annotated[str | None, "2min", "Plugs come back at random over this."] = None


def set_(choices: _Choices, zone: Zone) -> Result:
    """Set a zone's whole response. What is left out takes its default."""
    if choices.nominal_hz is None and choices.preset is None:
        raise InputError("the grid is not named. Give --nominal-hz 50 or 60, or a --preset.")
    body = asdict(choices) | {"model": choices.model and _model(choices.model)}
    # A controller of the first release refuses a field that it does not know, unless it is null.
    body["share_dual"] = choices.share_dual or None
    for duration in ("relay_delay", "slowest_relay", "hold", "settle", "spread"):
        body[f"{duration}_s"] = optional_s(body.pop(duration))
    return _response(zone.api.put(f"{zone.path}/frequency", body))


def status(zone: Zone) -> Result:
    """Show a zone's response, and the kW that stand ready."""
    return _response(zone.api.get(f"{zone.path}/frequency"))


def stop(zone: Zone) -> Result:
    """Take a zone's plugs out of frequency response."""
    return _response(zone.api.delete(f"{zone.path}/frequency"))


def _response(status: Mapping[str, Any]) -> Result:
    response = status["response"]
    warnings = [f"Warning: {text}" for text in status.get("warnings", ())]
    if response is None:
        return Result(status, [_NOT_SET])
    if not status["active"]:
        return Result(status, [_STOPPED, *warnings])
    lines = [
        f"{response['mode'].capitalize()} response on a {response['nominal_hz']} Hz grid, armed "
        f"under {status['armed_under_hz']:g} Hz and held for at least {response['hold_s']} s."
    ]
    if status["ready_kw"] is None:
        lines.append("Homes have not yet said how much stands ready.")
    else:
        lines.append(
            f"Ready: {status['ready_kw']:,.1f} kW in {status['plugs_ready']:,} plugs. "
            f"Plugs shed now: {status['plugs_shed']:,}."
        )
        if (status.get("min_homes") or 1) > 1:
            lines.append(f"A sum of fewer than {status['min_homes']} homes counts as 0.")
    if response["mode"] == "optimal":
        lines.append(
            f"Gain {status['gain_in_force']:.3g}: a loop gain of {status['loop_gain']:.3g}, "
            f"which must stay under {status['loop_gain_limit']:.3g}."
        )
        if response.get("share_dual"):
            lines.append("During an event, homes share the dual variable through their collector.")
    return Result(status, lines + warnings)


def events(zone: Zone) -> Result:
    """List a zone's frequency events, the newest first. --json adds each one's trace."""
    found = zone.api.get(f"{zone.path}/frequency/events")
    lines = [
        f"{zone.clock(event['start'])}  lowest {event['nadir_hz']:.3f} Hz  " + _shed(event)
        for event in found
    ]
    return Result({"events": found}, lines or ["No event has been reported."])


def _shed(event: Mapping[str, Any]) -> str:
    if not event["plugs_shed"] and event.get("min_homes", 1) > 1:
        return f"seen by {event['plugs']:,} plugs; fewer than {event['min_homes']} homes shed"
    text = f"{event['shed_kw']:,.1f} kW shed by {event['plugs_shed']:,} of {event['plugs']:,} plugs"
    after_s = event["shed_after_s"]
    return text if after_s is None else f"{text}, after {after_s:g} s on average"
