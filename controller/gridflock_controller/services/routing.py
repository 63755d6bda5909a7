"""What a service's routes are written with.

    router = APIRouter(tags=["caps"])
    Caps = Annotated[CapService, running(CapService)]

    @router.post("/caps", status_code=201)
    async def add_cap(request: CapRequest, service: Caps) -> Cap: ...

Routes are `async def`. GET needs the viewer's role and any other method the operator's. The API
checks the token, finds the process that drives the zone, keeps the audit log, and stores the
zone's state before it answers.
"""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Request
from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict

from gridflock_controller.errors import Conflict
from gridflock_controller.zones.driven import DrivenZone
from gridflock_controller.zones.service import Service
from gridflock_runtime.names import NAME_PATTERN

#: A preview takes what the route that makes the promise takes, and changes nothing.
previews = APIRouter(prefix="/previews", tags=["previews"])
ZoneName = Annotated[str, Path(pattern=NAME_PATTERN)]


def _in_utc(moment: datetime) -> datetime:
    if not 1971 <= moment.year <= 2999:
        raise ValueError("the year must be between 1971 and 2999")
    return moment.astimezone(UTC)


#: ISO 8601 with an offset. `.timestamp()` gives the clock's Unix seconds.
Moment = Annotated[AwareDatetime, AfterValidator(_in_utc)]


def utc(unix_s: float) -> datetime:
    return datetime.fromtimestamp(unix_s, UTC)


class Body(BaseModel):
    """A request's body. A misspelt field is refused, never ignored."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


async def _driven(zone: ZoneName, request: Request) -> DrivenZone:
    found: DrivenZone = request.app.state.controller.zone(zone)
    return found


#: The zone of the request's path.
ThisZone = Annotated[DrivenZone, Depends(_driven)]


def running(service: type[Service]) -> Any:
    """A dependency that gives the service's instance in the zone of the request's path."""

    async def find(zone: ThisZone) -> Service:
        return zone.service(service)

    return Depends(find)


def refusal_of(check: Callable[[], object]) -> str | None:
    try:
        check()
    except Conflict as conflict:
        return str(conflict)
    return None
