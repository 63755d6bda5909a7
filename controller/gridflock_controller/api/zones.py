"""Routes about zones as a whole: their status, and releasing everything."""

import asyncio
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request
from pydantic import BaseModel

from gridflock_controller.api.guard import FORWARDED, forward
from gridflock_controller.controller import Controller
from gridflock_controller.services.cap.service import CapService
from gridflock_controller.services.routing import ThisZone, utc
from gridflock_controller.zones.alarms import RaisedAlarm
from gridflock_controller.zones.driven import DrivenZone
from gridflock_controller.zones.load import kw_of
from gridflock_controller.zones.service import Delivery, Reservation, Service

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
    #: None unless all of the zone was measured in the last 3 minutes.
    load_kw: float | None = None
    #: Since all of it was last measured.
    age_s: float | None = None
    #: While a collector's part is missing: the sum of the others'.
    partial_load_kw: float | None = None
    homes: int | None = None
    delivery: Delivery | None = None
    alarms: list[RaisedAlarm] = []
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
    #: Released zones whose homes may not have heard of it. Left out if there are none.
    not_sent: list[str] = []


def status_of(service: Service, now: float) -> ServiceStatus:
    """One that fails gives an `error`, so that the others and the alarms can still be shown."""
    try:
        found = ServiceStatus(
            capacity_kw=service.capacity_kw(),
            free_kw=service.free_kw(now, now),
            reservations=list(service.reservations()),
            status=service.status(),
        )
    except Exception as error:
        failure = {"error": f"its status cannot be told: {error!r:.200}"}
        return ServiceStatus(capacity_kw=None, free_kw=None, reservations=[], status=failure)
    if isinstance(service, CapService) and service.zone.delivery() != "sent":
        # It stays among the reservations, but nothing keeps the homes to it.
        found.status["cap_kw"] = None
    return found


def zone_status(controller: Controller, zone: DrivenZone) -> ZoneStatus:
    now = controller.clock.now()
    heard, whole = zone.load.heard(), zone.load.whole()
    return ZoneStatus(
        name=zone.name,
        timezone=zone.timezone,
        time=utc(now),
        driver=controller.settings.api.address,
        load_kw=kw_of(whole),
        age_s=zone.load.age_s(),
        partial_load_kw=None if whole else kw_of(heard),
        homes=heard.homes if heard else None,
        delivery=zone.delivery(),
        alarms=zone.alarms(),
        services={name: status_of(service, now) for name, service in zone.services.items()},
    )


def not_driven(controller: Controller, zone: str) -> RaisedAlarm:
    return RaisedAlarm(
        name="zone_not_driven",
        severity="critical",
        message="No controller answers for this zone. If that lasts over 10 s, read their logs.",
        zone=zone,
        since=utc(controller.clock.now()),
    )


async def ask_peers(controller: Controller, request: Request) -> list[Any]:
    """What the other processes answer to the same request."""
    addresses = set() if FORWARDED in request.headers else set(controller.elsewhere.values())
    api = controller.settings.api
    answers = await asyncio.gather(*(forward(api, address, request, b"") for address in addresses))
    return [answer.json() for answer in answers if answer is not None and answer.is_success]


@router.get("/status")
async def process_status(controller: ThisController) -> ProcessStatus:
    """This process alone."""
    return ProcessStatus(
        time=utc(controller.clock.now()),
        broker_connected=controller.connection.ready.is_set(),
        database_up=controller.database_up,
        zones=sorted(zone.name for zone in controller.driven()),
        public_key=controller.keys.public_key,
        key_generation=controller.keys.generation,
        dropped=dict(controller.drops.by_cause),
    )


@router.get("/zones")
async def all_zones(controller: ThisController, request: Request) -> list[ZoneStatus]:
    found = {
        name: ZoneStatus(
            name=name,
            timezone=settings.timezone,
            time=utc(controller.clock.now()),
            alarms=[not_driven(controller, name)],
        )
        for name, settings in controller.settings.zones.items()
    }
    for answer in await ask_peers(controller, request):
        found |= {zone["name"]: ZoneStatus(**zone) for zone in answer if zone["driver"]}
    found |= {zone.name: zone_status(controller, zone) for zone in controller.driven()}
    return list(found.values())


@router.get("/zones/{zone}")
async def one_zone(zone: ThisZone, controller: ThisController) -> ZoneStatus:
    return zone_status(controller, zone)


def _release(zones: list[DrivenZone]) -> Released:
    released = [zone for zone in zones if not zone.release()]
    not_sent = [zone.name for zone in released if zone.delivery() != "sent"]
    failed = [zone.name for zone in zones if zone not in released]
    return Released(released=[zone.name for zone in released], failed=failed, not_sent=not_sent)


@router.post("/release", response_model_exclude_defaults=True)
async def release_everything(controller: ThisController, request: Request) -> Released:
    """End every restriction and cancel every promise, in all zones."""
    answers = [_release(controller.driven())]
    answers += [Released(**answer) for answer in await ask_peers(controller, request)]
    released = {name for answer in answers for name in answer.released}
    return Released(
        released=sorted(released),
        failed=sorted(controller.settings.zones.keys() - released),
        not_sent=sorted({name for answer in answers for name in answer.not_sent}),
    )


@router.post("/zones/{zone}/release", response_model_exclude_defaults=True)
async def release_zone(zone: ThisZone) -> Released:
    return _release([zone])


@router.post("/zones/{zone}/recount")
async def recount(zone: ThisZone, controller: ThisController) -> ZoneStatus:
    """Stop missing the collectors and homes that no longer report: they have gone for good."""
    zone.load.recount()
    return zone_status(controller, zone)
