"""The default policy's decision for a slot: follow the plan as far as the latest counts allow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridflock_controller.services.cap.policy.ledger import Ledger, Surge
from gridflock_controller.services.cap.policy.outlook import Plan, limits, normal_scores
from gridflock_controller.services.cap.policy.terms import UNLIMITED, Cap
from gridflock_controller.zones.demand import Demand
from gridflock_runtime.arrays import Floats


class Headroom:
    """The load that is committed to the coming minutes, against their limits.

    A load is three rows by minute: the unseen starts' mean, the mean of all, and the variance.
    """

    def __init__(
        self, zone: Demand, ledger: Ledger, surge: Surge, limit_kw: Floats, scores: Floats
    ) -> None:
        self._zone = zone
        self._minutes = np.flatnonzero(np.isfinite(limit_kw))
        self._limit_kw, self._scores2 = limit_kw[self._minutes], scores[self._minutes] ** 2
        self._errors2 = np.array([surge.error, zone.power_error]) ** 2
        carried = zone.carried(surge.factor * ledger.unseen, ledger.ticketed)
        self.committed = carried.take(self._minutes, axis=1)

    def load(self, starts: Floats, ticketed: bool, over_min: int) -> Floats:
        zone = self._zone
        mean_kw = starts @ zone.mean_kw
        if ticketed:
            load = np.array([0 * mean_kw, mean_kw, starts @ zone.variance_kw2])
        else:
            load = np.array([mean_kw, mean_kw, starts @ zone.square_kw2])
        if over_min > 1:
            load = load.cumsum(axis=1) / over_min
            load[:, over_min:] -= load[:, :-over_min].copy()
        return load.take(self._minutes, axis=1)

    def multiples(self, more: Floats, beside: Floats) -> float:
        """How many times `more` fits beside the other load: the first root of a quadratic."""
        matters = more[1] > 1e-9
        free_kw = self._limit_kw - beside[1]
        a = more[1] ** 2 - self._scores2 * (self._errors2 @ more[:2] ** 2)
        b = free_kw * more[1] + self._scores2 * (
            more[2] / 2 + self._errors2 @ (beside[:2] * more[:2])
        )
        c = free_kw * np.abs(free_kw) - self._scores2 * (
            beside[2] + self._errors2 @ beside[:2] ** 2
        )
        roots = np.maximum(c, 0) / (np.abs(b) + np.sqrt(np.maximum(b * b - a * c, 0)) + 1e-100)
        return float(roots.min(where=matters, initial=UNLIMITED))


def _headroom(
    zone: Demand, cap: Cap, ledger: Ledger, surge: Surge, plan: Plan | None, caps: Sequence[Cap]
) -> Headroom:
    if plan is None:
        limit_kw, epsilon = limits(zone, caps, surge, ledger.minute, zone.ages)
        scores = normal_scores(epsilon)
        ceiling_kw = np.full(zone.ages, zone.ceiling_kw)
        ceiling_kw[: max(cap.start_minute - ledger.minute, 0)] = np.inf
    else:
        ahead = slice(ledger.minute - plan.minute, ledger.minute - plan.minute + zone.ages)
        limit_kw, scores = plan.limit_kw[ahead], plan.scores[ahead]
        ceiling_kw = plan.ceiling_kw[ahead]
    ceiling_kw = surge.factor * ceiling_kw
    if cap.ask_probability > 0:
        # However small the zone, a whole ticket must fit.
        ceiling_kw = np.maximum(ceiling_kw, 1.2 * zone.highest_mean_kw)
    capped = np.isfinite(limit_kw)
    return Headroom(zone, ledger, surge, np.where(capped, limit_kw, ceiling_kw), capped * scores)


@dataclass(eq=False)
class Pacing:
    #: The queue's share of the planned starts that it has not used yet, by class. In a small zone
    #: it takes many slots to come to a whole ticket.
    credit: Floats

    def decide(
        self,
        zone: Demand,
        cap: Cap,
        ledger: Ledger,
        surge: Surge,
        plan: Plan | None,
        caps: Sequence[Cap],
    ) -> tuple[Floats, Floats]:
        """p, and the tickets that may be granted, by class."""
        slot, q = cap.slot_min, cap.ask_probability
        arrivals = surge.factor * zone.forecast(ledger.minute, slot).sum(axis=1)
        due = surge.factor * ledger.held[:, max(cap.max_delay_min - slot, 0) :].sum(axis=1)
        trying = surge.factor * ledger.held.sum(axis=1) - due + (1 - q) * arrivals
        asking = ledger.queue + q * arrivals

        share = np.ones(len(due))
        holding: NDArray[np.bool_] = np.zeros(len(due), dtype=bool)
        if plan is not None:
            elapsed = ledger.minute - plan.minute
            holding = plan.holding[:, elapsed : elapsed + slot].sum(axis=1) > 0
            if holding.any():
                made = surge.factor * ledger.unseen[:, :elapsed] + ledger.ticketed[:, :elapsed]
                owed = plan.starts[:, : elapsed + slot].sum(axis=1) - made.sum(axis=1) - due
                share = np.where(holding, (owed / (trying + asking + 1e-12)).clip(0, 1), 1.0)
        if ledger.minute + zone.reach_min <= cap.start_minute:
            # No cycle that starts now can reach into a window.
            return share, self._wanted_grants(share, asking, holding)

        headroom = _headroom(zone, cap, ledger, surge, plan, caps)
        grant_min = 1 if ledger.queue.any() else slot
        committed = headroom.committed
        if due.any():
            committed = committed + headroom.load(due, False, slot)
        unseen = headroom.load(share * trying, False, slot)
        both = unseen + headroom.load(share * asking, True, grant_min) if q else unseen
        fits = min(headroom.multiples(both, committed), 1.0)
        share = fits * share
        wanted = self._wanted_grants(share, asking, holding | (fits < 1))
        if not wanted.any():
            return share, wanted
        grants = _fit_tickets(headroom, wanted, ledger.queue, committed + fits * unseen, grant_min)
        if not np.minimum(grants, ledger.queue).any() and np.minimum(wanted, ledger.queue).any():
            # Fractions of a start would take all room as it comes free, and a ticket none.
            return 0 * share, _fit_tickets(headroom, wanted, ledger.queue, committed, grant_min)
        return share, grants

    def _wanted_grants(self, share: Floats, asking: Floats, holding: NDArray[np.bool_]) -> Floats:
        self.credit = np.minimum(self.credit + share * asking, np.ceil(asking) + 1)
        generous = np.ceil(asking + 4 * np.sqrt(asking))
        return np.asarray(np.where(holding, np.floor(self.credit), generous))


def _fit_tickets(
    headroom: Headroom, wanted: Floats, queue: Floats, beside: Floats, over_min: int
) -> Floats:
    fits = headroom.multiples(headroom.load(wanted, True, over_min), beside)
    if fits >= 1:
        return wanted
    grants = np.floor(fits * wanted)
    if len(wanted) > 1:
        # Rounding each class down may leave room for one more, which the longest queue gets.
        extra = np.eye(len(wanted))[np.argmax((queue + 1e-3) * (grants < wanted))]
        if headroom.multiples(headroom.load(grants + extra, True, over_min), beside) >= 1:
            return np.asarray(grants + extra)
    return np.asarray(grants)
