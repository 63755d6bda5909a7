"""Lays stored plans, counted arrivals and caps over the slots ahead. Slow, and pure."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta, tzinfo
from functools import lru_cache

import numpy as np

from gridflock_controller.services.planning.policy.clusters import arrival_counts, logged_vehicles
from gridflock_controller.services.planning.policy.market import Market
from gridflock_controller.services.planning.policy.steering import SLOT_H, Counts, Situation, buy
from gridflock_controller.services.planning.policy.terms import Plan, PlanningSettings
from gridflock_controller.services.planning.policy.typical import typical_sessions
from gridflock_protocol.planning.cohorts import SLOT_S
from gridflock_protocol.planning.metering import DAY_SLOTS
from gridflock_recordings.prices import Prices, midnight_s
from gridflock_recordings.sessions import read_sessions
from gridflock_runtime.errors import InputError

#: Past the last known price, the same hours of the day before stand in. Nothing is bought there.
HOURS_AFTER = 12


@dataclass(frozen=True)
class Knowledge:
    """A copy of what the service holds, for another thread."""

    slot: int
    zone: tzinfo
    settings: PlanningSettings
    plans: Sequence[Plan]
    present: Counts
    #: Counts by slot, and the whole days of slots that were counted.
    arrivals: Mapping[int, Counts]
    counted_slots: range
    dispatched_kwh: Mapping[int, float]
    #: Start, end and kW.
    caps: Sequence[tuple[float, float, float]]


def _clock_slot(slot: int, zone: tzinfo) -> int:
    moment = datetime.fromtimestamp(slot * SLOT_S, zone)
    return (moment.hour * 3600 + moment.minute * 60) // SLOT_S


@lru_cache(maxsize=16)
def _assumed_arrivals(settings: PlanningSettings, zone: tzinfo) -> list[dict[str, float]]:
    if not settings.vehicles:
        return [{}] * DAY_SLOTS
    log = read_sessions(settings.sessions, zone) if settings.sessions else typical_sessions()
    ordinary_day_s = midnight_s(date(2024, 1, 15), zone)
    rate_kw = settings.charger_power / 1000
    vehicles = logged_vehicles(log, settings.vehicles, rate_kw, ordinary_day_s, zone)
    return arrival_counts(vehicles, DAY_SLOTS)


def usual_arrivals(known: Knowledge) -> Sequence[Counts]:
    """For each quarter of an hour of the clock, the mean of the days counted."""
    days = len(known.counted_slots) // DAY_SLOTS
    if not days:
        return _assumed_arrivals(known.settings, known.zone)
    means: list[dict[str, float]] = [defaultdict(float) for _ in range(DAY_SLOTS)]
    for slot in known.counted_slots:
        mean = means[_clock_slot(slot, known.zone)]
        for key, units in known.arrivals.get(slot, {}).items():
            mean[key] += units / days
    return means


def situation(known: Knowledge) -> Situation:
    """The plans must follow each other, and the first must hold the slot."""
    price: list[float] = []
    purchase, interval_of_slot, first_slots = [], [], []
    for plan in known.plans:
        slots = plan.interval_s // SLOT_S
        for index, (value, kwh) in enumerate(zip(plan.price, plan.purchase_kwh, strict=True)):
            interval_of_slot += [len(price)] * slots
            first_slots.append(int(plan.start // SLOT_S) + index * slots)
            price.append(value / plan.kwh_in_unit)
            purchase.append(kwh if first_slots[-1] * SLOT_S >= plan.made_at else np.nan)
    for value in plan.price[: HOURS_AFTER * 3600 // plan.interval_s]:
        interval_of_slot += [len(price)] * slots
        price.append(value / plan.kwh_in_unit)
        purchase.append(np.nan)
    whole = Market(np.array(price), np.array(interval_of_slot))
    market, over = whole.from_slot(known.slot - first_slots[0])

    every_slot = first_slots[0] + np.arange(len(interval_of_slot))
    cap_kw = np.full(len(price), np.inf)
    for start, end, kw in known.caps:
        touched = (every_slot * SLOT_S < end) & ((every_slot + 1) * SLOT_S > start)
        np.minimum.at(cap_kw, whole.interval_of_slot[touched], kw)
    used = (known.dispatched_kwh.get(slot, 0.0) for slot in range(first_slots[over], known.slot))
    usual = usual_arrivals(known)
    ahead = range(known.slot, known.slot + len(market.interval_of_slot))
    return Situation(
        slot=known.slot,
        present=known.present,
        arrivals=[usual[_clock_slot(slot, known.zone)] for slot in ahead],
        market=market,
        purchase_kwh=np.array(purchase[over:]),
        used_kwh=sum(used),
        cap_kwh=(cap_kw * np.bincount(interval_of_slot) * SLOT_H)[over:],
    )


def make_plan(known: Knowledge, prices: Prices, day: date, now: float) -> Plan:
    """Buys for `day`, with what the plans before it leave to do."""
    found = prices.day(day)
    if found.interval_s % SLOT_S:
        raise InputError(
            f"has intervals of {found.interval_s // 60} minutes. Give prices of 15, 30 or 60.",
            file=prices.source,
        )
    nothing = [0.0] * found.day_intervals
    plan = Plan(
        day=day,
        made_at=np.inf,
        start=found.start_s,
        interval_s=found.interval_s,
        price_unit=prices.unit,
        kwh_in_unit=prices.kwh_in_unit,
        price=found.price.tolist(),
        purchase_kwh=nothing,
        uncontrolled_kwh=nothing,
    )
    before = [p for p in known.plans if p.day == day - timedelta(days=1)]
    if not before and known.slot * SLOT_S < plan.start:
        known = replace(known, slot=int(plan.start // SLOT_S), present={})
    bought = buy(situation(replace(known, plans=[*before, plan])))
    after = HOURS_AFTER * 3600 // plan.interval_s
    begun = int(np.clip(np.ceil((now - plan.start) / plan.interval_s), 0, len(nothing)))

    def of_the_day(kwh: np.ndarray) -> list[float]:
        own = np.append(nothing, kwh[:-after])[-len(nothing) :]
        return [*nothing[:begun], *(own[begun:].round(3) + 0.0).tolist()]

    put_off_kwh = (bought.uncontrolled_kwh - bought.load_kwh).cumsum().clip(0).sum()
    outcome = {
        "imbalance_kwh": sum(of_the_day(bought.imbalance_kwh)),
        "mean_delay_s": float(
            plan.interval_s * put_off_kwh / max(bought.uncontrolled_kwh.sum(), 1)
        ),
        "purchase_kwh": of_the_day(bought.purchase_kwh),
        "uncontrolled_kwh": of_the_day(bought.uncontrolled_kwh),
    }
    return plan.model_copy(update={"made_at": now, **outcome})
