"""The API for contract groups and their limits."""

import asyncio
from datetime import datetime
from typing import Annotated, Self

from fastapi import APIRouter, Path, Query
from pydantic import BaseModel, Field, model_validator

from gridflock_controller.services.figures import Preview
from gridflock_controller.services.limit.policy import LONGEST_CUT_S, Schedule, Step
from gridflock_controller.services.limit.preview import preview_limit
from gridflock_controller.services.limit.service import LimitService, in_kw
from gridflock_controller.services.routing import Body, Moment, previews, refusal_of, running, utc
from gridflock_controller.zones.service import Delivery
from gridflock_protocol.limit.curve import MAX_RATE_W, CurveText
from gridflock_protocol.limit.owed import in_kwh
from gridflock_runtime.names import NAME_PATTERN

router = APIRouter(tags=["contracts"])
Limits = Annotated[LimitService, running(LimitService)]
Group = Annotated[str, Path(pattern=NAME_PATTERN)]

_CUTS_LISTED = 8


class CurveRequest(Body):
    curve: CurveText


class LimitRequest(Body):
    limit_kw: float = Field(ge=0, le=MAX_RATE_W / 1000)
    start: Moment | None = Field(default=None, description="By default, now.")
    end: Moment | None = None
    duration_s: float | None = Field(default=None, description="In place of `end`.")
    at_least_s: float | None = Field(
        default=None,
        ge=0,
        le=LONGEST_CUT_S,
        description="How long the limit is promised not to fall. By default, all of its time.",
    )
    force: bool = Field(default=False, description="Even if it undercuts other promises.")

    @model_validator(mode="after")
    def _ends(self) -> Self:
        if (self.end is None) == (self.duration_s is None):
            raise ValueError("give either end or duration_s")
        return self

    def terms(self, service: LimitService) -> tuple[Step, float]:
        """The cut, and its length."""
        start = service.checked_start(self.start.timestamp() if self.start else None)
        length_s = self.end.timestamp() - start if self.end else self.duration_s or 0.0
        at_least_s = length_s if self.at_least_s is None else self.at_least_s
        return Step(time=start, limit_w=self.limit_kw * 1000, at_least_s=at_least_s), length_s


class Limit(BaseModel):
    limit_kw: float
    start: datetime
    end: datetime
    promised_until: datetime


class ContractGroup(BaseModel):
    group: str
    curve: str
    limit_kw: float | None = Field(description="In force: sent to the homes, and not run out.")
    wanted_kw: float | None = Field(description="What should be in force.")
    delivery: Delivery
    warnings: list[str]
    limits: list[Limit] = Field(description="The one for now, and those that are planned.")
    guaranteed: list[list[float]] = Field(description="Corners [seconds, kWh] of the energy owed.")


class Cut(BaseModel):
    limit_kw: float
    duration_s: float


class Headroom(BaseModel):
    start: datetime
    cuts: list[Cut] = Field(description="Each is as long, or as deep, as the contract allows.")


def _describe(service: LimitService, group: str, warnings: list[str]) -> ContractGroup:
    schedule, now = service.schedule(group), service.zone.clock.now()
    return ContractGroup(
        group=group,
        curve=str(schedule.curve),
        limit_kw=in_kw(service.in_force_w(group)),
        wanted_kw=in_kw(service.wanted_w(group)),
        delivery=service.delivery(group),
        warnings=warnings,
        limits=[
            Limit(
                limit_kw=watts / 1000,
                start=utc(step.time),
                end=utc(end),
                promised_until=utc(step.time + step.at_least_s),
            )
            for step, watts, end in schedule.cuts(now)
        ],
        guaranteed=in_kwh(schedule.owed(now)),
    )


async def _outcome(service: LimitService, group: str) -> ContractGroup:
    await service.tried()
    return _describe(service, group, service.warnings())


@router.get("/contracts")
async def list_groups(service: Limits) -> list[ContractGroup]:
    warnings = service.warnings()
    return [_describe(service, group, warnings) for group in service.groups]


@router.get("/contracts/{group}")
async def show_group(group: Group, service: Limits) -> ContractGroup:
    return _describe(service, group, service.warnings())


@router.put("/contracts/{group}")
async def set_curve(group: Group, request: CurveRequest, service: Limits) -> ContractGroup:
    service.set_curve(group, request.curve)
    return await _outcome(service, group)


@router.post("/contracts/{group}/limits", status_code=201)
async def set_limit(group: Group, request: LimitRequest, service: Limits) -> ContractGroup:
    """Refused with 409 if it would break the curve or an earlier promise, or undercut an offer."""
    service.cut(group, *request.terms(service), request.force)
    return await _outcome(service, group)


@router.delete("/contracts/{group}/limits")
async def lift_limits(group: Group, service: Limits) -> ContractGroup:
    """Ends the limit in force, and cancels those that are planned."""
    service.lift(group)
    return await _outcome(service, group)


@router.get("/contracts/{group}/headroom")
async def headroom(
    group: Group,
    service: Limits,
    limit_kw: Annotated[float | None, Query(ge=0, le=MAX_RATE_W / 1000)] = None,
    duration_s: Annotated[float | None, Query(ge=1, le=LONGEST_CUT_S)] = None,
    start: Moment | None = None,
) -> Headroom:
    """The longest cut to `limit_kw` and the deepest for `duration_s`; with neither, a table."""
    schedule, now = service.schedule(group), service.zone.clock.now()
    begins = service.checked_start(start.timestamp() if start else None)
    cuts = await asyncio.to_thread(_cuts, schedule, now, begins, limit_kw, duration_s)
    return Headroom(start=utc(begins), cuts=cuts)


def _cuts(
    schedule: Schedule, now: float, start: float, limit_kw: float | None, duration_s: float | None
) -> list[Cut]:
    limits_w = [] if limit_kw is None else [limit_kw * 1000]
    if limit_kw is None and duration_s is None:
        rates_w = list(schedule.curve.lines)[:-1]
        limits_w = rates_w[:: len(rates_w) // _CUTS_LISTED + 1]
    cuts = [Cut(limit_kw=w / 1000, duration_s=schedule.longest_s(now, start, w)) for w in limits_w]
    if duration_s is not None:
        deepest_w = schedule.deepest_w(now, start, duration_s)
        cuts.append(Cut(limit_kw=deepest_w / 1000, duration_s=duration_s))
    return cuts


@previews.post("/limit/{group}")
async def simulate_limit(group: Group, request: LimitRequest, service: Limits) -> Preview:
    cut, length_s = request.terms(service)
    refusal = refusal_of(lambda: service.checked_cut(group, cut, length_s, request.force))
    if (homes := service.zone.homes()) is None:
        return Preview.without("no homes have reported yet", refusal)
    arguments = homes, request.limit_kw, cut.time, cut.time + length_s
    preview = await asyncio.to_thread(preview_limit, *arguments)
    return preview.model_copy(update={"refusal": refusal})
