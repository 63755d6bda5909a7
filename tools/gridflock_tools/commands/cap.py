"""Cap the load of a zone's washers, dishwashers and dryers, on a running controller."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from gridflock_runtime.errors import InputError
from gridflock_tools.commands._controller import DayOption, ForceFlag, PastFlag, Zone
from gridflock_tools.commands._flags import optional_s
from gridflock_tools.output import Result


def add(
    zone: Zone,
    cap_kw: Annotated[float, "The most that they may draw."],
    window: Annotated[str, "HH:MM-HH:MM", "In the zone's own time."],
    day: DayOption = None,
    epsilon: Annotated[float, "The risk of exceeding it in a minute."] = 0.1,
    q: Annotated[float | None, "The share of starts that ask."] = None,
    max_delay: Annotated[str | None, 'How long households let a start wait, like "3h".'] = None,
    bucket_kwh: Annotated[float | None, "Energy allowed above the cap."] = None,
    policy: Literal["default", "paper"] = "default",
    check: Annotated[bool, "Schedule nothing."] = False,
    force: ForceFlag = False,
) -> Result:
    """Schedule a cap, or with --check only ask whether it could be kept."""
    request = {
        **zone.window(window, day),
        "cap_kw": cap_kw,
        "epsilon": epsilon,
        "ask_probability": q,
        "max_delay_s": optional_s(max_delay),
        "bucket_kwh": bucket_kwh,
        "policy": policy,
        "force": force,
    }
    if check:
        found = zone.api.post(f"{zone.path}/cap-checks", request)
        return Result(found, [found["message"]])
    cap = zone.api.post(f"{zone.path}/caps", request)
    found = cap["feasibility"]
    lines = [_describe(zone, cap), found["message"]]
    if found["feasible"] is False:
        lines.append(f"It stands all the same. To withdraw it: gridflock cap cancel {cap['id']}")
    return Result(cap, lines)


def list_(zone: Zone, past: PastFlag = False) -> Result:
    """List a zone's caps, and say what is happening under them now."""
    status = zone.about["services"]["admission"]["status"]
    caps = zone.api.get(f"{zone.path}/caps")
    caps = [cap for cap in caps if past or cap["state"] in ("scheduled", "active")]
    lines = [_describe(zone, cap) + _verdict(cap) for cap in caps] or ["No caps."]
    if decision := status["decision"]:
        chances = ", ".join(
            f"{name} {_percent(p)}" for name, p in decision["start_probability"].items()
        )
        lines.append(
            f"Now: about {decision['expected_kw']:.1f} kW, and "
            f"{decision['expected_waiting']:.0f} starts waiting. Chance to start: {chances}."
        )
        if status["load_kw"] is not None:
            lines.append(f"Last measured: {status['load_kw']:.1f} kW.")
    return Result({"caps": caps, "status": status}, lines)


def cancel(
    zone: Zone, cap: Annotated[str, typer.Argument(help="Its id, from `cap list`.")]
) -> Result:
    """Cancel a cap. Starts that it has held are let go at a pace that makes no new peak."""
    cancelled = zone.api.delete(zone.api.zone_path(zone.about["name"], "caps", cap))
    return Result(cancelled, [_describe(zone, cancelled)])


def _percent(chance: float) -> str:
    return "under 1%" if 0 < chance < 0.01 else f"{chance:.0%}"


def _verdict(cap: Mapping[str, Any]) -> str:
    if cap["state"] == "active" and cap.get("delivery", "sent") != "sent":
        return "  NOT REACHING THE HOMES; `gridflock zones` says why"
    if (found := cap["feasibility"])["feasible"] is None:
        return "  being assessed" if cap["state"] in ("scheduled", "active") else ""
    return "" if found["feasible"] else f"  cannot be kept; {found['lowest_cap_kw']:g} kW can"


def _describe(zone: Zone, cap: Mapping[str, Any]) -> str:
    return (
        f"{cap['id']}  {cap['state']:9}  {cap['cap_kw']:g} kW, ε = {cap['epsilon']:g}, "
        f"{zone.clock(cap['start'])} to {zone.local(cap['end']):%H:%M} {zone.about['timezone']}"
    )


def forecast(
    zone: Zone,
    traces: Annotated[list[Path] | None, "F", "Recordings of typical cycles."] = None,
    start_hours: Annotated[Path | None, "FILE", "Starts by hour of the zone's day."] = None,
    starts_per_day: Annotated[float | None, (0.01, 1e7), "In the whole zone."] = None,
) -> Result:
    """Show the load that the controller expects, or give it a first forecast from recordings."""
    offset = zone.now.utcoffset()
    offset_s = int(offset.total_seconds()) if offset else 0
    if traces and start_hours and starts_per_day:
        # Slow to import, and no other of these commands needs them.
        from gridflock_controller.zones.demand import Prior
        from gridflock_recordings.start_hours import read_start_hours
        from gridflock_tools.simulators.traces import load_cycles

        cycles = [(cycle.appliance, cycle.minute_kw) for cycle in load_cycles(traces)]
        shares = read_start_hours(start_hours)
        prior = Prior.from_cycles(cycles, shares, starts_per_day, utc_offset_s=offset_s)
        expected = zone.api.put(f"{zone.path}/prior", prior.model_dump())
    elif traces or start_hours or starts_per_day:
        raise InputError("a forecast needs all of --traces, --start-hours and --starts-per-day.")
    else:
        expected = zone.api.get(f"{zone.path}/forecast")
    kw, shift = expected["uncontrolled_kw"], offset_s // 60
    lines = [f"{expected['starts_per_day']:.0f} starts a day. Highest expected load by hour:"]
    for hour in range(24):
        peak_kw = max(kw[(60 * hour + minute - shift) % 1440] for minute in range(60))
        lines.append(f"  {hour:02}:00  {peak_kw:9.1f} kW")
    return Result(expected, lines)
