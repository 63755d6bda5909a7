"""The default policy's decision for a slot: follow the plan as far as the latest counts allow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridflock_controller.services.cap.policy.ledger import Estimate, Ledger
from gridflock_controller.services.cap.policy.outlook import Plan, limits, normal_scores
from gridflock_controller.services.cap.policy.terms import UNLIMITED, Cap
from gridflock_controller.zones.demand import Demand, load_of
from gridflock_runtime.arrays import Floats

#: Starts in a minute, for each unit of ε: for each kW of the cap, and at most.
_TRICKLE_PER_MIN, _MAX_TRICKLE_PER_MIN = 0.02, 0.15
#: With more misfit than this, starts go evenly: at up to this many times the steady rate.
_UNEVEN_MISFIT, _ABOVE_STEADY = 0.02, 1.1


class Headroom:
    """The load that is committed to the coming minutes, against their limits.

    A load is three rows by minute: the unseen starts' mean, the mean of all, and the variance.
    """

    def __init__(self, zone: Demand, estimate: Estimate, limit_kw: Floats, scores: Floats) -> None:
        self._zone, self._power = zone, estimate.power
        self._minutes = np.flatnonzero(np.isfinite(limit_kw))
        self._limit_kw, self._scores2 = limit_kw[self._minutes], scores[self._minutes] ** 2
        self._errors2 = np.array([estimate.surge.error, estimate.power_error]) ** 2
        self.committed = estimate.carried.take(self._minutes, axis=1)

    def load(self, starts: Floats, ticketed: bool, over_min: int) -> Floats:
        zone, starts = self._zone, self._power * starts
        mean_kw = starts @ zone.mean_kw
        if ticketed:
            load = np.array([0 * mean_kw, mean_kw, self._power * starts @ zone.variance_kw2])
        else:
            load = np.array([mean_kw, mean_kw, self._power * starts @ zone.square_kw2])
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

    def evenly(self, starts: Floats, over_min: int) -> float:
        """How many times these starts fit, at about the rate that the limit could bear for ever.

        Batches fill a limit best, but only if the profiles are right. An even flow needs none.
        """
        kw_min = self._power * self._zone.mean_kw.sum(axis=1)
        steady_kw = _ABOVE_STEADY * self._limit_kw.min(initial=np.inf) + kw_min.max()
        return float(steady_kw * over_min / (starts @ kw_min + 1e-100))


def _for_repeated_tries(zone: Demand, estimate: Estimate, limit_kw: Floats) -> Floats:
    """The factor on the margin where one machine is much of the cap. Its shape is fitted.

    The measured load shows the room anew each time that nobody took it, so a risk of ε would be
    run several times within one overload.
    """
    machine_kw = estimate.power * zone.machine_kw
    extra = np.minimum(machine_kw / limit_kw, 1.0) ** 0.7
    if zone.is_guess:
        # A guess has caution enough of its own while little runs.
        extra *= (2.5 * (estimate.now_kw + machine_kw) / limit_kw - 1).clip(0, 1)
    else:
        extra = np.maximum(extra, 1.6 * extra - 0.02)
    return np.asarray(1 + extra)


def _headroom(
    zone: Demand,
    cap: Cap,
    ledger: Ledger,
    estimate: Estimate,
    plan: Plan | None,
    caps: Sequence[Cap],
) -> Headroom:
    surge = estimate.surge
    if plan is None:
        limit_kw, epsilon = limits(zone, caps, surge, ledger.minute, zone.ages)
        scores = normal_scores(epsilon)
        ceiling_kw = np.full(zone.ages, zone.ceiling_kw)
        ceiling_kw[: max(cap.start_minute - ledger.minute, 0)] = np.inf
    else:
        ahead = slice(ledger.minute - plan.minute, ledger.minute - plan.minute + zone.ages)
        limit_kw, scores = plan.limit_kw[ahead], plan.scores[ahead]
        ceiling_kw = plan.ceiling_kw[ahead]
    ceiling_kw = estimate.power * surge.factor * ceiling_kw
    if cap.ask_probability > 0:
        # However small the zone, a whole ticket must fit.
        ceiling_kw = np.maximum(ceiling_kw, 1.2 * zone.highest_mean_kw)
    capped = np.isfinite(limit_kw)
    if estimate.measured:
        scores = scores * _for_repeated_tries(zone, estimate, limit_kw)
    return Headroom(zone, estimate, np.where(capped, limit_kw, ceiling_kw), capped * scores)


def _owed(
    zone: Demand, ledger: Ledger, estimate: Estimate, plan: Plan, slot: int, waiting: Floats
) -> Floats:
    """The starts of this slot, by class, that bring the zone back to the plan."""
    elapsed = ledger.minute - plan.minute
    if not estimate.measured:
        made = estimate.surge.factor * ledger.unseen[:, :elapsed] + ledger.ticketed[:, :elapsed]
        return np.asarray(plan.starts[:, : elapsed + slot].sum(axis=1) - made.sum(axis=1))
    # By least squares, as many more as make up for the load that the running cycles fall short.
    coming = plan.starts[:, elapsed : elapsed + zone.reach_min]
    minutes = coming.shape[1]
    start_kw = estimate.power * zone.mean_kw[:, :minutes]
    short_kw = plan.mean_kw[elapsed : elapsed + minutes] - load_of(coming, start_kw)
    short_kw -= estimate.carried[1, :minutes]
    planned = coming[:, :slot].sum(axis=1)
    mix = planned * (waiting > 0) + 1e-3 * waiting
    mix_kw = mix @ start_kw
    return np.asarray(planned + mix * (mix_kw @ short_kw) / (mix_kw @ mix_kw + 1e-100))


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
        estimate: Estimate,
        plan: Plan | None,
        caps: Sequence[Cap],
        suspected: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """p, and the tickets that may be granted, by class."""
        slot, q, surge = cap.slot_min, cap.ask_probability, estimate.surge
        arrivals = surge.factor * zone.forecast(ledger.minute, slot).sum(axis=1)
        due = surge.factor * ledger.held[:, max(cap.max_delay_min - slot, 0) :].sum(axis=1)
        trying = surge.factor * ledger.held.sum(axis=1) - due + (1 - q) * arrivals
        if suspected is not None:
            trying += surge.factor * suspected
        asking = ledger.queue + q * arrivals

        share = np.ones(len(due))
        holding: NDArray[np.bool_] = np.zeros(len(due), dtype=bool)
        if plan is not None:
            elapsed = ledger.minute - plan.minute
            holding = plan.holding[:, elapsed : elapsed + slot].sum(axis=1) > 0
            if holding.any():
                owed = _owed(zone, ledger, estimate, plan, slot, holding * (trying + asking)) - due
                share = np.where(holding, (owed / (trying + asking + 1e-12)).clip(0, 1), 1.0)
        if ledger.minute + zone.reach_min <= cap.start_minute:
            # No cycle that starts now can reach into a window.
            return share, self._wanted_grants(share, asking, holding)

        headroom = _headroom(zone, cap, ledger, estimate, plan, caps)
        grant_min = 1 if ledger.queue.any() else slot
        committed = headroom.committed
        if due.any():
            committed = committed + headroom.load(due, False, slot)
        unseen = headroom.load(share * trying, False, slot)
        both = unseen + headroom.load(share * asking, True, grant_min) if q else unseen
        fits = min(headroom.multiples(both, committed), 1.0)
        if estimate.misfit > _UNEVEN_MISFIT and (fits < 1 or holding.any()):
            fits = min(fits, headroom.evenly(share * (trying + asking), slot))
        share = fits * share
        wanted = self._wanted_grants(share, asking, holding | (fits < 1))
        if not wanted.any():
            return share, wanted
        if fits >= 1 and not holding.any():
            # More asks than were foreseen need not wait a slot while there is ample room.
            room = headroom.multiples(headroom.load(wanted, True, 1), committed + unseen)
            wanted = np.minimum(wanted * max(room // 2, 1), UNLIMITED)
        grants = _fit_tickets(headroom, wanted, ledger.queue, committed + fits * unseen, grant_min)
        if not np.minimum(grants, ledger.queue).any() and np.minimum(wanted, ledger.queue).any():
            # Fractions of a start would take all room as it comes free, and a ticket none.
            return 0 * share, _fit_tickets(headroom, wanted, ledger.queue, committed, grant_min)
        return share, grants

    def _wanted_grants(self, share: Floats, asking: Floats, holding: NDArray[np.bool_]) -> Floats:
        self.credit = np.minimum(self.credit + share * asking, np.ceil(asking) + 1)
        generous = np.ceil(asking + 4 * np.sqrt(asking))
        return np.asarray(np.where(holding, np.floor(self.credit), generous))


def at_least_a_trickle(shares: Floats, cap: Cap, waiting: float) -> Floats:
    """For a zone that is measured far under its cap: whatever is feared, starts never stand still.

    The trickle is so few starts that, by itself, it keeps even the smallest cap.
    """
    starts = min(_TRICKLE_PER_MIN * cap.cap_kw, _MAX_TRICKLE_PER_MIN) * cap.epsilon * cap.slot_min
    return np.maximum(shares, min(starts / max(waiting, 1.0), 1.0))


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
