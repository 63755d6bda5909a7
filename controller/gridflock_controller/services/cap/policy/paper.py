"""The published controller: section 4 of the paper that chernoff.py names."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gridflock_controller.services.cap.policy import chernoff
from gridflock_controller.services.cap.policy.bucket import steady_mean_kw
from gridflock_controller.services.cap.policy.chernoff import Levels
from gridflock_controller.services.cap.policy.ledger import Ledger
from gridflock_controller.services.cap.policy.terms import Cap
from gridflock_controller.zones.demand import LEVELS_KW, MAX_AGE_MIN, Demand
from gridflock_runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Frontier:
    """Equation 13. An appliance counts as its class's weight, and the weights average 1."""

    total: float
    #: The paper's n.
    tickets: float
    weights: Floats
    #: By class and age: how much of a start's cycle remains, every cycle lasting the mean D.
    active: Floats


def lead_min(zone: Demand) -> int:
    """Control begins one cycle before the window."""
    return math.ceil(max(profile.duration_min for profile in zone.profiles))


@lru_cache(maxsize=64)
def frontier(zone: Demand, cap: Cap) -> Frontier:
    durations = np.array([profile.duration_min for profile in zone.profiles])
    lead = lead_min(zone)
    rates = zone.forecast(cap.start_minute - lead, cap.end_minute - cap.start_minute + lead)
    busiest = np.maximum(rates.max(axis=1), 1e-9)
    classes = [Levels.weighted(LEVELS_KW, own.sum(axis=0)) for own in zone.running]
    mix = Levels.weighted(LEVELS_KW, busiest @ zone.running.sum(axis=1))
    offered = float(busiest @ durations)

    unasked = (1 - cap.ask_probability) * offered
    most_unasked = chernoff.max_mean_active(mix, cap.cap_kw, cap.epsilon)
    fewest_tickets = 0.0
    if unasked < most_unasked or unasked == 0:
        fewest_tickets = chernoff.max_active(mix, cap.cap_kw, cap.epsilon, unasked)
    total = fewest_tickets + min(unasked, most_unasked)
    if cap.bucket_kwh:
        cycle_kwh = max(math.sqrt(profile.energy_kwh2) for profile in zone.profiles)
        mean_kw = steady_mean_kw(cap.cap_kw, cap.bucket_kwh, cap.epsilon, cycle_kwh)
        total = max(total, mean_kw / mix.mean_kw)

    weights = chernoff.effective_kw(classes, mix, cap.cap_kw, cap.epsilon)
    weights *= offered / (weights @ (busiest * durations))
    active = np.clip(durations[:, None] - np.arange(MAX_AGE_MIN), 0.0, 1.0)
    return Frontier(total, max(total / 2, fewest_tickets), weights, active)


@dataclass(eq=False)
class PaperScheme:
    """The estimators, by class. `started` is by age too: estimated starts with no ticket."""

    minute: int
    started: Floats
    #: λ̂_eq (1 − p) of equation 12, per minute.
    retrying: Floats
    start_probability: Floats

    @classmethod
    def taking_over(cls, ledger: Ledger, cap: Cap) -> "PaperScheme":
        retrying = ledger.held.sum(axis=1) / cap.slot_min
        return cls(ledger.minute, ledger.unseen.copy(), retrying, np.ones(len(retrying)))

    def decide(
        self, zone: Demand, cap: Cap, ledger: Ledger, running: Floats, trust_forecast: bool
    ) -> tuple[Floats, Floats]:
        """p, and the tickets that may be granted, by class."""
        region, q, slot = frontier(zone, cap), cap.ask_probability, cap.slot_min
        elapsed = min(ledger.minute - self.minute, MAX_AGE_MIN)
        rate = zone.forecast(ledger.minute, slot).mean(axis=1)
        if elapsed > 0:
            past_rate = zone.forecast(self.minute, elapsed).mean(axis=1)
            if q > 0 and not trust_forecast:
                rate = past_rate = ledger.asks[:, :elapsed].sum(axis=1) / (q * elapsed)
            self._book((1 - q) * past_rate + self.retrying, elapsed)
        self.minute = ledger.minute

        trying = (1 - q) * rate + self.retrying
        history = (self.started[:, :-slot] * region.active[:, slot:]).sum(axis=1) @ region.weights
        room = region.total - history - _most_tickets(region, cap, ledger, q * rate, running)
        wanted = float(trying @ region.weights) * slot
        probability = min(max(room / wanted, 0.0), 1.0) if wanted > 0 else float(room > 0)
        self.start_probability = np.full(len(rate), probability)

        free = max(region.tickets - float(running @ region.weights), 0.0)
        demand = ledger.queue + q * rate * slot + 1e-9
        return self.start_probability, _share_out(free, demand, region.weights)

    def _book(self, trying: Floats, minutes: int) -> None:
        self.started = np.roll(self.started, minutes, axis=1)
        self.started[:, :minutes] = (self.start_probability * trying)[:, None]
        self.retrying = (1 - self.start_probability) * trying


def _most_tickets(
    region: Frontier, cap: Cap, ledger: Ledger, ask_rate: Floats, running: Floats
) -> float:
    """The most tickets that will run at once before the window ends, if asks keep their rate."""
    ahead = min(max(cap.end_minute - ledger.minute, 1), MAX_AGE_MIN)
    counts = np.zeros(ahead)
    for index, weight in enumerate(region.weights):
        cycle = region.active[index, : np.count_nonzero(region.active[index])]
        starts = np.append(ledger.ticketed[index, : len(cycle)][::-1], [ask_rate[index]] * ahead)
        starts[len(cycle)] += ledger.queue[index]
        counts += weight * np.convolve(starts, cycle, "valid")[1:]
    return max(min(float(counts.max()), region.tickets), float(running @ region.weights))


def _share_out(places: float, demand: Floats, weights: Floats) -> Floats:
    """Whole tickets for each class, in proportion to its demand."""
    exact = places * demand / (demand @ weights)
    grants = np.floor(exact + 1e-9)
    for index in np.argsort(grants - exact):
        grants[index] += grants @ weights + weights[index] <= places + 1e-9
    return grants
