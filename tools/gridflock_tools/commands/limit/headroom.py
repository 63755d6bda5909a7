"""Say how deep and how long a cut a group's contract still allows."""

from typing import Annotated

import typer

from gridflock_runtime.units import format_duration, parse_duration_s, parse_power_w
from gridflock_tools.contract_groups import GroupArgument
from gridflock_tools.operating import CONFIG, ConfigOption, UrlOption, ZoneOption, connect
from gridflock_tools.output import JsonFlag, print_result


def command(
    group: GroupArgument,
    limit: Annotated[str | None, typer.Option(help="How long may a cut to this last?")] = None,
    duration: Annotated[
        str | None, typer.Option("--for", help="How deep may a cut of this length go?")
    ] = None,
    zone: ZoneOption = None,
    config: ConfigOption = CONFIG,
    url: UrlOption = None,
    as_json: JsonFlag = False,
) -> None:
    api = connect(config, url)
    path = api.zone_path(zone)
    found = api.get(
        f"{path}/contracts/{group}/headroom",
        limit_kw=None if limit is None else parse_power_w(limit) / 1000,
        duration_s=None if duration is None else parse_duration_s(duration),
    )
    lines = [
        f"{cut['limit_kw']:g} kW "
        + (
            f"for {format_duration(cut['duration_s'])}"
            if cut["duration_s"]
            else "is not allowed now"
        )
        for cut in found["cuts"]
    ]
    print_result(found, lines or ["This curve has one power, and allows no cut."], as_json)
