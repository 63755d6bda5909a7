"""Make a contract group, or change its service curve."""

from typing import Annotated

import typer

from gridflock_protocol.limit.curve import parse_curve
from gridflock_tools.contract_groups import GroupArgument, describe
from gridflock_tools.operating import CONFIG, ConfigOption, UrlOption, ZoneOption, connect
from gridflock_tools.output import JsonFlag, print_result


def command(
    group: GroupArgument,
    curve: Annotated[str, typer.Argument(help="Like 1kW:2h,3kW:4h,9kW:18h.")],
    zone: ZoneOption = None,
    config: ConfigOption = CONFIG,
    url: UrlOption = None,
    as_json: JsonFlag = False,
) -> None:
    api = connect(config, url)
    path = api.zone_path(zone)
    found = api.put(f"{path}/contracts/{group}", {"curve": str(parse_curve(curve))})
    print_result(found, describe(api, path, found), as_json)
