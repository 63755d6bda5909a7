"""Show each zone of a running controller: its alarms, its load, and what is free and promised."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from gridflock_runtime.units import format_duration
from gridflock_tools.commands._controller import Controller
from gridflock_tools.commands._servers import ZoneOption
from gridflock_tools.output import Result, printable


def _kw(kw: float | None) -> str:
    return "unknown" if kw is None else f"{kw:.1f} kW"


def _alarm_line(alarm: Mapping[str, Any]) -> str:
    level = "ALARM" if alarm["severity"] == "critical" else "Warning"
    return printable(f"{level}, {alarm['zone'] or 'controller'}: {alarm['message']}")


def _load(zone: Mapping[str, Any]) -> str:
    if zone["driver"] is None:
        return "no controller drives it"
    age = None if zone.get("age_s") is None else f"measured {format_duration(zone['age_s'])} ago"
    if zone["load_kw"] is not None:
        return f"{zone['homes']} homes, {_kw(zone['load_kw'])}" + (f", {age}" if age else "")
    if zone.get("partial_load_kw") is not None:
        return f"load unknown; the {zone['homes']} homes heard draw {_kw(zone['partial_load_kw'])}"
    if zone["homes"] is not None:
        return f"{zone['homes']} homes, load unknown"
    return f"load unknown, last {age}" if age else "no collector reports a load"


def _zone_lines(zone: Mapping[str, Any]) -> Iterator[str]:
    yield f"{zone['name']}: {_load(zone)}"
    for name, service in zone["services"].items():
        if service["free_kw"] is not None or service["reservations"]:
            yield (
                f"  {name:11} free now: {_kw(service['free_kw']):10} "
                f"promises: {len(service['reservations'])}"
            )


def command(
    controller: Controller,
    alarms: Annotated[bool, "Only the alarms. The status is 1 if one is critical."] = False,
    recount: Annotated[bool, "Stop missing the collectors and homes that have gone."] = False,
    zone: ZoneOption = None,
) -> Result:
    api = controller.api
    if recount:
        api.post(api.zone_path(zone, "recount"))
    elif zone is not None:
        api.get(api.zone_path(zone))
    # A controller of the first release has no alarms.
    has_alarms = alarms or any("alarms" in found for found in api.get("/zones"))
    raised = api.get("/alarms")["alarms"] if has_alarms else []
    raised = [alarm for alarm in raised if zone is None or alarm["zone"] in (zone, None)]
    lines = list(map(_alarm_line, raised))
    if alarms:
        critical = any(alarm["severity"] == "critical" for alarm in raised)
        return Result({"alarms": raised}, lines or ["No alarms."], failed=critical)
    zones = [found for found in api.get("/zones") if zone in (None, found["name"])]
    process = api.get("/status")
    lines += [line for found in zones for line in _zone_lines(found)]
    lines += [f"Dropped as {cause}: {count}" for cause, count in process["dropped"].items()]
    return Result({"zones": zones, "controller": process, "alarms": raised}, lines)
