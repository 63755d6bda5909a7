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
async def offer_regulation(request: OfferRequest, service: Regulation) -> documents.OfferAnswer:
    """Follow the signal with this capacity, from `start` or now.

    An offer from now replaces the one in force. A later one never stops that, and replaces the
    bookings that it overlaps.
    """
    return service.offer(request)


@router.delete("/regulation")
async def stop_regulation(service: Regulation) -> RegulationView:
    """Withdraw every offer."""
    service.release()
    return service.view()


@router.get("/regulation/offers")
async def regulation_offers(service: Regulation) -> list[documents.OfferView]:
    """The operator's offers and the planned ones that have not ended, by their starts."""
    return service.offers()


@router.delete("/regulation/offers/{offer}")
async def cancel_regulation_offer(offer: str, service: Regulation) -> RegulationView:
    service.cancel(offer)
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
    arguments = totals, offer.capacity_kw, offer.start, offer.end or float("inf"), service.delay_s
    replaced = service.schedule.replaced_by(offer, service.zone.clock.now())
    preview = await asyncio.to_thread(preview_regulation, *arguments)
    replaces = "".join(
        f" It replaces the offer of ±{old.capacity_kw:,g} kW." for old in replaced[:5]
    )
    return preview.model_copy(update={"message": preview.message + replaces, "refusal": refusal})
