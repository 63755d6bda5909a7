"""The console's page, and the routes for events and their reports."""

from pathlib import Path as FilePath
from typing import Annotated

from fastapi import APIRouter, FastAPI, Path
from starlette.responses import RedirectResponse, Response
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

import gridflock_runtime
from gridflock_controller.console.events import ZoneEvent, events_over
from gridflock_controller.console.reports import Report, report_on
from gridflock_controller.errors import NotFound
from gridflock_controller.services.routing import Moment, ThisZone, ZoneName
from gridflock_runtime.errors import InputError

MOST_DAYS = 92

router = APIRouter(tags=["events"])

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


@router.get("/events")
async def past_events(
    zone: ThisZone, start: Moment | None = None, end: Moment | None = None
) -> list[ZoneEvent]:
    """Events that are over, the newest first. By default, those of the last 31 days."""
    until = end.timestamp() if end else zone.clock.now()
    since = start.timestamp() if start else until - 31 * 86400
    if not 0 <= until - since <= MOST_DAYS * 86400:
        raise InputError(f"give a start and an end in order, up to {MOST_DAYS} days apart.")
    return await events_over(zone, since, until)


@router.get("/events/{event}")
async def event_report(
    zone: ZoneName,
    event: Annotated[str, Path(pattern=r"^[a-z]{1,10}:[0-9]{1,10}(:[A-Za-z0-9_.-]{1,64})?$")],
    driven: ThisZone,
) -> Report:
    start = int(event.split(":")[1])
    for found in await events_over(driven, start, start + 1):
        if found.id == event:
            return await report_on(driven, found)
    raise NotFound(f"there is no event {event}. The list of events has their ids.")


class _Files(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers.update(_HEADERS)
        return response


def add_page(app: FastAPI) -> None:
    """Its files need no token: they are the same everywhere, and all data comes from the API."""
    for path in ("/", "/console"):
        app.add_route(path, lambda _: RedirectResponse("console/"), include_in_schema=False)
    app.mount("/shared", _Files(directory=FilePath(gridflock_runtime.__file__).parent / "static"))
    app.mount("/console", _Files(directory=FilePath(__file__).parent / "static", html=True))
