"""What the `limit` commands share: naming a contract group, and describing one."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import typer

from gridflock_controller.client import ApiClient
from gridflock_runtime.names import checked_name
from gridflock_runtime.units import format_duration
from gridflock_tools.operating import local_time

GroupArgument = Annotated[
    str, typer.Argument(callback=checked_name, help="The name of the contract group.")
]


def describe(api: ApiClient, zone_path: str, *groups: Mapping[str, Any]) -> Iterator[str]:
    timezone = api.get(zone_path)["timezone"]
    for group in groups:
        now = "no limit" if group["limit_kw"] is None else f"{group['limit_kw']:g} kW"
        period_s, owed_kwh = group["guaranteed"][-1]
        yield (
            f"{group['group']} ({group['curve']}): {now} now; "
            f"{owed_kwh:.1f} kWh owed in the next {format_duration(period_s)}"
        )
        for limit in group["limits"]:
            start, end, promised = (
                local_time(limit[moment], timezone) for moment in ("start", "end", "promised_until")
            )
            promise = f", no lower until {promised}" if promised != start else ""
            yield f"  {limit['limit_kw']:g} kW from {start} to {end} {timezone}{promise}"
