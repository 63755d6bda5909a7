"""Routes about what a zone has recorded."""

import csv
import io
from typing import Annotated

from fastapi import APIRouter, Path, Query
from pydantic import Field
from starlette.responses import Response

from gridflock_controller.errors import NotFound
from gridflock_controller.services.routing import Moment, ThisZone, ZoneName, utc
from gridflock_controller.zones.driven import DrivenZone
from gridflock_controller.zones.history import Points
from gridflock_runtime.errors import InputError

MAX_POINTS = 100_000
MAX_COLUMNS = 40
#: A name begins with a letter, so no spreadsheet takes it for a formula.
_SERIES = r"^[a-z][A-Za-z0-9_.:-]{0,99}$"

router = APIRouter(tags=["history"])
Point = Annotated[list[float], Field(min_length=2, max_length=2)]
Step = Annotated[float | None, Query(ge=1, le=10**8, description="Gives the mean of each step.")]


async def _points(
    zone: DrivenZone, names: list[str], start: Moment | None, end: Moment | None, step_s: Step
) -> list[Points]:
    until = end.timestamp() if end else zone.clock.now()
    since = start.timestamp() if start else until - 86400
    found, room = [], MAX_POINTS
    zone.load.record()
    for name in names:
        found.append(await zone.history.read(name, since, until, step_s, room + 1))
        if (room := room - len(found[-1])) < 0:
            raise InputError(f"that is over {MAX_POINTS} points. Shorten the time, or give step_s.")
    return found


@router.get("/zones/{zone}/history")
async def series_names(zone: ThisZone) -> list[str]:
    return await zone.history.names()


@router.get("/zones/{zone}/history/{series}")
async def series(
    zone: ZoneName,
    series: Annotated[str, Path(pattern=_SERIES)],
    driven: ThisZone,
    start: Moment | None = None,
    end: Moment | None = None,
    step_s: Step = None,
) -> list[Point]:
    """Unix times and values, by default of the last day."""
    [points] = await _points(driven, [series], start, end, step_s)
    return list(map(list, points))


@router.get(
    "/zones/{zone}/history.csv",
    response_class=Response,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
)
async def history_as_csv(
    zone: ThisZone,
    series: Annotated[
        list[Annotated[str, Field(pattern=_SERIES)]], Query(min_length=1, max_length=MAX_COLUMNS)
    ],
    start: Moment | None = None,
    end: Moment | None = None,
    step_s: Step = None,
) -> Response:
    """`time_utc`, and a column for each `series`. A field is empty where nothing was recorded."""
    known = await zone.history.names()
    if unknown := [name for name in series if name not in known]:
        raise NotFound(f"there is no series {unknown[0]}. The zone has: {', '.join(known[:40])}.")
    found = await _points(zone, series, start, end, step_s)
    columns = [{round(time, 3): value for time, value in points} for points in found]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["time_utc", *series])
    for time in sorted(set().union(*columns)):
        moment = utc(time).isoformat().replace("+00:00", "Z")
        writer.writerow([moment, *(column.get(time) for column in columns)])
    saved_as = {"Content-Disposition": f'attachment; filename="{zone.name}-history.csv"'}
    return Response(text.getvalue(), headers=saved_as, media_type="text/csv")
