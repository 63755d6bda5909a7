"""Lays stored plans, counts, caps and other promises over the slots ahead. Slow, and pure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta, tzinfo

import numpy as np

from gridflock_controller.services.planning.policy import reserve
from gridflock_controller.services.planning.policy.forecast import expected_arrivals, heat_need_w
from gridflock_controller.services.planning.policy.market import Market
from gridflock_controller.services.planning.policy.models.heat_store import HeatStore
from gridflock_controller.services.planning.policy.steering import SLOT_H, Situation, buy
from gridflock_controller.services.planning.policy.terms import Counts, Plan, PlanningSettings
from gridflock_protocol.planning.cohorts import SLOT_S
from gridflock_protocol.planning.heat import HEAT_KINDS, Heat, usual_w
from gridflock_recordings.prices import Prices
from gridflock_runtime.arrays import Floats, Mask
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
    #: Counts by slot, and the slots that were counted.
    arrivals: Mapping[int, Counts]
    counted_slots: range
    dispatched_kwh: Mapping[int, float]
    #: Start, end and kW.
    caps: Sequence[tuple[float, float, float]]
    #: The sums of the thermostatic loads, now and by slot, and their part of `dispatched_kwh`.
    heat: Counts = field(default_factory=dict)
    heat_by_slot: Mapping[int, Counts] = field(default_factory=dict)
    heat_kwh: Mapping[int, float] = field(default_factory=dict)
    promises: Sequence[reserve.Promise] = ()
    #: The regulation tally: the pumps and heaters that follow a signal.
    followers: Counts = field(default_factory=dict)
    in_crowds: bool = False
    started_kwh: Mapping[int, float] = field(default_factory=dict)


class _Heaters:
    """The thermostatic loads over these slots."""

    def __init__(self, known: Knowledge, slots: range) -> None:
        counted = {kind: Heat.of(known.heat, kind) for kind in HEAT_KINDS}
        self._kinds = {kind: heat for kind, heat in counted.items() if heat.usual_w}
        self.need_w = {
            kind: heat_need_w(kind, heat, known.heat_by_slot, slots, known.zone)
            for kind, heat in self._kinds.items()
        }
        promised_kw = reserve.promised_kw(known.promises, slots)
        steered_w, rated_w, storage_wh = (
            sum(getattr(heat, name) for heat in self._kinds.values() if heat.storage_wh)
            for name in ("usual_w", "rated_w", "storage_wh")
        )
        steered_kw = reserve.followed_kw(steered_w, rated_w, storage_wh / 2)
        capacity_kw = min(steered_kw, reserve.regulation_kw(known.followers, "heaters"))
        self.reserved = reserve.reserved_share(promised_kw, capacity_kw, rated_w / 1000)
        for plan in known.plans:
            for index in np.flatnonzero(plan.heaters_offered).tolist():
                start = plan.start + index * plan.interval_s
                self.reserved[reserve.touched(start, start + plan.interval_s, slots)] = 1.0

    def stores(self, reserved: Floats) -> dict[str, HeatStore]:
        return {k: HeatStore(heat, self.need_w[k], reserved) for k, heat in self._kinds.items()}

    def busyness(self) -> Floats:
        """Rooms that need less than usual can also be turned down by less."""
        if "room" not in self._kinds:
            return np.ones(len(self.reserved))
        return np.minimum(self.need_w["room"] / self._kinds["room"].usual_w, 1.0)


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
    begun = range(first_slots[over], known.slot)
    ahead = range(known.slot, known.slot + len(market.interval_of_slot))
    heaters = _Heaters(known, ahead)
    offers = [(p.start, p.end) for p in known.promises if p.is_regulation]
    offers += [(start, end) for plan in known.plans for start, end, _ in plan.offers()]
    return Situation(
        slot=known.slot,
        present=known.present,
        arrivals=expected_arrivals(
            known.arrivals, known.counted_slots, ahead, known.zone, known.settings
        ),
        market=market,
        purchase_kwh=np.array(purchase[over:]),
        used_kwh=sum(known.dispatched_kwh.get(slot, 0.0) for slot in begun),
        cap_kwh=(cap_kw * np.bincount(interval_of_slot) * SLOT_H)[over:],
        stores=heaters.stores(heaters.reserved),
        used_heat_kwh=sum(known.heat_kwh.get(slot, 0.0) for slot in begun),
        heat_reserved=float(heaters.reserved[0]),
        beside_regulation=any(reserve.touched(*offer, ahead[:1])[0] for offer in offers),
        in_crowds=known.in_crowds,
        started_kwh=known.started_kwh,
    )


def with_offer(known: Knowledge, plan: Plan, now: float) -> Plan:
    """Pumps are offered in every hour, since no plan moves them. Thermostatic loads are offered
    in the hours in which that earns more than moving them would save."""
    market = situation(known).market
    price = market.price[market.interval_of_slot]
    slots = range(known.slot, known.slot + len(price))
    heaters, starts = _Heaters(known, slots), np.arange(plan.start, plan.end, 3600)
    begins = SLOT_S * np.array(slots)
    # An hour is offered only if its homes can be told in time.
    is_open = starts >= now + SLOT_S
    within = [(start <= begins) & (begins < start + 3600) for start in starts[is_open]]
    touched = np.array([reserve.touched(start, start + 3600, slots) for start in starts[is_open]])
    pumps_kw, heaters_kw = (reserve.regulation_kw(known.followers, k) for k in ("pumps", "heaters"))
    # Regulation delivers one offer at a time, and the operator's comes first.
    taken = [p._replace(kw=np.inf) if p.is_regulation else p for p in known.promises]
    by_slot_kw = reserve.promised_kw(taken, slots)
    promised_kw = np.array([by_slot_kw[hour].max() for hour in within])
    heaters_now_kw = heaters_kw * np.array([heaters.busyness()[hour].mean() for hour in within])
    without_kw, with_kw = ((pumps_kw + kw - promised_kw).clip(0) for kw in (0, heaters_now_kw))
    if known.followers:
        plan = plan.model_copy(update={"regulation_price": known.settings.regulation_price})
    if not with_kw.any():
        return plan

    def cost_of(hours: Mask) -> float:
        stores = heaters.stores(np.maximum(heaters.reserved, touched[hours].any(axis=0)))
        return float(sum(store.respond(price)[0] @ price for store in stores.values()))

    payment = known.settings.regulation_price / plan.kwh_in_unit
    chosen = reserve.hours_to_reserve(payment * (with_kw - without_kw), cost_of)
    kw, offered = np.zeros(len(starts)), np.zeros(len(starts), dtype=bool)
    kw[is_open] = np.floor(10 * np.where(chosen, with_kw, without_kw) + 1e-9) / 10
    offered[is_open] = chosen & (with_kw > without_kw) & (kw[is_open] > 0)
    hour_of = np.arange(len(plan.price)) * plan.interval_s // 3600
    offer = {"regulation_kw": kw[hour_of].tolist(), "heaters_offered": offered[hour_of].tolist()}
    return plan.model_copy(update=offer)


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
    if known.settings.regulation_price:
        plan = with_offer(replace(known, plans=[*before, plan]), plan, now)
    bought = buy(situation(replace(known, plans=[*before, plan])))
    after = HOURS_AFTER * 3600 // plan.interval_s
    begun = int(np.clip(np.ceil((now - plan.start) / plan.interval_s), 0, len(nothing)))

    def of_the_day(kwh: np.ndarray) -> list[float]:
        own = np.append(nothing, kwh[:-after])[-len(nothing) :]
        return [*nothing[:begun], *(own[begun:].round(3) + 0.0).tolist()]

    put_off_kwh = (bought.uncontrolled_kwh - bought.load_kwh).cumsum().clip(0).sum()
    outcome = {
        "imbalance_kwh": sum(of_the_day(bought.imbalance_kwh)),
        "heat_kwh": sum(of_the_day(bought.zones_kwh[1])),
        "heaters_w": usual_w(known.heat),
        "mean_delay_s": float(
            plan.interval_s * put_off_kwh / max(bought.uncontrolled_kwh.sum(), 1)
        ),
        "purchase_kwh": of_the_day(bought.purchase_kwh),
        "uncontrolled_kwh": of_the_day(bought.uncontrolled_kwh),
    }
    return plan.model_copy(update={"made_at": now, **outcome})
