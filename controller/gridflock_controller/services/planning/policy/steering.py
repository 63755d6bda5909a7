"""The live policy: counts, prices and a purchase in; a purchase or a blind broadcast out."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gridflock_controller.services.planning.policy import dispatch
from gridflock_controller.services.planning.policy.market import Market
from gridflock_controller.services.planning.policy.outlook import (
    CHARGER_UNITS,
    CYCLE_UNITS,
    UNIT_KWH,
    Counts,
    Outlook,
    outlook,
)
from gridflock_controller.services.planning.policy.portfolio import Zone
from gridflock_controller.services.planning.policy.purchase import Purchase, plan_purchase
from gridflock_protocol.planning.cohorts import SLOT_S, Battery, Charge, Cycle, key_of
from gridflock_protocol.planning.messages import Cutoff, Dispatch
from gridflock_runtime.arrays import Floats


@dataclass(frozen=True)
class Situation:
    """All that the controller knows as `slot` begins. Arrays are by market interval."""

    slot: int
    present: Counts
    #: Expected, for each slot from this one to the horizon.
    arrivals: Sequence[Counts]
    market: Market
    #: NaN where nothing has been bought yet.
    purchase_kwh: Floats
    #: Already drawn in the interval that is running.
    used_kwh: float = 0.0
    cap_kwh: Floats | float = np.inf

    def seen(self) -> tuple[Outlook, list[Zone]]:
        found = outlook(self.present, self.arrivals)
        base_kwh = self.market.by_interval(found.certain_kwh)
        base_kwh[0] += self.used_kwh
        return found, [Zone(found.populations, base_kwh, self.cap_kwh)]


@dataclass(frozen=True)
class Step:
    broadcast: Dispatch
    #: What the fleet is expected to draw in the slot.
    kwh: float
    fallback_reason: str


def buy(situation: Situation, seed: int = 0) -> Purchase:
    """Fills in the intervals that have no purchase yet."""
    return plan_purchase(situation.seen()[1], situation.market, seed, situation.purchase_kwh)


def steer(
    situation: Situation, predictive: bool = True, is_late: Callable[[], bool] = lambda: False
) -> Step:
    found, portfolio = situation.seen()
    market, purchase_kwh = situation.market, situation.purchase_kwh
    if predictive:
        decided = dispatch.model_predictive(portfolio, market, purchase_kwh, is_late)
    else:
        decided = dispatch.earliest_deadline_first(portfolio, market, purchase_kwh)
    ratios: dict[str, float] = {}
    queues: defaultdict[Cycle, dict[int, float]] = defaultdict(dict)
    starts: defaultdict[Cycle, float] = defaultdict(float)
    for cohorts, population, kwh in zip(
        found.cohorts, found.populations, decided.kwh, strict=False
    ):
        for cohort, count, drawn in zip(cohorts, population.counts, kwh.tolist(), strict=True):
            if isinstance(cohort, Charge):
                most = min(cohort.work_min * 60 / SLOT_S, 1)
                least = min(max(1 - cohort.slack_min * 60 / SLOT_S, 0), most)
                share = drawn / (CHARGER_UNITS * UNIT_KWH)
                if ratio := _rounded((share - least) / (most - least) if most > least else 1):
                    ratios[key_of(cohort)] = ratio
            elif isinstance(cohort, Battery):
                ratios[key_of(cohort)] = _rounded(drawn / UNIT_KWH)
            elif isinstance(cohort, Cycle):
                queues[cohort.cluster][situation.slot - cohort.waited] = count
                starts[cohort.cluster] += count * drawn / (CYCLE_UNITS * UNIT_KWH * cohort.shape[0])
    cutoffs = {key_of(cluster): first_come(queues[cluster], starts[cluster]) for cluster in queues}
    flexible = sum(p.counts @ kwh for p, kwh in zip(found.populations, decided.kwh, strict=True))
    broadcast = Dispatch(slot=situation.slot, ratios=ratios, cutoffs=cutoffs)
    return Step(broadcast, float(flexible + found.certain_kwh[0]), decided.fallback_reason)


def first_come(waiting: dict[int, float], starts: float) -> Cutoff:
    """The slot of arrival, and the share of its arrivals, at which `starts` are used up."""
    for slot in sorted(waiting):
        if starts < waiting[slot]:
            return Cutoff(slot=slot, ratio=max(_rounded(starts / waiting[slot]), 0.0))
        starts -= waiting[slot]
    return Cutoff(slot=max(waiting), ratio=1.0)


def _rounded(ratio: float) -> float:
    return round(min(max(float(ratio), -1.0), 1.0), 3) + 0.0
