"""Plans each day from a price source, and steers the fleet slot by slot."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, timedelta, tzinfo
from typing import Any, Protocol
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BaseModel

from gridflock_controller.errors import Conflict, NotFound
from gridflock_controller.services.planning.policy.schedule import Knowledge, make_plan, situation
from gridflock_controller.services.planning.policy.steering import Step, steer
from gridflock_controller.services.planning.policy.terms import Plan, PlanningSettings
from gridflock_controller.zones.service import Service, Zone
from gridflock_protocol.messages import Total
from gridflock_protocol.planning.cohorts import SLOT_S, UNIT_W, Running, cohort_of
from gridflock_protocol.planning.messages import ARRIVALS, FLEET, GRACE_S, Dispatch
from gridflock_protocol.planning.metering import DAY_S, DAY_SLOTS, METERED
from gridflock_recordings.prices import Prices
from gridflock_runtime.daemon import run_together
from gridflock_runtime.errors import InputError
from gridflock_runtime.units import parse_time_of_day_s

log = logging.getLogger(__name__)

#: A slot's broadcast is worked out this long before it begins.
LEAD_S = 100.0
#: In real time. After it, earliest-deadline-first decides.
SOLVER_LIMIT_S = 20.0
RETRY_S = 600.0
LEARNING_DAYS = 7
KEPT_DAYS = 400


class Tallied(BaseModel):
    counts: dict[str, int] = {}


class Progress(BaseModel):
    #: When arrivals were first counted.
    counting_since: float | None = None
    #: After a release, nothing is dispatched until the operator resumes.
    released: bool = False
    #: What the fleet was expected to draw in each of the last few slots.
    dispatched_kwh: dict[int, float] = {}


class PriceFeed(Protocol):
    def load(self, zone: tzinfo, days: Iterable[date]) -> Prices: ...


def _prices_now(feed: PriceFeed, zone: tzinfo, plan: Plan, since: float) -> list[float]:
    """The plan's prices, with the feed's for the intervals that begin after `since`."""
    prices = feed.load(zone, [plan.day + timedelta(days=n) for n in (-1, 1, 0)])
    starts = plan.start + plan.interval_s * np.arange(len(plan.price), dtype=np.float64)
    fresh = prices.at(starts) * plan.kwh_in_unit / prices.kwh_in_unit
    return list(np.where(np.isnan(fresh) | (starts < since), plan.price, fresh).tolist())


def _plan(feed: PriceFeed, known: Knowledge, day: date, now: float) -> Plan:
    # A market's own day may begin or end inside ours.
    days = [day + timedelta(days=n) for n in (-1, 1, 0)]
    return make_plan(known, feed.load(known.zone, days), day, now)


def _step(known: Knowledge) -> Step:
    give_up_at = time.monotonic() + SOLVER_LIMIT_S
    return steer(situation(known), is_late=lambda: time.monotonic() > give_up_at)


class PlanningService(Service):
    name = "planning"
    settings_model = PlanningSettings
    pools = frozenset({"deferrable", "interruptible", "rate_controlled"})
    tallies = (FLEET, ARRIVALS, METERED)

    def __init__(self, zone: Zone, settings: PlanningSettings) -> None:
        super().__init__(zone, settings)
        self.settings, self._timezone = settings, ZoneInfo(zone.timezone)
        #: The OpenADR service may put its own here as it starts.
        self.prices: PriceFeed | None = settings.prices
        self._repriced = asyncio.Event()
        self._progress = self.state.get("progress", Progress) or Progress()
        self._arrivals = self.state.all("arrivals/", Tallied)
        self._planning = asyncio.Lock()
        self._problems: dict[date, str] = {}
        self._last: dict[str, Any] | None = None

    def day_of(self, moment: float) -> date:
        return datetime.fromtimestamp(moment, self._timezone).date()

    def plan(self, day: date) -> Plan | None:
        return self.state.get(f"plan/{day}", Plan)

    def metered(self, day: int) -> dict[str, int]:
        return (self.state.get(f"metered/{day}", Tallied) or Tallied()).counts

    def planned(self, day: date) -> Plan:
        if plan := self.plan(day):
            return plan
        why = self._problems.get(day, "See `gridflock planning status` for the days that have one.")
        raise NotFound(f"there is no plan for {day}. {why}")

    def _change(self, **values: Any) -> None:
        self._progress = self._progress.model_copy(update=values)
        self.state.put("progress", self._progress)

    def on_total(self, total: Total) -> None:
        now = self.zone.clock.now()
        if total.tally == ARRIVALS.name and abs(now - total.end) < DAY_S:
            slot = str(round(total.end / SLOT_S) - 1)
            before = self._arrivals.get(slot, Tallied()).counts
            self._arrivals[slot] = Tallied(counts=Counter(before) + Counter(total.counts))
            if self._progress.counting_since is None:
                self._change(counting_since=now)
            oldest = now // SLOT_S - (LEARNING_DAYS + 1) * DAY_SLOTS
            for old in [slot for slot in self._arrivals if int(slot) < oldest]:
                del self._arrivals[old]
        elif total.tally == METERED.name:
            days = {int(key[:5]) for key in total.counts}
            for day in (day for day in days if 0 <= now // DAY_S - day < KEPT_DAYS):
                counts = Counter(self.metered(day))
                counts.update({k[6:]: n for k, n in total.counts.items() if int(k[:5]) == day})
                self.state.put(f"metered/{day}", Tallied(counts=counts))

    def _knowledge(self, slot: int) -> Knowledge:
        start, day = slot * SLOT_S, self.day_of(slot * SLOT_S)
        since = self._progress.counting_since
        days = 0 if since is None else min(int((start - since) // DAY_S), LEARNING_DAYS)
        fleet = self.zone.level(FLEET)
        others = self.reservations_of_others(start, start + 3 * DAY_S)
        return Knowledge(
            slot=slot,
            zone=self._timezone,
            settings=self.settings,
            plans=[plan for n in (0, 1) if (plan := self.plan(day + timedelta(days=n)))],
            present=dict(fleet.counts) if fleet else {},
            arrivals={int(n): tallied.counts for n, tallied in self._arrivals.items()},
            counted_slots=range(slot - 1 - days * DAY_SLOTS, slot - 1),
            dispatched_kwh=self._progress.dispatched_kwh,
            caps=[(r.start, r.end, r.ceiling_kw) for r in others if r.ceiling_kw is not None],
        )

    def _prices_for(self, day: date) -> PriceFeed:
        if self.prices is None:
            raise InputError(
                f"the zone has no prices. Give [zones.{self.zone.name}.planning.prices] a file or "
                "a url in the controller's settings."
            )
        today = self.day_of(self.zone.clock.now())
        if not 0 <= (day - today).days <= 1:
            raise InputError(f"only today ({today}) and tomorrow can be planned.")
        return self.prices

    async def draft(self, day: date) -> Plan:
        """The plan that would be made now. Changes nothing."""
        prices, now = self._prices_for(day), self.zone.clock.now()
        if day == self.day_of(now) and self.plan(day):
            raise Conflict(f"the purchase for {day} is being delivered, and cannot change.")
        return await asyncio.to_thread(_plan, prices, self._knowledge(int(now // SLOT_S)), day, now)

    async def make_plan(self, day: date, again: bool = False) -> Plan:
        async with self._planning:
            self._prices_for(day)
            now = self.zone.clock.now()
            today, existing = self.day_of(now), self.plan(day)
            if existing and not again:
                return existing
            try:
                plan = await self.draft(day)
            except Conflict:
                raise
            except InputError as error:
                if self._problems.get(day) != str(error):
                    log.warning("cannot plan %s: %s", day, error)
                self._problems[day] = str(error)
                raise
        self._problems = {d: text for d, text in self._problems.items() if today <= d != day}
        self.state.put(f"plan/{day}", plan)
        for age in range(KEPT_DAYS, KEPT_DAYS + 60):
            self.state.delete(f"plan/{day - timedelta(days=age)}")
            self.state.delete(f"metered/{int(now // DAY_S) - age}")
        log.info("planned %s: %.0f kWh", day, sum(plan.purchase_kwh))
        return plan

    async def run(self) -> None:
        if self.prices is not None:
            repricing = self._keep_repricing(self.prices)
            await run_together(self._keep_planning(), self._keep_steering(), repricing)

    def prices_changed(self) -> None:
        """Tomorrow is planned again. Today keeps its purchase, and is steered by the new prices."""
        self._repriced.set()

    async def _keep_repricing(self, feed: PriceFeed) -> None:
        while True:
            await self._repriced.wait()
            self._repriced.clear()
            now = self.zone.clock.now()
            today = self.day_of(now)
            with suppress(InputError):
                plan = await self.make_plan(today)
                price = await asyncio.to_thread(_prices_now, feed, self._timezone, plan, now)
                self.state.put(f"plan/{today}", plan.model_copy(update={"price": price}))
            with suppress(InputError):
                if coming := self.plan(today + timedelta(days=1)):
                    price = await asyncio.to_thread(_prices_now, feed, self._timezone, coming, now)
                    if price != coming.price:
                        await self.make_plan(coming.day, again=True)

    async def _keep_planning(self) -> None:
        plan_at_s = parse_time_of_day_s(self.settings.plan_at)
        while True:
            now = datetime.fromtimestamp(self.zone.clock.now(), self._timezone)
            for ahead in range(1 + (now.hour * 3600 + now.minute * 60 >= plan_at_s)):
                with suppress(InputError):  # It is in the log and the status.
                    await self.make_plan(now.date() + timedelta(days=ahead))
            await self.zone.clock.sleep(RETRY_S)

    async def _keep_steering(self) -> None:
        clock, done = self.zone.clock, None
        while True:
            slot = int((clock.now() + LEAD_S) // SLOT_S)
            if slot != done and await self._steer(slot):
                done = slot
            await clock.sleep(min((slot + 1) * SLOT_S - LEAD_S - clock.now(), 60))

    async def _steer(self, slot: int) -> bool:
        """With no plan or no counts nothing is sent, and homes look after themselves."""
        planned = self.plan(self.day_of(slot * SLOT_S))
        if self._progress.released or not planned or self.zone.level(FLEET) is None:
            return False
        step = await asyncio.to_thread(_step, self._knowledge(slot))
        lease_s = (slot + 1) * SLOT_S + LEAD_S + GRACE_S - self.zone.clock.now()
        if self._progress.released or lease_s <= 0:
            return False
        if not self.zone.broadcast(step.broadcast, lease_s):
            return False
        if step.fallback_reason:
            log.warning("dispatching by earliest deadline: %s", step.fallback_reason)
        recent = {n: kwh for n, kwh in self._progress.dispatched_kwh.items() if n > slot - 4}
        self._change(dispatched_kwh=recent | {slot: step.kwh})
        dispatched_kw = step.kwh * 3600 / SLOT_S
        bought_kwh = planned.purchase_kwh[planned.interval(slot * SLOT_S)]
        bought_kw = bought_kwh * 3600 / planned.interval_s
        self.record(dispatched_kw=dispatched_kw, purchase_kw=bought_kw)
        self._last = {
            "start": datetime.fromtimestamp(slot * SLOT_S, self._timezone).isoformat(),
            "dispatched_kw": dispatched_kw,
            "purchase_kw": bought_kw,
            "fallback_reason": step.fallback_reason or None,
        }
        return True

    def release(self) -> None:
        if self.prices is not None:
            self._change(released=True)
            slot = int(self.zone.clock.now() // SLOT_S)
            self.zone.broadcast(Dispatch(slot=slot, released=True), SLOT_S)

    def resume(self) -> None:
        self._change(released=False)

    def capacity_kw(self) -> float | None:
        """The power of all that waits, or can be paused."""
        if (fleet := self.zone.level(FLEET)) is None:
            return None
        movable = (n for key, n in fleet.counts.items() if not isinstance(cohort_of(key), Running))
        return sum(movable) * UNIT_W / 1000

    def status(self) -> dict[str, Any]:
        today, fleet = self.day_of(self.zone.clock.now()), self.zone.level(FLEET)
        days = [today, today + timedelta(days=1)]
        return {
            "has_prices": self.prices is not None,
            "released": self._progress.released,
            "homes": fleet.homes if fleet else 0,
            "planned_days": [str(day) for day in days if self.plan(day)],
            "problems": {str(day): self._problems[day] for day in days if day in self._problems},
            "last_dispatch": self._last,
        }
