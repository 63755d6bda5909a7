"""Plans each day from a price source, and steers the fleet slot by slot."""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from gridflock_controller.errors import Conflict, NotFound
from gridflock_controller.services.planning.documents import Counted, Progress, Tallied
from gridflock_controller.services.planning.policy import alarms
from gridflock_controller.services.planning.policy.price_feed import (
    PriceFeed,
    prices_around,
    prices_now,
)
from gridflock_controller.services.planning.policy.reserve import Promise
from gridflock_controller.services.planning.policy.schedule import (
    Knowledge,
    make_plan,
    situation,
    with_offer,
)
from gridflock_controller.services.planning.policy.steering import Step, steer
from gridflock_controller.services.planning.policy.terms import Counts, Plan, PlanningSettings
from gridflock_controller.services.routing import utc
from gridflock_controller.zones.alarms import Alarm
from gridflock_controller.zones.service import Reservation, Service, Zone
from gridflock_protocol.messages import Total
from gridflock_protocol.planning.cohorts import SLOT_S, UNIT_W, Running, cohort_of
from gridflock_protocol.planning.heat import HEAT, usual_w
from gridflock_protocol.planning.messages import ARRIVALS, FLEET, GRACE_S, Dispatch
from gridflock_protocol.planning.metering import DAY_S, DAY_SLOTS, METERED
from gridflock_protocol.regulation.messages import LEVELS
from gridflock_runtime.daemon import run_together
from gridflock_runtime.errors import InputError
from gridflock_runtime.units import parse_time_of_day_s

log = logging.getLogger(__name__)

#: A slot's broadcast is worked out this long before it begins.
LEAD_S = 100.0
#: In real time. After it, earliest-deadline-first decides.
SOLVER_LIMIT_S = 20.0
RETRY_S = 600.0
#: Markets may publish this much later than `plan_at`.
PRICES_LATE_S = 2 * 3600.0
OFFER_PREFIX = "plan-"
KEPT_DAYS = 400


def _plan(feed: PriceFeed, known: Knowledge, day: date, now: float) -> Plan:
    return make_plan(known, prices_around(feed, known.zone, day), day, now)


def _recent(kwh: dict[int, float], slot: int, newest: float) -> dict[int, float]:
    return {n: value for n, value in kwh.items() if n > slot - alarms.JUDGED_SLOTS} | {slot: newest}


def _step(known: Knowledge) -> Step:
    give_up_at = time.monotonic() + SOLVER_LIMIT_S
    return steer(situation(known), is_late=lambda: time.monotonic() > give_up_at)


class PlanningService(Service):
    name = "planning"
    settings_model = PlanningSettings
    pools = frozenset({"deferrable", "interruptible", "thermostatic", "rate_controlled"})
    tallies = (FLEET, ARRIVALS, HEAT, METERED)

    def __init__(self, zone: Zone, settings: PlanningSettings) -> None:
        super().__init__(zone, settings)
        self.settings, self._timezone = settings, ZoneInfo(zone.timezone)
        #: The OpenADR service may put its own here as it starts.
        self.prices: PriceFeed | None = settings.prices
        self._repriced = asyncio.Event()
        self._progress = self.state.get("progress", Progress) or Progress()
        self._counted = Counted(self.state)
        self._steering_since = zone.clock.monotonic()
        self._releases = 0
        #: The regulation tally from before the plan and regulation divided the heaters.
        self._undivided: Counts | None = None
        #: Each day's `Plan.offers`. Regulation asks for them every few seconds.
        self._offers: dict[date, list[tuple[float, float, float]]] = {}
        #: What was bought for each of the last slots that were dispatched.
        self._bought_kwh: dict[int, float] = {}
        self._planning = asyncio.Lock()
        self._problems: dict[date, str] = {}
        self._last: dict[str, Any] | None = None

    def day_of(self, moment: float) -> date:
        return datetime.fromtimestamp(moment, self._timezone).date()

    def plan(self, day: date) -> Plan | None:
        return self.state.get(f"plan/{day}", Plan)

    def _keep(self, plan: Plan) -> None:
        self.state.put(f"plan/{plan.day}", plan)
        self._offers.pop(plan.day, None)

    def _days(self) -> list[date]:
        today = self.day_of(self.zone.clock.now())
        return [today, today + timedelta(days=1)]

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
            self._counted.add_arrivals(total)
            if self._progress.counting_since is None:
                self._change(counting_since=now)
        elif total.tally == HEAT.name:
            if self.prices is not None and (level := self.zone.level(HEAT)):
                self._counted.add_heat(level)
        elif total.tally == METERED.name:
            days = {int(key[:5]) for key in total.counts}
            for day in (day for day in days if 0 <= now // DAY_S - day < KEPT_DAYS):
                counts = Counter(self.metered(day))
                counts.update({k[6:]: n for k, n in total.counts.items() if int(k[:5]) == day})
                self.state.put(f"metered/{day}", Tallied(counts=counts))

    def _knowledge(self, slot: int) -> Knowledge:
        start, day = slot * SLOT_S, self.day_of(slot * SLOT_S)
        progress, now = self._progress, self.zone.clock.now()
        fleet, heat = self.zone.level(FLEET), self.zone.level(HEAT)
        others = [
            (holder, promise)
            for holder, promise in self._promises(start, start + 3 * DAY_S)
            if not promise.id.startswith(OFFER_PREFIX) or holder != "regulation"
        ]
        heat_by_slot = self._counted.heat()
        newest = max(heat_by_slot, default=0)
        # A plan may be due as the controller starts, before any total has come.
        last_heat = heat_by_slot[newest] if now - newest * SLOT_S < DAY_S and not fleet else {}
        return Knowledge(
            slot=slot,
            zone=self._timezone,
            settings=self.settings,
            plans=[plan for n in (0, 1) if (plan := self.plan(day + timedelta(days=n)))],
            present=dict(fleet.counts) if fleet else {},
            arrivals=self._counted.arrivals(),
            counted_slots=self._counted.whole_slots(progress.counting_since, slot),
            dispatched_kwh=progress.dispatched_kwh,
            caps=[(r.start, r.end, r.ceiling_kw) for _, r in others if r.ceiling_kw is not None],
            heat=dict(heat.counts) if heat else last_heat,
            heat_by_slot=heat_by_slot,
            heat_kwh=progress.heat_kwh,
            promises=[
                Promise(r.start, r.end, math.inf if r.whole else r.kw, holder == "regulation")
                for holder, r in others
                if "thermostatic" in self.zone.services[holder].pools
            ],
            followers=self._undivided or self._followers(),
            in_crowds=fleet is not None and fleet.min_homes > 1,
            started_kwh=progress.started_kwh,
        )

    def _followers(self) -> Counts:
        level = self.zone.level(LEVELS)
        return dict(level.counts) if level else {}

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
        known, releases = self._knowledge(int(now // SLOT_S)), self._releases
        if self._progress.released:
            known = replace(
                known, settings=self.settings.model_copy(update={"regulation_price": 0})
            )
        plan = await asyncio.to_thread(_plan, prices, known, day, now)
        return plan if releases == self._releases else plan.without_offers_from(plan.start)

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
        self._keep(plan)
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
                price = await asyncio.to_thread(prices_now, feed, self._timezone, plan, now)
                # A release may have ended its offers meanwhile.
                self._keep(self.planned(today).model_copy(update={"price": price}))
            with suppress(InputError):
                if coming := self.plan(today + timedelta(days=1)):
                    price = await asyncio.to_thread(prices_now, feed, self._timezone, coming, now)
                    if price != coming.price:
                        await self.make_plan(coming.day, again=True)

    async def _keep_planning(self) -> None:
        plan_at_s = parse_time_of_day_s(self.settings.plan_at)
        while True:
            now = datetime.fromtimestamp(self.zone.clock.now(), self._timezone)
            for ahead in range(1 + (now.hour * 3600 + now.minute * 60 >= plan_at_s)):
                day = now.date() + timedelta(days=ahead)
                with suppress(InputError, Conflict):  # It is in the log and the status.
                    await self.make_plan(day, again=ahead > 0 and self._came_too_early(day))
            await self._offer_today()
            await self.zone.clock.sleep(RETRY_S)

    def _came_too_early(self, day: date) -> bool:
        """Its plan was made before the heaters, or the loads that regulate, had been counted."""
        plan, heat = self.plan(day), self.zone.level(HEAT)
        if plan is None:
            return False
        heaters_w = usual_w(heat.counts if heat else {})
        is_new = not plan.heaters_w or len(self._counted.heat()) < DAY_SLOTS
        unbought = (
            is_new and heaters_w > 0 and not math.isclose(heaters_w, plan.heaters_w, rel_tol=0.1)
        )
        return unbought or self._lacks_offer(plan)

    def _lacks_offer(self, plan: Plan) -> bool:
        is_wanted = self.settings.regulation_price > 0 and not self._progress.released
        return is_wanted and not plan.regulation_price and bool(self._followers())

    async def _offer_today(self) -> None:
        """A plan that has bought nothing for the heaters can still be given its offer."""
        now, releases = self.zone.clock.now(), self._releases
        plan = self.plan(self.day_of(now))
        if plan and not plan.heat_kwh and self._lacks_offer(plan):
            known = self._knowledge(int(now // SLOT_S))
            offered = await asyncio.to_thread(with_offer, known, plan, now)
            if releases == self._releases and plan == self.plan(plan.day):
                self._keep(offered)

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
        releases = self._releases
        step = await asyncio.to_thread(_step, self._knowledge(slot))
        lease_s = (slot + 1) * SLOT_S + LEAD_S + GRACE_S - self.zone.clock.now()
        if releases != self._releases or lease_s <= 0:
            return False
        if not self.zone.broadcast(step.broadcast, lease_s):
            return False
        if step.fallback_reason:
            log.warning("dispatching by earliest deadline: %s", step.fallback_reason)
        sent, progress = step.broadcast, self._progress
        is_divided = sent.beside_regulation and sent.heat and sent.heat_reserved < 1
        self._undivided = (self._undivided or self._followers()) if is_divided else None
        self._change(
            dispatched_kwh=_recent(progress.dispatched_kwh, slot, step.kwh),
            heat_kwh=_recent(progress.heat_kwh, slot, step.heat_kwh),
            started_kwh=step.running_kwh(progress.started_kwh),
        )
        dispatched_kw = step.kwh * 3600 / SLOT_S
        bought_kwh = planned.purchase_kwh[planned.interval(slot * SLOT_S)]
        bought_kw = bought_kwh * 3600 / planned.interval_s
        if slot * SLOT_S >= planned.made_at + planned.interval_s:
            self._bought_kwh = _recent(self._bought_kwh, slot, bought_kw * SLOT_S / 3600)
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
            now, self._releases = self.zone.clock.now(), self._releases + 1
            self._undivided, self._bought_kwh = None, {}
            for plan in filter(None, map(self.plan, self._days())):
                self._keep(plan.without_offers_from(now))
            self.zone.broadcast(Dispatch(slot=int(now // SLOT_S), released=True), SLOT_S)

    def resume(self) -> None:
        self._change(released=False)
        self._steering_since = self.zone.clock.monotonic()

    def planned_offers(self) -> Sequence[Reservation]:
        days, now = self._days(), self.zone.clock.now()
        known = self._offers
        self._offers = {
            day: known[day] if day in known else plan.offers() if (plan := self.plan(day)) else []
            for day in days
        }
        return [
            Reservation(id=f"{OFFER_PREFIX}{utc(start):%Y%m%d-%H%M}", start=start, end=end, kw=kw)
            for offers in self._offers.values()
            for start, end, kw in offers
            if end > now
        ]

    def alarms(self) -> Sequence[Alarm]:
        clock, (today, tomorrow) = self.zone.clock, self._days()
        local = datetime.fromtimestamp(clock.now(), self._timezone)
        late_s = min(parse_time_of_day_s(self.settings.plan_at) + PRICES_LATE_S, DAY_S - SLOT_S)
        due = [today, tomorrow] if local.hour * 3600 + local.minute * 60 >= late_s else [today]
        unplanned = (day for day in due if day in self._problems and not self.plan(day))
        found = [alarms.no_plan(day, day == today, self._problems[day]) for day in unplanned]
        plan, slot = self.plan(today), int(clock.now() // SLOT_S)
        dispatched = self._progress.dispatched_kwh
        if self.prices is None or self._progress.released or plan is None:
            return found
        if not {slot, slot + 1} & dispatched.keys():
            waited_s = min(clock.now() - plan.made_at, clock.monotonic() - self._steering_since)
            return found + [alarms.not_dispatching()] * (any(plan.purchase_kwh) and waited_s > 600)
        if self._last and (reason := self._last["fallback_reason"]):
            found.append(alarms.solver_failed(reason))
        bought = {n: kwh for n, kwh in self._bought_kwh.items() if n in dispatched}
        return found + alarms.off_purchase([dispatched[n] for n in bought], list(bought.values()))

    def capacity_kw(self) -> float | None:
        """The power of all that waits, or can be paused."""
        if (fleet := self.zone.level(FLEET)) is None:
            return None
        movable = (n for key, n in fleet.counts.items() if not isinstance(cohort_of(key), Running))
        heat = self.zone.level(HEAT)
        return (sum(movable) * UNIT_W + usual_w(heat.counts if heat else {})) / 1000

    def status(self) -> dict[str, Any]:
        days, fleet, heat = self._days(), self.zone.level(FLEET), self.zone.level(HEAT)
        return {
            "has_prices": self.prices is not None,
            "released": self._progress.released,
            "homes": fleet.homes if fleet else 0,
            "heating_homes": heat.homes if heat else 0,
            "planned_days": [str(day) for day in days if self.plan(day)],
            "problems": {str(day): self._problems[day] for day in days if day in self._problems},
            "last_dispatch": self._last,
        }
