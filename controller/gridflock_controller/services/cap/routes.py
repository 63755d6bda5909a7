"""The API's routes for caps."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter
from pydantic import BaseModel

from gridflock_controller.services.cap.documents import CapRequest, CapView
from gridflock_controller.services.cap.policy.terms import Feasibility
from gridflock_controller.services.cap.preview import preview_cap
from gridflock_controller.services.cap.service import CapService
from gridflock_controller.services.figures import Preview
from gridflock_controller.services.routing import previews, refusal_of, running
from gridflock_controller.zones.demand import Prior

router = APIRouter(tags=["caps"])
Caps = Annotated[CapService, running(CapService)]


class Forecast(BaseModel):
    #: The expected load of washers, dishwashers and dryers in each minute of the UTC day.
    uncontrolled_kw: list[float]
    starts_per_day: float


@router.get("/caps")
async def all_caps(service: Caps) -> list[CapView]:
    return service.caps()


@router.post("/caps", status_code=201)
async def add_cap(request: CapRequest, service: Caps) -> CapView:
    """Stored at once. `feasible` is null if assessing it takes over 3 s: GET has it later.

    409 if the zone is released before the answer.
    """
    return await service.add_cap(request)


@router.post("/cap-checks")
async def check_cap(request: CapRequest, service: Caps) -> Feasibility:
    """Whether this cap could be kept, and at what cost in waiting. Changes nothing."""
    return await service.check(request)


@router.get("/caps/{cap}")
async def one_cap(cap: str, service: Caps) -> CapView:
    return service.cap(cap)


@router.delete("/caps/{cap}")
async def cancel_cap(cap: str, service: Caps) -> CapView:
    return service.cancel_cap(cap)


@router.get("/forecast")
async def forecast(service: Caps) -> Forecast:
    zone = service.policy.zone
    return Forecast(
        uncontrolled_kw=zone.uncontrolled_kw.round(3).tolist(),
        starts_per_day=float(zone.starts_per_min.sum()),
    )


@router.put("/prior")
async def set_prior(prior: Prior, service: Caps) -> Forecast:
    """What is known of the zone's cycles and starts before its homes report."""
    service.set_prior(prior)
    return await forecast(service)


@previews.post("/cap")
async def simulate_cap(request: CapRequest, service: Caps) -> Preview:
    feasibility, terms = await service.check(request), request.terms(service.settings)
    now = service.zone.clock.now
    preview = await service.checks.run(
        lambda _: partial(preview_cap, *service.policy.grounds(terms, now()))
    )
    refusal = None if request.force else refusal_of(lambda: service.require_room(terms))
    return preview.model_copy(update={"message": feasibility.message, "refusal": refusal})
