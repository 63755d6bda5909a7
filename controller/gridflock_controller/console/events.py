"""The events of a zone that are over, gathered from its services and its history."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel

from gridflock_controller.services.cap.service import CapService
from gridflock_controller.services.frequency.service import FrequencyService
from gridflock_controller.services.limit.service import LimitService
from gridflock_controller.services.planning.service import PlanningService
from gridflock_controller.services.routing import utc
from gridflock_controller.zones.service import Zone

Kind = Literal["cap", "limit", "regulation", "plan", "frequency"]

#: Regulation that pauses for a whole step of this length begins a new event, as midnight does.
_REGULATION_STEP_S = 300


class ZoneEvent(BaseModel):
    id: str
    kind: Kind
    #: The cap's id, the contract group, or the day.
    name: str
    start: datetime
    end: datetime
    title: str


def _event(kind: Kind, name: str, start: float, end: float, title: str) -> ZoneEvent:
    key = ":".join(filter(None, [kind, str(int(start)), name]))
    return ZoneEvent(id=key, kind=kind, name=name, start=utc(start), end=utc(end), title=title)


async def events_over(zone: Zone, start: float, end: float) -> list[ZoneEvent]:
    """Those that began between these times and are over, the newest first."""
    found = [
        *await _caps(zone, start, end),
        *await _limits(zone, start, zone.clock.now()),
        *await _regulation(zone, start, end),
        *_plans(zone, start, end),
        *_dips(zone),
    ]
    over = (e for e in found if start <= e.start.timestamp() <= end)
    over = (e for e in over if e.end.timestamp() <= zone.clock.now())
    return sorted(over, key=lambda event: event.start, reverse=True)


async def _caps(zone: Zone, first: float, last: float) -> list[ZoneEvent]:
    events = []
    for cap in zone.service(CapService).caps():
        start, end = cap.start.timestamp(), cap.end.timestamp()
        if cap.state == "cancelled" and first <= start <= last:
            in_force = await zone.history.read("admission.cap_kw", start, end)
            if not any(kw <= cap.cap_kw for _, kw in in_force):
                continue  # It was cancelled before it began.
        events.append(_event("cap", cap.id, start, end, f"Cap of {cap.cap_kw:g} kW"))
    return events


async def _limits(zone: Zone, start: float, now: float) -> list[ZoneEvent]:
    events = []
    for group, schedule in list(zone.service(LimitService).groups.items()):
        limits = await zone.history.read(f"contract.{group}.limit_kw", start - 7 * 86400, now)
        # A restart records the limit in force again.
        changes = [*limits[:1], *(b for a, b in pairwise(limits) if a[1] != b[1])]
        events += [
            _event("limit", group, began, ended, f"Limit of {kw:g} kW for {group}")
            for (began, kw), (ended, _) in pairwise(changes)
            if 1000 * kw < schedule.curve.highest_w
        ]
    return events


async def _regulation(zone: Zone, start: float, end: float) -> list[ZoneEvent]:
    step_s, timezone = _REGULATION_STEP_S, ZoneInfo(zone.timezone)
    first = (start - 26 * 3600) // step_s * step_s
    spans: list[list[float]] = []
    for time, _ in await zone.history.read("regulation.target_kw", first, end + 26 * 3600, step_s):
        days = {datetime.fromtimestamp(t, timezone).date() for t in (time, time - 1)}
        if spans and spans[-1][1] == time and len(days) == 1:
            spans[-1][1] += step_s
        else:
            spans.append([time, time + step_s])
    settled = (span for span in spans if span[1] + step_s <= zone.clock.now())
    return [_event("regulation", "", began, ended, "Regulation") for began, ended in settled]


def _plans(zone: Zone, start: float, end: float) -> Iterator[ZoneEvent]:
    service = zone.service(PlanningService)
    first, last = service.day_of(start), service.day_of(min(end, zone.clock.now()))
    for day in (first + timedelta(days=n) for n in range((last - first).days + 1)):
        if plan := service.plan(day):
            yield _event("plan", str(day), plan.start, plan.end, f"Plan for {day}")


def _dips(zone: Zone) -> Iterator[ZoneEvent]:
    for dip in zone.service(FrequencyService).events():
        start = dip.start.timestamp()
        end = start + max([0, *(point.time_s for point in dip.trace)])
        yield _event("frequency", "", start, end, f"Frequency fell to {dip.nadir_hz:.2f} Hz")
