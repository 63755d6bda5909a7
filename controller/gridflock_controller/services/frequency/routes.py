"""The operator's API for frequency response."""

from typing import Annotated, Any

from fastapi import APIRouter, Body

from gridflock_controller.services.frequency.policy.events import Event
from gridflock_controller.services.frequency.policy.response import chosen_response
from gridflock_controller.services.frequency.service import FrequencyService
from gridflock_controller.services.routing import running

router = APIRouter(tags=["frequency"])
Frequency = Annotated[FrequencyService, running(FrequencyService)]
_EXAMPLES = [{"nominal_hz": 50, "dead_band_hz": 0.2}, {"preset": "nordic-ffr-a-short"}]


@router.get("/frequency")
async def show_response(service: Frequency) -> dict[str, Any]:
    """The zone's response, and the kW that stand ready."""
    return service.status()


@router.put("/frequency")
async def set_response(
    choices: Annotated[dict[str, Any], Body(examples=_EXAMPLES)], service: Frequency
) -> dict[str, Any]:
    """Replace the zone's response. One that cannot work is refused with the reason, and
    `warnings` says what is wrong with one that is taken, such as more sold than stands ready."""
    service.choose(chosen_response(choices))
    return service.status()


@router.delete("/frequency")
async def stop_response(service: Frequency) -> dict[str, Any]:
    """Take the zone's plugs out of the service. Those that are shed come back at random."""
    service.stop()
    return service.status()


@router.get("/frequency/events")
async def list_events(service: Frequency) -> list[Event]:
    """Zone totals of each event, the newest first."""
    return service.events()
