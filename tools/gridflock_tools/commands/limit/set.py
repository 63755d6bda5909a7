"""Limit each home of a group, now or in a window. Refused if it would break their contract."""

from typing import Annotated, Any

import typer

from gridflock_runtime.errors import InputError
from gridflock_runtime.units import parse_duration_s, parse_power_w
from gridflock_tools.contract_groups import GroupArgument, describe
from gridflock_tools.operating import (
    CONFIG,
    ConfigOption,
    DayOption,
    UrlOption,
    ZoneOption,
    connect,
    window_times,
)
from gridflock_tools.output import JsonFlag, print_result


def command(
    group: GroupArgument,
    limit: Annotated[str, typer.Argument(help="For each home, like 3kW.")],
    duration: Annotated[str | None, typer.Option("--for", help="From now, like 2h.")] = None,
    window: Annotated[
        str | None, typer.Option(metavar="HH:MM-HH:MM", help="In the zone's own time.")
    ] = None,
    day: DayOption = None,
    at_least: Annotated[
        str | None, typer.Option(help="How long it will not be lowered. By default, all its time.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Even over other promises.")] = False,
    zone: ZoneOption = None,
    config: ConfigOption = CONFIG,
    url: UrlOption = None,
    as_json: JsonFlag = False,
) -> None:
    api = connect(config, url)
    path = api.zone_path(zone)
    request: dict[str, Any] = {"limit_kw": parse_power_w(limit) / 1000, "force": force}
    if duration and not (window or day):
        request["duration_s"] = parse_duration_s(duration)
    elif window and not duration:
        request |= window_times(api, path, window, day)
    else:
        raise InputError("a limit needs one end. Give either --for 2h or --window 17:00-19:00.")
    if at_least is not None:
        request["at_least_s"] = parse_duration_s(at_least)
    found = api.post(f"{path}/contracts/{group}/limits", request)
    print_result(found, describe(api, path, found), as_json)
