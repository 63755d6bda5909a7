"""Keeps a zone's caps, limits and prices in step with its utility's events."""

import asyncio
import logging
import random
import time
from datetime import datetime
from typing import Any, Literal

import httpx
from pydantic import BaseModel

from gridflock_controller.errors import Conflict, NotFound
from gridflock_controller.openadr.bookings import Bookings, Refused
from gridflock_controller.openadr.events import DAY_S, FOREVER, HORIZON_S, Event, Unusable
from gridflock_controller.openadr.prices import EventPrices
from gridflock_controller.openadr.settings import OpenAdrSettings
from gridflock_controller.openadr.timeline import PRICE, by_day, pieces_of, timeline
from gridflock_controller.openadr.v2.ven import Ven2
from gridflock_controller.openadr.v3.ven import Ven3
from gridflock_controller.openadr.ven import Ven, VtnError
from gridflock_controller.services.planning.service import PlanningService
from gridflock_controller.services.routing import utc
from gridflock_controller.zones.service import Service, Zone

log = logging.getLogger(__name__)

#: Of the cap and of each group's limit. Later ones follow as these end.
MAX_BOOKED = 100
KEPT_S = 7 * DAY_S
MAX_BACK_OFF_S = 300.0

EventState = Literal["scheduled", "active", "ended", "cancelled", "unusable"]


class _Record(BaseModel):
    event: Event
    #: It stands through the utility's changes, until the operator opts in again.
    operator_opted_out: bool = False
    #: Why the zone could not do it. It is tried again when the utility changes the event.
    refusal: str | None = None
    #: When the server stopped listing it.
    gone_at: float | None = None

    @property
    def opted_in(self) -> bool:
        return not self.operator_opted_out and self.refusal is None

    @property
    def cancelled(self) -> bool:
        return self.event.cancelled or self.gone_at is not None


class _Contact(BaseModel):
    #: The Unix time of the hour in which the server last answered.
    hour: float = 0.0


class EventView(BaseModel):
    id: str
    name: str
    state: EventState
    start: datetime | None
    end: datetime | None
    priority: int | None
    test: bool
    opted_in: bool
    #: Why not, or why its cap may not be kept.
    note: str | None
    #: The ids of the caps that it has become, and the groups that it limits.
    caps: list[str]
    groups: list[str]


class OpenAdrService(Service):
    name = "openadr"
    settings_model = OpenAdrSettings

    def __init__(self, zone: Zone, settings: OpenAdrSettings) -> None:
        super().__init__(zone, settings)
        self._settings = settings
        self._records = self.state.all("event/", _Record)
        self._contact = self.state.get("contact", _Contact) or _Contact()
        self._bookings = Bookings(zone, self.state, settings.epsilon)
        self._changed = asyncio.Event()
        self._problem: str | None = "it has not answered yet" if settings.url else None
        self._prices: EventPrices | None = None
        if settings.prices:
            planning = zone.service(PlanningService)
            self._prices = planning.prices = EventPrices(planning.settings.prices)

    async def run(self) -> None:
        settings = self._settings
        if settings.url is None:
            # The table has been taken out of the settings, and its events go with it.
            self._take([])
            self._follow()
            await asyncio.Future()
        self._follow()
        # Replies are not unpacked, so that their size is bounded.
        plain = {"accept-encoding": "identity"}
        async with httpx.AsyncClient(
            verify=settings.tls(), headers=plain, timeout=None, trust_env=False
        ) as client:
            if settings.version == "2.0b":
                await self._keep_talking(Ven2(client, settings, self.zone, self.state))
            else:
                await self._keep_talking(Ven3(client, settings, self.zone))

    async def _keep_talking(self, ven: Ven) -> None:
        """Waits are the transport's, and so in real time."""
        failures, next_poll = 0, 0.0
        while True:
            try:
                if time.monotonic() >= next_poll:
                    await self._talk(ven)
                    failures, next_poll = 0, time.monotonic() + ven.poll_s
                else:
                    self._follow()
            except VtnError as error:
                if self._problem != str(error):
                    log.warning("zone %s: the utility's server: %s", self.zone.name, error)
                self._problem, failures = str(error), min(failures + 1, 20)
                back_off_s = min(ven.poll_s * 2 ** (failures - 1), MAX_BACK_OFF_S)
                next_poll = time.monotonic() + error.wait_s + back_off_s * random.uniform(0.75, 1)
            try:
                async with asyncio.timeout(min(next_poll - time.monotonic(), ven.poll_s)):
                    await self._changed.wait()
                self._changed.clear()
                next_poll = next_poll if failures else 0.0
            except TimeoutError:
                continue

    async def _talk(self, ven: Ven) -> None:
        listed = {name: r.event for name, r in self._records.items() if r.gone_at is None}
        if (events := await ven.events(listed)) is not None:
            self._take(events)
        self._contact = _Contact(hour=self.zone.clock.now() // 3600 * 3600)
        self.state.put("contact", self._contact)
        self._follow()
        # What the utility is promised must outlast a crash.
        standings = {n: (r.event, r.opted_in) for n, r in self._records.items()}
        await self.zone.journal.stored()
        await ven.answer(standings)
        if self._problem:
            log.info("zone %s: the utility's server answers", self.zone.name)
        self._problem = None

    def _change(self, name: str, **values: Any) -> None:
        self._records[name] = self._records[name].model_copy(update=values)

    def _take(self, events: list[Event]) -> None:
        now = self.zone.clock.now()
        for event in events:
            before = self._records.get(event.id)
            if before is None or before.event.version != event.version:
                log.info("zone %s: event %r, version %s", self.zone.name, event.id, event.version)
                self._records.setdefault(event.id, _Record(event=event))
                self._change(event.id, event=event, refusal=None, gone_at=None)
            elif before.event != event or before.gone_at is not None:
                self._change(event.id, event=event, gone_at=None)
        for name in self._records.keys() - {event.id for event in events}:
            if (gone_at := self._records[name].gone_at) is None:
                self._change(name, gone_at=now)
            elif now > gone_at + KEPT_S:
                del self._records[name]

    def _refuse(self, name: str, why: str) -> None:
        log.warning("zone %s: opting out of event %r: %s", self.zone.name, name, why)
        self._change(name, refusal=why)

    def _followed(self) -> list[Event]:
        followed, since = [], self.zone.clock.now() - 2 * DAY_S
        for name, record in self._records.items():
            event = record.event
            if record.opted_in and not record.cancelled and (event.end or since) >= since:
                try:
                    pieces_of(event, self._settings)
                    followed += [] if event.test else [event]
                except Unusable as why:
                    self._refuse(name, str(why))
        return followed

    def _follow(self) -> None:
        """It awaits nothing, so that no release can come between a choice and its booking."""
        for name in self._bookings.overruled() & self._records.keys():
            self._change(name, operator_opted_out=True)
        while True:
            events, wanted = self._followed(), []
            lines, now = timeline(events, self._settings), self.zone.clock.now()
            prices, horizon = lines.pop(PRICE, []), self._contact.hour + HORIZON_S
            for line in lines.values():
                wanted += [day for p in line for day in by_day(p, now, horizon)][:MAX_BOOKED]
            try:
                self._bookings.follow(wanted)
                break
            except Refused as refused:
                self._refuse(refused.event, str(refused))
        currency = next((event.currency for event in events if event.currency), "")
        if self._prices is not None and self._prices.known != (prices, currency):
            self._prices.known = prices, currency
            self.zone.service(PlanningService).prices_changed()

    async def opt(self, name: str, opted_in: bool) -> EventView:
        if self.event(name).state in ("ended", "cancelled"):
            raise Conflict(f"event {name} is over, so there is nothing to opt in or out of.")
        # First, so that a cap which was cancelled earlier does not count against this choice.
        self._follow()
        self._change(name, operator_opted_out=not opted_in, refusal=None)
        self._follow()
        self._changed.set()
        return self.event(name)

    def release(self) -> None:
        """Opts out of all that is known, but for prices. Later events are followed."""
        for name, record in self._records.items():
            restricts = any(span.kind != "price" for span in record.event.spans)
            if restricts and self.event(name).state in ("scheduled", "active"):
                self._change(name, operator_opted_out=True)
        self._changed.set()

    def event(self, name: str) -> EventView:
        if name not in self._records:
            raise NotFound(f"there is no event {name[:64]}. `gridflock openadr events` lists them.")
        record, now = self._records[name], self.zone.clock.now()
        event, start, end = record.event, record.event.start, record.event.end
        state: EventState = "unusable" if event.fault else "ended"
        if end is not None and now < end:
            state = "scheduled" if now < (start or 0) else "active"
        if event.cancelled or (record.gone_at is not None and record.gone_at < (end or FOREVER)):
            state = "cancelled"
        booked = {n: piece for n, piece in self._bookings.pieces() if piece.event == name}
        note = "the operator opted out" if record.operator_opted_out else record.refusal
        return EventView(
            id=name,
            name=event.name,
            state=state,
            start=None if start is None else utc(start),
            end=None if end is None else utc(end),
            priority=event.priority,
            test=event.test,
            opted_in=record.opted_in,
            note=note or self._bookings.warning(name),
            caps=[cap for cap, piece in booked.items() if ":" not in piece.sets],
            groups=sorted({piece.sets.partition(":")[2] for piece in booked.values()} - {""}),
        )

    def events(self) -> list[EventView]:
        records = sorted(self._records.values(), key=lambda record: record.event.start or 0)
        return [self.event(record.event.id) for record in records]

    def status(self) -> dict[str, Any]:
        if self._settings.url is None:
            return {"configured": False}
        now = self.zone.clock.now()
        ahead = [r for r in self._records.values() if not r.cancelled and now < (r.event.end or 0)]
        return {
            "configured": True,
            "version": self._settings.version,
            "connected": self._problem is None,
            "problem": self._problem,
            "events": len(ahead),
            "opted_out": sum(not record.opted_in for record in ahead),
        }
