"""Find an appliance's cycles in a recording of its power, as a gateway would."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from gridflock_gateway.loads.cycles import find_cycles
from gridflock_recordings.power import PowerUnit, read_power
from gridflock_recordings.table import list_files
from gridflock_tools.commands._recordings import DateOrderOption
from gridflock_tools.output import Result


def command(
    file: Annotated[Path, typer.Argument(help="A power recording, or a folder of them.")],
    column: Annotated[str | None, "NAME", "The power's column, by name or number."] = None,
    entity: Annotated[str | None, "ID", "One entity of a Home Assistant export."] = None,
    unit: Annotated[
        PowerUnit | None, typer.Option(case_sensitive=False, help="The unit of the readings.")
    ] = None,
    date_order: DateOrderOption = None,
) -> Result:
    cycles: list[dict[str, Any]] = []
    lines = []
    for path in list_files([file]):
        recording = read_power(path, column=column, entity=entity, unit=unit, date_order=date_order)
        if recording.times.order_assumed:
            print(
                f"gridflock: {path}: dates read day first, as tracebase writes them. "
                "If the month is first, give --date-order mdy.",
                file=sys.stderr,
            )
        found = find_cycles(zip(recording.seconds.tolist(), recording.watts.tolist(), strict=True))
        lines.append(
            f"{path}: {len(found)} cycle{'s' * (len(found) != 1)} in {len(recording.watts):,} "
            f"readings of {recording.name!r}, read as {recording.unit}"
        )
        for cycle in found:
            start, minutes = recording.iso(cycle.start_s), cycle.duration_s / 60
            energy_kwh = cycle.energy_wh / 1000
            sizes = {"minutes": round(minutes, 2), "energy_kwh": round(energy_kwh, 4)}
            cycles.append(
                {"start": start, **sizes} | ({"file": str(path)} if file.is_dir() else {})
            )
            lines.append(f"  {start}  {minutes:4.0f} min  {energy_kwh:5.2f} kWh")
    return Result({"cycles": cycles}, lines)
