"""One day's plan, from prices, a charging log and a description of the fleet."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta, tzinfo
from typing import Any

import numpy as np

from gridflock_controller.services.planning.policy import clusters as clustering
from gridflock_controller.services.planning.policy.market import Market
from gridflock_controller.services.planning.policy.portfolio import Population, Zone
from gridflock_controller.services.planning.policy.purchase import Purchase, plan_purchase
from gridflock_controller.services.planning.policy.typical import APPLIANCES, Day
from gridflock_recordings.prices import PriceDay, Prices, midnight_s
from gridflock_recordings.sessions import Sessions
from gridflock_runtime.arrays import Floats

#: A plan runs this far into the next day, for the vehicles that stay the night.
HOURS_AFTER = 12
_COMPARED_CLUSTERS = (15, 60, 250, 1000)


@dataclass(frozen=True)
class ZoneShare:
    name: str = "all"
    share: float = 1.0
    cap_kw: float = np.inf


@dataclass(frozen=True)
class Fleet:
    sessions: Sessions
    vehicles: int
    charger_kw: float = 7.2
    clusters: int = 3000
    appliances: Mapping[str, float] = field(default_factory=dict)
    #: For each hour of the clock.
    base_kw: Sequence[float] = (0.0,) * 24
    zones: Sequence[ZoneShare] = (ZoneShare(),)
    #: The caps hold between these seconds of each day.
    cap_window_s: tuple[int, int] = (0, 86_400)


@dataclass(frozen=True)
class DayPlan:
    day: date
    prices: Prices
    intervals: PriceDay
    fleet: Fleet
    purchase: Purchase
    base_kwh: Floats
    cap_kwh: Floats
    errors: list[clustering.ClusterError]
    clusters: int
    #: What vehicles that come late cannot take before the prices end.
    after_plan_kwh: float

    @property
    def interval_h(self) -> float:
        return self.intervals.interval_s / 3600

    def summary(self) -> dict[str, Any]:
        purchase, unused = self.purchase, self.fleet.sessions.unused
        return {
            "day": self.day.isoformat(),
            "timezone": str(self.prices.zone),
            "price_column": self.prices.name,
            "price_unit": self.prices.unit or None,
            "interval_minutes": self.intervals.interval_s // 60,
            "day_intervals": self.intervals.day_intervals,
            "intervals": len(self.intervals.price),
            "vehicles": self.fleet.vehicles,
            "cost": purchase.cost,
            "uncontrolled_cost": purchase.uncontrolled_cost,
            "saving": purchase.uncontrolled_cost - purchase.cost,
            "energy_kwh": float(purchase.purchase_kwh.sum()),
            "expected_load_kwh": float(purchase.load_kwh.sum()),
            "after_plan_kwh": self.after_plan_kwh,
            "peak_kw": float(purchase.purchase_kwh.max() / self.interval_h),
            "uncontrolled_peak_kw": float(purchase.uncontrolled_kwh.max() / self.interval_h),
            "over_cap_kwh": purchase.over_cap_kwh,
            "regulation_income": purchase.regulation_income,
            "clusters": self.clusters,
            "cluster_errors": [vars(error) for error in self.errors],
            "sessions_used": len(self.fleet.sessions),
            "sessions_unused": sum(map(len, unused.values())),
            "unused_lines": unused,
        }


def plan_day(
    prices: Prices, day: date, fleet: Fleet, regulation_price: float = 0.0, seed: int = 0
) -> DayPlan:
    """`regulation_price` is for a MW or a kW held for an hour, as the prices are."""
    intervals = prices.day(day, HOURS_AFTER)
    slot_h, slots = intervals.interval_s / 3600, len(intervals.price)
    market = Market.of(intervals.price / prices.kwh_in_unit)
    market = replace(market, regulation_price=regulation_price / prices.kwh_in_unit)
    grid = Day(slot_h, intervals.day_intervals, slots)
    populations = [APPLIANCES[name](grid, n) for name, n in fleet.appliances.items() if n]
    errors, clusters, after_plan_kwh = [], 0, 0.0
    if fleet.vehicles:
        arriving = clustering.logged_vehicles(
            fleet.sessions, fleet.vehicles, fleet.charger_kw, intervals.start_s, prices.zone
        )
        vehicles = arriving.within(slots * slot_h)
        after_plan_kwh = arriving.energy_kwh - vehicles.energy_kwh
        sizes = sorted({*_COMPARED_CLUSTERS, fleet.clusters})
        fitted = clustering.fit_clusters(vehicles, sizes)
        clusters = len(chosen := fitted[sizes.index(fleet.clusters)])
        distinct = list({len(each): each for each in fitted}.values())
        errors = clustering.cluster_errors(vehicles, distinct, market.price, slot_h)
        populations.append(Population(chosen.model(slot_h, slots), chosen.count))

    clock_s = intervals.clock_s(prices.zone)
    base_kwh = np.array(fleet.base_kw)[clock_s // 3600] * slot_h
    opens, closes = fleet.cap_window_s
    # An interval is capped if any part of it lies in the window.
    since_opening = (clock_s - opens + intervals.interval_s - 1) % 86_400
    capped = since_opening < closes - opens + intervals.interval_s - 1
    caps = [np.where(capped, zone.cap_kw * slot_h, np.inf) for zone in fleet.zones]
    portfolio = [
        Zone([replace(p, counts=p.counts * z.share) for p in populations], base_kwh * z.share, cap)
        for z, cap in zip(fleet.zones, caps, strict=True)
    ]
    purchase = plan_purchase(portfolio, market, seed)
    cap_kwh = np.sum(caps, axis=0)
    return DayPlan(
        day, prices, intervals, fleet, purchase, base_kwh, cap_kwh, errors, clusters, after_plan_kwh
    )


def generated_prices(day: date, zone: tzinfo) -> Prices:
    """Two days with a morning and an evening peak, and a dip at night."""
    end_s = midnight_s(day + timedelta(days=2), zone)
    start_s = np.arange(midnight_s(day, zone), end_s, 3600, dtype=float)
    hour = (start_s - start_s[0]) / 3600 % 24
    bumps = ((8.0, 1.8, 35), (19.0, 2.2, 60), (3.5, 2.5, -22), (13.5, 2.0, -15))
    price = 80 + sum(size * np.exp(-0.5 * ((hour - at) / width) ** 2) for at, width, size in bumps)
    name = "generated prices"
    return Prices(name, name, "EUR/MWh", zone, start_s, start_s + 3600, np.round(price, 2))
