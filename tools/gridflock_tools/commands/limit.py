"""Limit the homes of a contract group, within their contract."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import typer

from gridflock_protocol.limit.curve import parse_curve
from gridflock_runtime.errors import InputError
from gridflock_runtime.names import checked_name
from gridflock_runtime.units import format_duration, parse_duration_s, parse_power_w
from gridflock_tools.commands._controller import DayOption, ForceFlag, Zone
from gridflock_tools.commands._flags import optional_s
from gridflock_tools.output import Result

GroupArgument = Annotated[
    str, typer.Argument(callback=checked_name, help="The name of the contract group.")
]


def curve(
    zone: Zone,
    group: GroupArgument,
    curve: Annotated[str, typer.Argument(help="Like 1kW:2h,3kW:4h,9kW:18h.")],
) -> Result:
    """Make a contract group, or change its service curve."""
    found = zone.api.put(f"{zone.path}/contracts/{group}", {"curve": str(parse_curve(curve))})
    return Result(found, _describe(zone, found))


def set_(
    zone: Zone,
    group: GroupArgument,
    limit: Annotated[str, typer.Argument(help="For each home, like 3kW.")],
    duration: Annotated[str | None, "--for", "From now, like 2h."] = None,
    window: Annotated[str | None, "HH:MM-HH:MM", "In the zone's own time."] = None,
    day: DayOption = None,
    at_least: Annotated[
        str | None, "How long it will not be lowered. By default, all its time."
    ] = None,
    force: ForceFlag = False,
) -> Result:
    """Limit each home of a group, now or in a window. Refused if it would break their contract."""
    request: dict[str, Any] = {"limit_kw": parse_power_w(limit) / 1000, "force": force}
    if duration and not (window or day):
        request["duration_s"] = parse_duration_s(duration)
    elif window and not duration:
        request |= zone.window(window, day)
    else:
        raise InputError("a limit needs one end. Give either --for 2h or --window 17:00-19:00.")
    if at_least is not None:
        request["at_least_s"] = parse_duration_s(at_least)
    found = zone.api.post(f"{zone.path}/contracts/{group}/limits", request)
    return Result(found, _describe(zone, found))


def lift(zone: Zone, group: GroupArgument) -> Result:
    """End a group's limit now, and cancel those that are planned."""
    found = zone.api.delete(f"{zone.path}/contracts/{group}/limits")
    return Result(found, _describe(zone, found))


def list_(zone: Zone) -> Result:
    """List the contract groups, with their limits and the energy that they are owed."""
    groups = zone.api.get(f"{zone.path}/contracts")
    none = ["No contract groups yet. Make one with `gridflock limit curve`."]
    return Result({"groups": groups}, _describe(zone, *groups) if groups else none)


def _limit(kw: float | None) -> str:
    return "no limit" if kw is None else f"{kw:g} kW"


def _describe(zone: Zone, *groups: Mapping[str, Any]) -> Iterator[str]:
    timezone = zone.about["timezone"]
    for group in groups:
        now = f"{_limit(group['limit_kw'])} now"
        if group.get("delivery") == "not_sent":
            now = f"{_limit(group['wanted_kw'])} NOT YET SENT, so homes have {now}"
        elif group.get("delivery") == "in_doubt":
            now = f"{_limit(group['wanted_kw'])} sent, but homes MAY BE REFUSING it"
        period_s, owed_kwh = group["guaranteed"][-1]
        yield (
            f"{group['group']} ({group['curve']}): {now}; "
            f"{owed_kwh:.1f} kWh owed in the next {format_duration(period_s)}"
        )
        for limit in group["limits"]:
            moments = limit["start"], limit["end"], limit["promised_until"]
            start, end, promised = map(zone.clock, moments)
            promise = f", no lower until {promised}" if promised != start else ""
            yield f"  {limit['limit_kw']:g} kW from {start} to {end} {timezone}{promise}"
    for warning in groups[0].get("warnings", ()):
        yield f"Warning: {warning}"


def headroom(
    zone: Zone,
    group: GroupArgument,
    limit: Annotated[str | None, "How long may a cut to this last?"] = None,
    duration: Annotated[str | None, "--for", "How deep may a cut of this length go?"] = None,
) -> Result:
    """Say how deep and how long a cut a group's contract still allows."""
    found = zone.api.get(
        f"{zone.path}/contracts/{group}/headroom",
        limit_kw=None if limit is None else parse_power_w(limit) / 1000,
        duration_s=optional_s(duration),
    )
    lines = []
    for cut in found["cuts"]:
        allowed = cut["duration_s"] and f"for {format_duration(cut['duration_s'])}"
        lines.append(f"{cut['limit_kw']:g} kW {allowed or 'is not allowed now'}")
    return Result(found, lines or ["This curve has one power, and allows no cut."])
