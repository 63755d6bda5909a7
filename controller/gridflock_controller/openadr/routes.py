"""The API's routes for the utility's events."""

from typing import Annotated, Any

from fastapi import APIRouter
from pydantic import Field

from gridflock_controller.openadr.service import EventView, OpenAdrService
from gridflock_controller.services.routing import Body, running

router = APIRouter(prefix="/openadr", tags=["openadr"])
OpenAdr = Annotated[OpenAdrService, running(OpenAdrService)]


class OptRequest(Body):
    #: Not in the path, since a 2.0b server may put anything in an id.
    event: str = Field(min_length=1, max_length=256)
    opted_in: bool


@router.get("")
async def openadr_status(service: OpenAdr) -> dict[str, Any]:
    return service.status()


@router.get("/events")
async def utility_events(service: OpenAdr) -> list[EventView]:
    return service.events()


@router.post("/opts")
async def opt(request: OptRequest, service: OpenAdr) -> EventView:
    """Opt in to an event or out of it. The utility is told."""
    return await service.opt(request.event, request.opted_in)
