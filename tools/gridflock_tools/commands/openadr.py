"""See the utility's OpenADR events, and opt in or out."""

from typing import Annotated, Any, Literal

import typer

from gridflock_tools.commands._controller import PastFlag, Zone
from gridflock_tools.output import Result


def events(zone: Zone, past: PastFlag = False) -> Result:
    """List the utility's events, and what each has become."""
    status = zone.about["services"]["openadr"]["status"]
    listed = zone.api.get(f"{zone.path}/openadr/events")
    listed = [e for e in listed if past or e["state"] in ("scheduled", "active", "unusable")]
    lines = [_describe(zone, event) for event in listed] or ["No events."]
    if not status["configured"]:
        lines.append("The zone has no utility: see [zones.ZONE.openadr] in the manual.")
    elif status["problem"]:
        lines.append(f"The utility's server: {status['problem']}.")
    return Result({"events": listed, "status": status}, lines)


def opt(
    zone: Zone,
    choice: Annotated[Literal["in", "out"], typer.Argument()],
    event: Annotated[str, typer.Argument(help="Its id, from `openadr events`.")],
) -> Result:
    """Opt out of one of the utility's events, or back in. The utility is told."""
    request = {"event": event, "opted_in": choice == "in"}
    changed = zone.api.post(f"{zone.path}/openadr/opts", request)
    return Result(changed, [_describe(zone, changed)])


def _describe(zone: Zone, event: dict[str, Any]) -> str:
    times = (zone.clock(event[key]) for key in ("start", "end") if event[key])
    words = [
        event["state"],
        " to ".join(times),
        "a test" if event["test"] else "",
        "opted in" if event["opted_in"] else "opted out",
        *(f"cap {cap}" for cap in event["caps"]),
        *(f"a limit for {group}" for group in event["groups"]),
    ]
    note = f" ({event['note']})" if event["note"] else ""
    return f"{event['id']}: {', '.join(filter(None, words))}{note}"
