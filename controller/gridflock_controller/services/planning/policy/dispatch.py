"""For each population, the mean kWh of a member of each cohort in the slot that is beginning, so
that the load follows the purchase. Load that is already certain belongs in the zones' base load."""

from collections.abc import Callable

import numpy as np

from gridflock_controller.services.planning.policy.market import Market
from gridflock_controller.services.planning.policy.portfolio import Portfolio, populations_of
from gridflock_controller.services.planning.policy.programme import Programme
from gridflock_runtime.arrays import Floats


def model_predictive(
    portfolio: Portfolio, market: Market, purchase_kwh: Floats, is_late: Callable[[], bool]
) -> list[Floats]:
    """Minimises the real-time cost to the horizon, with future arrivals at their means."""
    means = [population.counts[None] for population in populations_of(portfolio)]
    programme = Programme(portfolio, market, means, 24, purchase_kwh, kept_slots=1)
    programme.solve(tolerance=1e-4, rounds=12, is_late=is_late)
    return [load[:, 0] for load in programme.mixture()]


def earliest_deadline_first(
    portfolio: Portfolio, market: Market, purchase_kwh: Floats
) -> list[Floats]:
    """Serves what cannot wait, then the nearest deadlines until the slot's share of the purchase
    or a zone's cap is used up. It looks no further, and discharges nothing."""
    interval = market.interval_of_slot[0]
    slots_left = np.count_nonzero(market.interval_of_slot == interval)

    def share(kwh: Floats | float) -> float:
        return float(np.broadcast_to(kwh, market.price.shape)[interval] / slots_left)

    wanted = share(np.nan_to_num(purchase_kwh, nan=np.inf))
    now = np.eye(1, len(market.interval_of_slot))[0]
    floors, extras, offers = [], [], []
    for zone in portfolio:
        committed, queue = share(zone.base_kwh), []
        for population in zone.populations:
            # What a member draws when this slot is the dearest, and when it is the cheapest.
            least, most = (population.model.respond(price)[:, 0] for price in (now, -now))
            floors.append(np.clip(0.0, least, most))
            extras.append(most - floors[-1])
            committed += population.counts @ floors[-1]
            queue.append(np.array([population.model.due, population.counts * extras[-1]]))
        due, asked = np.hstack([np.zeros((2, 0)), *queue])
        allowed = _serve(due, asked, share(zone.cap_kwh) - committed)
        offers.append(np.array([due, asked * allowed, allowed]))
        wanted -= committed
    due, asked, allowed = np.hstack(offers)
    served = np.split(
        allowed * _serve(due, asked, wanted), np.cumsum([len(f) for f in floors])[:-1]
    )
    return [f + s * e for f, s, e in zip(floors, served, extras, strict=True)]


def _serve(due: Floats, asked_kwh: Floats, budget_kwh: float) -> Floats:
    """The share of each request that fits the budget. Equal deadlines get equal shares."""
    _, rank = np.unique(due, return_inverse=True)
    asked = np.bincount(rank, asked_kwh)
    left = budget_kwh - (asked.cumsum() - asked)
    shares: Floats = np.clip(left / np.maximum(asked, 1e-9), 0, 1)[rank]
    return shares
