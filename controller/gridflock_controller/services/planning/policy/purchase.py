"""The day-ahead purchase, by sample average approximation over the random arrivals."""

from dataclasses import dataclass

import numpy as np

from gridflock_controller.services.planning.policy.market import Market
from gridflock_controller.services.planning.policy.portfolio import Portfolio, populations_of
from gridflock_controller.services.planning.policy.programme import Programme
from gridflock_runtime.arrays import Floats

SCENARIOS = 12
_TOLERANCE = 0.003


@dataclass(frozen=True)
class Purchase:
    """Energies are kWh by market interval, and loads are means over the scenarios."""

    purchase_kwh: Floats
    #: Capacity in kW, times the interval's hours.
    regulation_kwh: Floats
    load_kwh: Floats
    uncontrolled_kwh: Floats
    #: Expected, of both settlements, less what regulation earns.
    cost: float
    #: The same for a fleet left alone, with the best purchase for it.
    uncontrolled_cost: float
    regulation_income: float
    #: The expected energy that no schedule found could keep under the caps.
    over_cap_kwh: float
    #: The mean distance of a scenario's load from the purchase.
    imbalance_kwh: Floats
    #: `load_kwh`, by zone.
    zones_kwh: Floats


def _draw_scenarios(means: Floats, count: int, random: np.random.Generator) -> Floats:
    """Arrivals by scenario and cohort.

    Each cohort's expected total over all scenarios is dealt out among them at random. That gives
    very nearly Poisson counts whose mean is right, so a dozen scenarios are enough.
    """
    totals = np.diff(np.floor(np.cumsum(means * count) + random.random()), prepend=0)
    return random.multinomial(totals.astype(np.int64), np.full(count, 1 / count)).T.astype(float)


def plan_purchase(
    portfolio: Portfolio, market: Market, seed: int = 0, bought_kwh: Floats | None = None
) -> Purchase:
    """The paper's programme 47: one purchase, and a schedule for each scenario of arrivals.

    `bought_kwh` is what earlier plans have fixed, and NaN where they have not.
    """
    populations, random = populations_of(portfolio), np.random.default_rng(seed)
    count = 1 if all(population.counted for population in populations) else SCENARIOS
    scenarios = [
        np.tile(p.counts, (count, 1)) if p.counted else _draw_scenarios(p.counts, count, random)
        for p in populations
    ]
    means = [counts.mean(axis=0, keepdims=True) for counts in scenarios]
    # Most of the work, that of the caps and of regulation, is done once, on the mean day.
    programme = Programme(portfolio, market, means, 48, bought_kwh, len(market.interval_of_slot))
    programme.solve(_TOLERANCE / 10, rounds=60)
    left_alone = [population.model.uncontrolled() for population in populations]
    if count > 1:
        mean_day = programme.mixture()
        programme = Programme(portfolio, market, scenarios, 4, bought_kwh)
        programme.offer(mean_day)
        programme.solve(_TOLERANCE, rounds=4)
    by_zone, regulation_kwh = programme.load_kwh(), programme.regulation_kwh()

    flat = np.zeros(len(market.price))
    uncontrolled = sum((flat + zone.base_kwh for zone in portfolio), flat)
    for counts, load in zip(scenarios, left_alone, strict=True):
        uncontrolled = uncontrolled + market.by_interval(counts @ load)
    load = by_zone.sum(axis=1)
    caps = np.array([flat + zone.cap_kwh for zone in portfolio])
    income = market.regulation_price * float(regulation_kwh.sum())
    # Imbalance loses the same either way, so any median is a best purchase. The solver's is the
    # upper or the lower one; the middle is as cheap, and nearer to the days not drawn.
    within_caps = np.where(np.isfinite(caps), caps, np.median(by_zone, axis=0)).sum(axis=0)
    is_capped = np.isfinite(caps).any(axis=0)
    purchase = np.minimum(np.median(load, axis=0), np.where(is_capped, within_caps, np.inf))
    if bought_kwh is not None:
        purchase = np.where(np.isnan(bought_kwh), purchase, bought_kwh)
    return Purchase(
        purchase_kwh=purchase,
        regulation_kwh=regulation_kwh,
        load_kwh=load.mean(axis=0),
        zones_kwh=by_zone.mean(axis=0),
        uncontrolled_kwh=uncontrolled.mean(axis=0),
        cost=market.cost(purchase, load) - income,
        uncontrolled_cost=market.cost(np.median(uncontrolled, axis=0), uncontrolled),
        regulation_income=income,
        imbalance_kwh=np.abs(load - purchase).mean(axis=0),
        over_cap_kwh=float(np.maximum(by_zone - caps, 0).sum() / len(load)),
    )
