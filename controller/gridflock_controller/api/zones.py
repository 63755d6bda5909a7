"""Routes about zones as a whole: their status, and releasing everything."""

import asyncio
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request
from pydantic import BaseModel

from gridflock_controller.api.guard import FORWARDED, forward
from gridflock_controller.controller import Controller, NotDriven
from gridflock_controller.services.routing import ThisZone, utc
from gridflock_controller.zones.driven import DrivenZone
from gridflock_controller.zones.service import Reservation
from gridflock_protocol.load import LOAD

router = APIRouter(tags=["zones"])


async def _controller(request: Request) -> Controller:
    controller: Controller = request.app.state.controller
    return controller


ThisController = Annotated[Controller, Depends(_controller)]


class ServiceStatus(BaseModel):
    #: What it could deliver now on its own, and what is left of that after all promises.
    capacity_kw: float | None
    free_kw: float | None
    reservations: list[Reservation]
    status: dict[str, Any]


class ZoneStatus(BaseModel):
    name: str
    timezone: str
    time: datetime
    #: The API address of the process that drives it. None between two drivers.
    driver: str | None = None
    load_kw: float | None = None
    homes: int | None = None
    services: dict[str, ServiceStatus] = {}


class ProcessStatus(BaseModel):
    time: datetime
    broker_connected: bool
    database_up: bool
    zones: list[str]
    public_key: str
    key_generation: int
    dropped: dict[str, int]


class Released(BaseModel):
    released: list[str]
    #: Zones that no process could release just now. Ask again.
    failed: list[str]


def zone_status(controller: Controller, zone: DrivenZone) -> ZoneStatus:
    now = controller.clock.now()
    load = zone.level(LOAD)
    return ZoneStatus(
        name=zone.name,
        timezone=zone.timezone,
        time=utc(controller.clock.now()),
        driver=controller.settings.api.address,
        load_kw=None if load is None else sum(load.counts.values()) / 1000,
        homes=None if load is None else load.homes,
        services={
            name: ServiceStatus(
                capacity_kw=service.capacity_kw(),
                free_kw=service.free_kw(now, now),
                reservations=list(service.reservations()),
                status=service.status(),
            )
            for name, service in zone.services.items()
        },
    )


async def _ask_peers(controller: Controller, request: Request) -> list[Any]:
    """What the other processes answer to the same request."""
    addresses = set() if FORWARDED in request.headers else set(controller.elsewhere.values())
    api = controller.settings.api
    answers = await asyncio.gather(*(forward(api, address, request, b"") for address in addresses))
    return [answer.json() for answer in answers if answer is not None and answer.is_success]


def _driven(controller: Controller) -> list[DrivenZone]:
    try:
        return [controller.zone(name) for name in controller.zones]
    except NotDriven:
        return []


@router.get("/status")
async def process_status(controller: ThisController) -> ProcessStatus:
    """This process alone."""
    return ProcessStatus(
        time=utc(controller.clock.now()),
        broker_connected=controller.connection.ready.is_set(),
        database_up=controller.database_up,
        zones=sorted(zone.name for zone in _driven(controller)),
        public_key=controller.keys.public_key,
        key_generation=controller.keys.generation,
        dropped=dict(controller.drops.by_cause),
    )


@router.get("/zones")
async def all_zones(controller: ThisController, request: Request) -> list[ZoneStatus]:
    found = {
        name: ZoneStatus(name=name, timezone=settings.timezone, time=utc(controller.clock.now()))
        for name, settings in controller.settings.zones.items()
    }
    for answer in await _ask_peers(controller, request):
        found |= {zone["name"]: ZoneStatus(**zone) for zone in answer if zone["driver"]}
    found |= {zone.name: zone_status(controller, zone) for zone in _driven(controller)}
    return list(found.values())


@router.get("/zones/{zone}")
async def one_zone(zone: ThisZone, controller: ThisController) -> ZoneStatus:
    return zone_status(controller, zone)


@router.post("/release")
async def release_everything(controller: ThisController, request: Request) -> Released:
    """End every restriction and cancel every promise, in all zones."""
    released = {zone.name for zone in _driven(controller) if not zone.release()}
    for answer in await _ask_peers(controller, request):
        released.update(answer["released"])
    failed = controller.settings.zones.keys() - released
    return Released(released=sorted(released), failed=sorted(failed))


@router.post("/zones/{zone}/release")
async def release_zone(zone: ThisZone) -> Released:
    if zone.release():
        return Released(released=[], failed=[zone.name])
    return Released(released=[zone.name], failed=[])
