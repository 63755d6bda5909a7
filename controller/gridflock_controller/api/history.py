"""Routes about what a zone has recorded."""

import csv
import io
from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter, Path, Query
from pydantic import Field
from starlette.responses import Response

from gridflock_controller.api.zones import ThisController
from gridflock_controller.controller import Controller
from gridflock_controller.services.routing import Moment, ZoneName
from gridflock_controller.store import zone_records
from gridflock_controller.zones.service import NotFound
from gridflock_runtime.errors import InputError

MAX_POINTS = 100_000
MAX_COLUMNS = 40
#: A name begins with a letter, so no spreadsheet takes it for a formula.
_SERIES = r"^[a-z][A-Za-z0-9_.:-]{0,99}$"

router = APIRouter(tags=["history"])
Point = Annotated[list[float], Field(min_length=2, max_length=2)]
Step = Annotated[float | None, Query(ge=1, le=10**8, description="Gives the mean of each step.")]


async def _points(
    controller: Controller,
    zone: str,
    names: list[str],
    start: datetime | None,
    end: datetime | None,
    step_s: float | None,
) -> list[list[tuple[float, float]]]:
    await controller.zone(zone).store_history()
    until = end.timestamp() if end else controller.clock.now()
    since = start.timestamp() if start else until - 86400
    found, room = [], MAX_POINTS
    for name in names:
        points = await controller.database.run(
            "query", zone_records.read_history, zone, name, since, until, step_s, room + 1
        )
        if (room := room - len(points)) < 0:
            raise InputError(f"that is over {MAX_POINTS} points. Shorten the time, or give step_s.")
        found.append(points)
    return found


@router.get("/zones/{zone}/history")
async def series_names(zone: ZoneName, controller: ThisController) -> list[str]:
    await controller.zone(zone).store_history()
    return await controller.database.run("query", zone_records.series_names, zone)


@router.get("/zones/{zone}/history/{series}")
async def series(
    zone: ZoneName,
    series: Annotated[str, Path(pattern=_SERIES)],
    controller: ThisController,
    start: Moment | None = None,
    end: Moment | None = None,
    step_s: Step = None,
) -> list[Point]:
    """Unix times and values, by default of the last day."""
    [points] = await _points(controller, zone, [series], start, end, step_s)
    return list(map(list, points))


@router.get(
    "/zones/{zone}/history.csv",
    response_class=Response,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
)
async def history_as_csv(
    zone: ZoneName,
    controller: ThisController,
    series: Annotated[
        list[Annotated[str, Field(pattern=_SERIES)]], Query(min_length=1, max_length=MAX_COLUMNS)
    ],
    start: Moment | None = None,
    end: Moment | None = None,
    step_s: Step = None,
) -> Response:
    """`time_utc`, and a column for each `series`. A field is empty where nothing was recorded."""
    known = await series_names(zone, controller)
    if unknown := [name for name in series if name not in known]:
        raise NotFound(f"there is no series {unknown[0]}. The zone has: {', '.join(known[:40])}.")
    found = await _points(controller, zone, series, start, end, step_s)
    columns = [{round(time, 3): value for time, value in points} for points in found]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["time_utc", *series])
    for time in sorted(set().union(*columns)):
        moment = datetime.fromtimestamp(time, UTC).isoformat().replace("+00:00", "Z")
        writer.writerow([moment, *(column.get(time) for column in columns)])
    saved_as = {"Content-Disposition": f'attachment; filename="{zone}-history.csv"'}
    return Response(text.getvalue(), headers=saved_as, media_type="text/csv")
