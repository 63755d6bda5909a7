"""The API's routes for regulation."""

import asyncio
from typing import Annotated

from fastapi import APIRouter

from gridflock_controller.services.figures import Preview
from gridflock_controller.services.regulation import documents
from gridflock_controller.services.regulation.documents import OfferRequest, RegulationView
from gridflock_controller.services.regulation.preview import preview_regulation
from gridflock_controller.services.regulation.service import RegulationService
from gridflock_controller.services.routing import previews, refusal_of, running

router = APIRouter(tags=["regulation"])
Regulation = Annotated[RegulationService, running(RegulationService)]


@router.get("/regulation")
async def regulation(service: Regulation) -> RegulationView:
    return service.view()


@router.put("/regulation")
async def offer_regulation(request: OfferRequest, service: Regulation) -> RegulationView:
    """Follow the signal with this capacity, from `start` or now. It replaces any earlier offer."""
    service.offer(request)
    return service.view()


@router.delete("/regulation")
async def stop_regulation(service: Regulation) -> RegulationView:
    service.release()
    return service.view()


@router.post("/regulation/signal")
async def set_regulation_signal(
    request: documents.SignalRequest, service: Regulation
) -> RegulationView:
    """The signal's present value. It is lost unless another follows within `patience`."""
    service.set_signal(request.value)
    return service.view()


@router.put("/regulation/recording")
async def play_regulation_recording(
    request: documents.RecordingRequest, service: Regulation
) -> RegulationView:
    """Follow a recorded signal, from now."""
    service.play(request)
    return service.view()


@previews.post("/regulation")
async def simulate_regulation(request: OfferRequest, service: Regulation) -> Preview:
    offer = service.checked_offer(request.model_copy(update={"force": True}))
    refusal = refusal_of(lambda: service.checked_offer(request))
    if (totals := service.totals()) is None:
        return Preview.without("no pumps or heaters are reporting", refusal)
    arguments = totals, offer.capacity_kw, offer.start, offer.end or float("inf")
    preview = await asyncio.to_thread(preview_regulation, *arguments)
    replaces = " It replaces the offer that stands, at once." * bool(service.reservations())
    return preview.model_copy(update={"message": preview.message + replaces, "refusal": refusal})
