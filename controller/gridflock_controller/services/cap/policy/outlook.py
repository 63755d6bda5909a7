"""The hours ahead as the default policy sees them: what runs, what will come, what is allowed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from gridflock_controller.services.cap.policy.bucket import window_mean_kw
from gridflock_controller.services.cap.policy.ledger import Estimate, Ledger, Surge
from gridflock_controller.services.cap.policy.tails import overload_chances
from gridflock_controller.services.cap.policy.terms import Cap
from gridflock_controller.zones.demand import DAY_MIN, Demand, load_of
from gridflock_runtime.arrays import Floats

#: Plans aim at this share of ε. The rest is kept for what they leave out, such as a household
#: that presses the button.
PLANNED_SHARE_OF_EPSILON = 0.9
#: Starts that were held are all let go within this time after the last window.
CATCH_UP_MIN = 360
_MAX_AHEAD_MIN = 30 * 60
_EXACT_MINUTES = 200
#: Slots that see the load make up for some of chance, so a plan need not keep this share of its
#: margin. Each slot still keeps the whole of what is then in doubt.
_SPARED_BY_FEEDBACK = 0.4


@dataclass(frozen=True, eq=False)
class Plan:
    """Arrays are by minute from `minute`, and the first two by class before that."""

    minute: int
    surge: Surge
    starts: Floats
    #: Whether starts are meant to be waiting as the minute ends.
    holding: NDArray[np.bool_]
    #: The load's mean, and `scores` standard deviations more, must stay under `limit_kw`.
    limit_kw: Floats
    scores: Floats
    #: Outside windows, the mean must stay under this, times the day's surge.
    ceiling_kw: Floats
    #: The starts that are meant to be waiting as the minute begins.
    backlog: Floats
    #: The load that it expects.
    mean_kw: Floats

    def continued(self, minute: int, arrivals: Floats) -> Floats:
        """Its starts from a later minute on, and `arrivals` where it ends."""
        rest = self.starts[:, max(minute - self.minute, 0) :][:, : arrivals.shape[1]]
        return np.hstack([rest, arrivals[:, rest.shape[1] :]])


def normal_scores(epsilon: Floats) -> Floats:
    return np.asarray(-ndtri(PLANNED_SHARE_OF_EPSILON * epsilon))


def limits(
    zone: Demand, caps: Sequence[Cap], surge: Surge, minute: int, minutes: int
) -> tuple[Floats, Floats]:
    """The kW and the ε of each minute. Where caps overlap, the lowest of each holds."""
    limit_kw, epsilon = np.full(minutes, np.inf), np.full(minutes, 0.5)
    for cap in caps:
        window = slice(max(cap.start_minute - minute, 0), max(cap.end_minute - minute, 0))
        cap_kw = cap.cap_kw
        if cap.bucket_kwh:
            cap_kw = _bucket_as_kw(zone, cap, Surge(*(round(value, 2) for value in surge)))
        limit_kw[window] = np.minimum(limit_kw[window], cap_kw)
        epsilon[window] = np.minimum(epsilon[window], cap.epsilon)
    return limit_kw, epsilon


@lru_cache(maxsize=256)
def _bucket_as_kw(zone: Demand, cap: Cap, surge: Surge) -> float:
    """The plain cap that admits as much as the bucket allows."""
    window = np.arange(cap.start_minute, cap.end_minute)
    free_kw = surge.high * zone.uncontrolled_kw.take(window % DAY_MIN)
    # The bucket stays full until the load first comes near the rate.
    near = free_kw + 2 * np.sqrt(free_kw * zone.highest_mean_kw) > cap.cap_kw
    minutes = len(window) - int(near.argmax())
    mix = zone.forecast(cap.start_minute, len(window)).sum(axis=1) + 1e-9
    kwh = mix @ [profile.energy_kwh for profile in zone.profiles]
    kwh2 = mix @ [profile.energy_kwh2 for profile in zone.profiles]
    error = math.hypot(surge.error * (1 - cap.ask_probability), zone.power_error)
    epsilon = PLANNED_SHARE_OF_EPSILON * cap.epsilon
    mean_kw = window_mean_kw(
        cap.cap_kw, cap.bucket_kwh or 0.0, epsilon, minutes / 60, kwh2 / kwh, error
    )
    kw2 = mix @ (zone.square_kw2 - cap.ask_probability * zone.mean_kw**2).sum(axis=1)
    variance = mean_kw * kw2 / (60 * kwh) + (error * mean_kw) ** 2
    return max(cap.cap_kw, mean_kw - float(ndtri(epsilon)) * math.sqrt(variance))


class Outlook:
    """A copy of all that planning needs, so that it can run on another thread."""

    def __init__(
        self, zone: Demand, caps: Sequence[Cap], ledger: Ledger, estimate: Estimate
    ) -> None:
        """The first of the caps sets q, the slot and the delay limit."""
        surge, power = estimate.surge, estimate.power
        self.zone, self.surge, self.minute = zone, surge, ledger.minute
        self.power, self._power_error = power, estimate.power_error
        #: Of the margin that chance needs as seen from now, the share that the plan must keep.
        self.left_to_chance = 1 - estimate.measured * _SPARED_BY_FEEDBACK / caps[0].slot_min
        ahead = max(cap.end_minute for cap in caps) + CATCH_UP_MIN - ledger.minute
        self.minutes = minutes = min(max(ahead, 30), _MAX_AHEAD_MIN)
        self.ask_probability, self.slot_min = caps[0].ask_probability, caps[0].slot_min
        self.max_delay_min = delay = min(caps[0].max_delay_min, minutes)
        self.limit_kw, self.epsilon = limits(zone, caps, surge, ledger.minute, minutes)
        self.first_capped = min(cap.start_minute for cap in caps) - ledger.minute
        #: What the expected load may reach while the zone catches up.
        self.ceiling_kw = power * surge.factor * zone.ceiling_kw
        #: The mean that a start adds, by class and age.
        self.start_kw = power * zone.mean_kw
        #: The variance that a planned start adds: less if it asks, as grants are counted out.
        self.start_kw2 = power**2 * zone.square_kw2 - self.ask_probability * self.start_kw**2

        #: By class and age.
        self.unseen = surge.factor * ledger.unseen[:, : zone.ages]
        self.ticketed = ledger.ticketed[:, : zone.ages].copy()
        self.waiting = ledger.waiting_by_age(surge.factor)
        due = np.zeros((len(self.waiting), delay))
        if delay:
            due[:, : self.waiting.shape[1]] = self.waiting[:, :delay]
            due[:, -1] += self.waiting[:, delay:].sum(axis=1)
        #: By class and the minute of their deadline.
        self.waiting_in_order = due[:, ::-1]
        #: By class and coming minute: the new starts, and all starts if none were held.
        self.arrivals = surge.factor * zone.forecast(ledger.minute, minutes)
        self.wanted = self.arrivals.copy()
        self.wanted[:, 0] += self.waiting.sum(axis=1)

        carried = np.zeros((3, max(minutes, zone.ages)))
        carried[:, : zone.ages] = estimate.carried
        self._carried = carried[:, :minutes]
        self.carried_kw: Floats = self._carried[1]

    def mean_kw(self, starts: Floats) -> Floats:
        return self.carried_kw + load_of(starts, self.start_kw)

    def _variance(self, new_kw: Floats, new_kw2: Floats, unasked: float) -> Floats:
        unseen_kw, carried_kw, carried_kw2 = self._carried
        doubt = (self.surge.error * (unseen_kw + unasked * new_kw)) ** 2
        doubt += (self._power_error * (carried_kw + new_kw)) ** 2
        return np.asarray(carried_kw2 + new_kw2 + doubt + 1e-9)

    def allows(self, starts: Floats, scores: Floats) -> bool:
        new_kw, new_kw2 = load_of(starts, self.start_kw), load_of(starts, self.start_kw2)
        spread_kw = np.sqrt(self._variance(new_kw, new_kw2, 1 - self.ask_probability))
        mean_kw = self.carried_kw + new_kw
        no_rebound = self.waiting.sum() < 1e-3 or mean_kw.max() <= self.ceiling_kw
        return bool(no_rebound and (mean_kw + scores * spread_kw <= self.limit_kw).all())

    def highest_quantile_kw(self, starts: Floats, limit_kw: Floats) -> float:
        """About the lowest cap that these starts would keep, in the minutes that have a limit."""
        new_kw, new_kw2 = load_of(starts, self.start_kw), load_of(starts, self.start_kw2)
        spread_kw = np.sqrt(self._variance(new_kw, new_kw2, 1 - self.ask_probability))
        quantile_kw = self.carried_kw + new_kw - ndtri(self.epsilon) * spread_kw
        return float(quantile_kw.max(where=np.isfinite(limit_kw), initial=0.0))

    def tangent(self, around: Floats, scores: Floats) -> tuple[Floats, Floats, Floats]:
        """The quantile in each minute as a + b × new starts' mean + c × their variance."""
        unasked = 1 - self.ask_probability
        unseen_kw, carried_kw, _ = self._carried
        new_kw, new_kw2 = load_of(around, self.start_kw), load_of(around, self.start_kw2)
        # It only matters where it meets the limit, so that is where it should touch.
        limit_kw = np.minimum(self.limit_kw, 2 * self.ceiling_kw + carried_kw)
        for _ in range(4):
            margin_kw = scores * np.sqrt(self._variance(new_kw, new_kw2, unasked))
            scale = (np.maximum(limit_kw - carried_kw, 1e-3) / (new_kw + margin_kw)).clip(0.2, 2)
            new_kw, new_kw2 = scale * new_kw, scale * new_kw2
        spread_kw = np.sqrt(self._variance(new_kw, new_kw2, unasked))
        slope = self.surge.error**2 * unasked * (unseen_kw + unasked * new_kw)
        slope += self._power_error**2 * (carried_kw + new_kw)
        per_kw, per_variance = scores * slope / spread_kw, scores / (2 * spread_kw)
        base_kw = carried_kw + scores * spread_kw - per_kw * new_kw - per_variance * new_kw2
        return base_kw, 1 + per_kw, per_variance

    def risks(self, starts: Floats, limit_kw: Floats) -> Floats:
        """The exact chance of an overload in each minute, were all these starts Poisson."""
        risks = np.zeros(self.minutes)
        if len(capped := np.flatnonzero(np.isfinite(limit_kw))):
            unseen = np.hstack([self.unseen[:, -2::-1], starts])
            known = np.hstack([self.ticketed[:, -2::-1], np.zeros_like(starts)])
            cap_kw, errors = limit_kw[capped] / self.power, (self.surge.error, self._power_error)
            # The minutes of a long window are much like their neighbours, but where it changes.
            changes = (np.diff(cap_kw) != 0) | (np.diff(capped) > 1)
            exact = np.append(True, changes) | np.append(changes, True)
            exact[:: 1 + len(capped) // _EXACT_MINUTES] = True
            chances = overload_chances(
                self.zone, unseen, known, capped[exact], cap_kw[exact], *errors
            )
            risks[capped] = np.interp(capped, capped[exact], chances)
        return risks

    def scores(self, starts: Floats, over_cap_kw: float = 0.0) -> Floats:
        """How many standard deviations to keep free so that the exact tail meets its aim.

        It is the normal score, corrected by how far the exact tail is from the normal one.
        """
        aim, limit_kw = normal_scores(self.epsilon), self.limit_kw + over_cap_kw
        # Exact tails know nothing of what was measured, so neither may the normal one here.
        zone, load = self.zone, np.zeros((3, max(self.minutes, self.zone.ages)))
        load[:, : zone.ages] = zone.carried(self.unseen, self.ticketed)
        load = load[:, : self.minutes]
        load[:2] += load_of(starts, zone.mean_kw)
        variance = load[2] + load_of(starts, zone.square_kw2) + 1e-9
        variance += (self.surge.error * load[0]) ** 2 + (self._power_error * load[1]) ** 2
        normal = (limit_kw / self.power - load[1]) / np.sqrt(variance)
        exact = -ndtri(self.risks(starts, limit_kw).clip(1e-10, 1 - 1e-10))
        correction = np.where(np.abs(exact) < 6, normal - exact, 0.0)
        # A skewed sum departs from the normal with the square of the score.
        correction *= np.minimum((aim**2 + 1) / (exact**2 + 1), 1.0) ** 1.5
        return np.asarray(np.clip(aim + correction, 0.1, 3 * aim + 1))
