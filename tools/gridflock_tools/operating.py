"""What the operator's commands share: finding the controller, and reading times in its zone.

def command(zone: ZoneOption = None, config: ConfigOption = CONFIG, url: UrlOption = None):
    api = connect(config, url)
    api.post(api.zone_path(zone, "caps"), {...})
"""

import os
import re
from collections.abc import Mapping, Sequence
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import typer

from gridflock_controller.api_settings import load_api_settings
from gridflock_controller.client import ApiClient
from gridflock_protocol.enrolment import HOST_PATTERN
from gridflock_runtime.errors import InputError
from gridflock_runtime.units import parse_window_s
from gridflock_tools.output import print_result, setting_lines

CONFIG = Path("controller.toml")
ConfigOption = Annotated[
    Path,
    typer.Option(
        "--config", metavar="FILE", envvar="GRIDFLOCK_CONFIG", help="The controller's settings."
    ),
]
COLLECTOR_CONFIG = Path("collector.toml")
CollectorConfigOption = Annotated[
    Path, typer.Option("--config", metavar="FILE", help="The collector's settings.")
]
OfflineOption = Annotated[
    Path | None,
    typer.Option("--offline", metavar="DIR", help="Where the folder offline/ has been moved to."),
]
UrlOption = Annotated[
    str | None,
    typer.Option(
        "--url",
        envvar="GRIDFLOCK_URL",
        help="A controller on another machine. Its token is read from GRIDFLOCK_TOKEN.",
    ),
]
ZoneOption = Annotated[
    str | None, typer.Option("--zone", help="May be left out if there is only one.")
]
WindowOption = Annotated[
    str, typer.Option("--window", metavar="HH:MM-HH:MM", help="In the zone's own time.")
]
DayOption = Annotated[
    datetime | None,
    typer.Option(
        "--day", formats=["%Y-%m-%d"], help="By default, the first day on which it has not ended."
    ),
]


def connect(config: Path, url: str | None) -> ApiClient:
    token = os.environ.get("GRIDFLOCK_TOKEN")
    if url is not None:
        if token is None:
            raise InputError("--url needs a token. Put it in GRIDFLOCK_TOKEN.")
        ca_file = os.environ.get("GRIDFLOCK_CA_FILE")
        return ApiClient(url, token, Path(ca_file) if ca_file else None)
    api = load_api_settings(config)
    return ApiClient(api.address, token or api.read_token(), api.ca_file)


def window_times(
    api: ApiClient, zone_path: str, window: str, day: datetime | None
) -> dict[str, str]:
    """`start` and `end` for a request's body, by the controller's clock and the zone's time."""
    zone = api.get(zone_path)
    now = datetime.fromisoformat(zone["time"]).astimezone(ZoneInfo(zone["timezone"]))
    offsets = [timedelta(seconds=seconds) for seconds in parse_window_s(window)]
    days = [day.date()] if day else [now.date() + timedelta(days=n) for n in (-1, 0, 1)]
    for date in days:
        start, end = (datetime.combine(date, time(), now.tzinfo) + offset for offset in offsets)
        if end.timestamp() > now.timestamp():
            break
    return {"start": start.isoformat(), "end": end.isoformat()}


def local_time(moment: str, timezone: str) -> str:
    return f"{datetime.fromisoformat(moment).astimezone(ZoneInfo(timezone)):%Y-%m-%d %H:%M}"


def describe_cap(cap: Mapping[str, Any], timezone: str) -> str:
    start, end = local_time(cap["start"], timezone), local_time(cap["end"], timezone)
    return (
        f"{cap['id']}  {cap['state']:9}  {cap['cap_kw']:g} kW, ε = {cap['epsilon']:g}, "
        f"{start} to {end[-5:]} {timezone}"
    )


def checked_host(host: str) -> str:
    if not re.fullmatch(HOST_PATTERN, host):
        raise InputError(f'{host[:70]!r} is not a host. Write it like "broker.example.org".')
    return host


def print_checked(
    config: Path,
    values: dict[str, Any],
    facts: Mapping[str, object],
    warnings: Sequence[str],
    as_json: bool,
) -> None:
    lines = [f"{config} is in order.", *setting_lines(values)]
    lines += [f"{name}: {fact}" for name, fact in facts.items()]
    lines += [f"Warning: {warning}" for warning in warnings]
    print_result({"settings": values, **facts, "warnings": warnings}, lines, as_json)
