"""The planning service's part of the HTTP API."""

from datetime import date, datetime, time, timedelta
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from fastapi import APIRouter
from pydantic import BaseModel

from gridflock_controller.services.figures import Preview
from gridflock_controller.services.planning.policy.terms import Plan
from gridflock_controller.services.planning.preview import preview_plan
from gridflock_controller.services.planning.service import PlanningService
from gridflock_controller.services.routing import previews, running, utc
from gridflock_protocol.planning.cohorts import SLOT_S
from gridflock_protocol.planning.metering import DAY_SLOTS, SERIES
from gridflock_runtime.errors import InputError

router = APIRouter(prefix="/planning", tags=["planning"])
Planning = Annotated[PlanningService, running(PlanningService)]

MOST_DAYS = 62


class PlanRow(BaseModel):
    start_utc: datetime
    price: float
    purchase_kwh: float
    uncontrolled_kwh: float
    #: Set aside for regulation, up and down.
    regulation_kw: float


class ShownPlan(BaseModel):
    day: date
    made_at: datetime
    price_unit: str
    energy_kwh: float
    #: At the day-ahead prices. Load also moves between days, so compare them over several.
    cost: float
    uncontrolled_cost: float
    #: The part of the energy that is for tanks and heated rooms.
    heat_kwh: float
    regulation_income: float
    intervals: list[PlanRow]


class SettlementRow(BaseModel):
    """A quarter of an hour. A field is empty where there was no plan, or no readings came."""

    start_utc: datetime
    end_utc: datetime
    price: float | None = None
    purchase_kwh: float | None = None
    dispatched_kwh: float | None = None
    verified_kwh: float | None = None
    measured_kwh: float | None = None
    baseline_kwh: float | None = None
    homes: int = 0
    homes_verified: int = 0


def _shown(plan: Plan) -> ShownPlan:
    columns = zip(plan.price, plan.purchase_kwh, plan.uncontrolled_kwh, strict=True)
    rows = [
        PlanRow(
            start_utc=utc(plan.start + n * plan.interval_s),
            price=price,
            purchase_kwh=bought,
            uncontrolled_kwh=alone,
            regulation_kw=plan.regulation_kw[n] if plan.regulation_kw else 0.0,
        )
        for n, (price, bought, alone) in enumerate(columns)
    ]
    return ShownPlan(
        day=plan.day,
        made_at=utc(plan.made_at),
        price_unit=plan.price_unit,
        energy_kwh=sum(plan.purchase_kwh),
        cost=plan.cost(plan.purchase_kwh),
        uncontrolled_cost=plan.cost(plan.uncontrolled_kwh),
        heat_kwh=plan.heat_kwh,
        regulation_income=plan.regulation_income,
        intervals=rows,
    )


@router.get("")
async def planning_status(service: Planning) -> dict[str, Any]:
    return service.status()


@router.get("/plans/{day}")
async def show_plan(day: date, service: Planning) -> ShownPlan:
    return _shown(service.planned(day))


@router.post("/plans/{day}")
async def plan_now(day: date, service: Planning) -> ShownPlan:
    """Read the prices and plan now. This replaces a plan for tomorrow."""
    return _shown(await service.make_plan(day, again=True))


@router.post("/resume")
async def resume_dispatch(service: Planning) -> dict[str, Any]:
    """Dispatch again after a release."""
    service.resume()
    return service.status()


@router.get("/settlement")
async def settlement(first: date, last: date, service: Planning) -> list[SettlementRow]:
    """Each quarter of an hour of the zone's days from `first` to `last`."""
    if not (0 <= (last - first).days < MOST_DAYS and 2000 <= first.year <= 2200):
        raise InputError(f"give a first and a last day in order, up to {MOST_DAYS} days in all.")
    zone, rows = ZoneInfo(service.zone.timezone), []
    for day in (first + timedelta(days=n) for n in range((last - first).days + 1)):
        plan = service.plan(day)
        start, end = (
            int(datetime.combine(d, time(), zone).timestamp()) // SLOT_S
            for d in (day, day + timedelta(days=1))
        )
        metered = {n: service.metered(n) for n in range(start // DAY_SLOTS, end // DAY_SLOTS + 1)}
        for slot in range(start, end):
            counts, index = metered[slot // DAY_SLOTS], slot % DAY_SLOTS
            fields: dict[str, Any] = {n: counts.get(n, 0) for n in ("homes", "homes_verified")}
            if counts:
                fields |= {f"{n}_kwh": counts.get(f"{n}:{index}", 0) / 1000 for n in SERIES}
            if plan:
                interval = plan.interval(slot * SLOT_S)
                fields["price"] = plan.price[interval]
                fields["purchase_kwh"] = plan.purchase_kwh[interval] * SLOT_S / plan.interval_s
            fields |= {"start_utc": utc(slot * SLOT_S), "end_utc": utc((slot + 1) * SLOT_S)}
            rows.append(SettlementRow(**fields))
    return rows


@previews.post("/plan/{day}")
async def simulate_plan(day: date, service: Planning) -> Preview:
    return preview_plan(await service.draft(day))
