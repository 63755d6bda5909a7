"""Schedule a cap, or with --check only ask whether it could be kept."""

from typing import Annotated, Literal

import typer

from gridflock_runtime.units import parse_duration_s
from gridflock_tools import operating
from gridflock_tools.operating import (
    CONFIG,
    ConfigOption,
    DayOption,
    UrlOption,
    WindowOption,
    ZoneOption,
)
from gridflock_tools.output import JsonFlag, print_result


def command(
    cap_kw: Annotated[float, typer.Option("--cap-kw", help="The most that they may draw.")],
    window: WindowOption,
    day: DayOption = None,
    epsilon: Annotated[float, typer.Option(help="The risk of exceeding it in a minute.")] = 0.1,
    q: Annotated[float | None, typer.Option("--q", help="The share of starts that ask.")] = None,
    max_delay: Annotated[
        str | None, typer.Option(help='How long households let a start wait, like "3h".')
    ] = None,
    bucket_kwh: Annotated[float | None, typer.Option(help="Energy allowed above the cap.")] = None,
    policy: Literal["default", "paper"] = "default",
    check: Annotated[bool, typer.Option("--check", help="Schedule nothing.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Even over other promises.")] = False,
    zone: ZoneOption = None,
    config: ConfigOption = CONFIG,
    url: UrlOption = None,
    as_json: JsonFlag = False,
) -> None:
    api = operating.connect(config, url)
    path = api.zone_path(zone)
    request = {
        **operating.window_times(api, path, window, day),
        "cap_kw": cap_kw,
        "epsilon": epsilon,
        "ask_probability": q,
        "max_delay_s": None if max_delay is None else parse_duration_s(max_delay),
        "bucket_kwh": bucket_kwh,
        "policy": policy,
        "force": force,
    }
    if check:
        found = api.post(f"{path}/cap-checks", request)
        print_result(found, [found["message"]], as_json)
        return
    cap = api.post(f"{path}/caps", request)
    lines = [operating.describe_cap(cap, api.get(path)["timezone"]), cap["feasibility"]["message"]]
    if not cap["feasibility"]["feasible"]:
        lines.append(f"It stands all the same. To withdraw it: gridflock cap cancel {cap['id']}")
    print_result(cap, lines, as_json)
