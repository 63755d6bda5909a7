"""Show the load that the controller expects, or give it a first forecast from recordings."""

from datetime import datetime
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from gridflock_controller.zones.demand import Prior
from gridflock_recordings.start_hours import read_start_hours
from gridflock_runtime.errors import InputError
from gridflock_tools.operating import CONFIG, ConfigOption, UrlOption, ZoneOption, connect
from gridflock_tools.output import JsonFlag, print_result
from gridflock_tools.traces import load_cycles


def command(
    traces: Annotated[
        list[Path] | None, typer.Option(metavar="F", help="Recordings of typical cycles.")
    ] = None,
    start_hours: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Starts by hour of the zone's day.")
    ] = None,
    starts_per_day: Annotated[
        float | None, typer.Option(min=0.01, max=1e7, help="In the whole zone.")
    ] = None,
    zone: ZoneOption = None,
    config: ConfigOption = CONFIG,
    url: UrlOption = None,
    as_json: JsonFlag = False,
) -> None:
    api = connect(config, url)
    path = api.zone_path(zone)
    found = api.get(path)
    now = datetime.fromisoformat(found["time"]).astimezone(ZoneInfo(found["timezone"]))
    offset = now.utcoffset()
    offset_s = int(offset.total_seconds()) if offset else 0
    if traces and start_hours and starts_per_day:
        cycles = [(cycle.appliance, cycle.minute_kw) for cycle in load_cycles(traces)]
        shares = read_start_hours(start_hours)
        prior = Prior.from_cycles(cycles, shares, starts_per_day, utc_offset_s=offset_s)
        forecast = api.put(f"{path}/prior", prior.model_dump())
    elif traces or start_hours or starts_per_day:
        raise InputError("a forecast needs all of --traces, --start-hours and --starts-per-day.")
    else:
        forecast = api.get(f"{path}/forecast")
    kw, shift = forecast["uncontrolled_kw"], offset_s // 60
    lines = [f"{forecast['starts_per_day']:.0f} starts a day. Highest expected load by hour:"]
    for hour in range(24):
        peak_kw = max(kw[(60 * hour + minute - shift) % 1440] for minute in range(60))
        lines.append(f"  {hour:02}:00  {peak_kw:9.1f} kW")
    print_result(forecast, lines, as_json)
