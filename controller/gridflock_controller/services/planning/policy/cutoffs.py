"""Which of the waiting cycles start: a cut-off for each cluster."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import product

import numpy as np

from gridflock_protocol.planning.cohorts import CYCLE_SLACKS, FRONT_TENTHS, RUN_SLOTS, Cycle, key_of
from gridflock_protocol.planning.messages import Cutoff
from gridflock_runtime.arrays import Floats

#: For each cohort that was counted: its size, and the share of it that should start.
Starts = Mapping[Cycle, tuple[float, float]]
_SLOTS_LEFT = np.arange(CYCLE_SLACKS[-1] + 1)


def first_come(waiting: dict[int, float], starts: float) -> Cutoff:
    """The slot of arrival, and the share of its arrivals, at which `starts` are used up."""
    for slot in sorted(waiting):
        if starts < waiting[slot]:
            return Cutoff(slot=slot, ratio=round(max(starts / waiting[slot], 0.0), 3))
        starts -= waiting[slot]
    return Cutoff(slot=max(waiting), ratio=1.0)


def counted_cutoffs(slot: int, counted: Starts) -> dict[str, Cutoff]:
    queues: defaultdict[Cycle, dict[int, float]] = defaultdict(dict)
    starts: defaultdict[Cycle, float] = defaultdict(float)
    for cohort, (count, share) in counted.items():
        queues[cohort.cluster][slot - cohort.waited] = count
        starts[cohort.cluster] += count * share
    return {key_of(cluster): first_come(queues[cluster], starts[cluster]) for cluster in queues}


def cutoffs_in_crowds(slot: int, counted: Starts, price: Floats) -> dict[str, Cutoff]:
    """For every cluster, since a home's cycle may have been counted under a neighbour's key.

    It does what the nearest cohort does. With too few to count, it takes its cheapest start, as the
    purchase has expected of it.
    """
    points = np.array([(c.run_slots, c.front_tenths, c.slack - c.waited) for c in counted])
    shares = np.array([share for _, share in counted.values()])
    cutoffs = {}
    for run_slots, front_tenths in product(RUN_SLOTS, FRONT_TENTHS):
        if counted:
            apart = ((points[:, :2] - (run_slots, front_tenths)) ** 2).sum(axis=1)
            starts = shares[(apart + (points[:, 2] - _SLOTS_LEFT[:, None]) ** 2).argmin(axis=1)]
        else:
            starts = _is_cheapest(Cycle(run_slots, front_tenths, 0), price)
        # A cut-off can only serve those with the least time left first. With none, they all start.
        served = np.cumsum(starts) - starts[0] + 1e-6
        for slack in CYCLE_SLACKS[1:]:
            whole, ratio = divmod(float(served[slack]), 1)
            cutoff = Cutoff(slot=slot - slack + 1 + int(whole), ratio=round(ratio, 3))
            cutoffs[key_of(Cycle(run_slots, front_tenths, slack))] = cutoff
    return cutoffs | counted_cutoffs(slot, counted)


def _is_cheapest(cycle: Cycle, price: Floats) -> Floats:
    """For each number of slots that it may still wait: 1 if no later start is cheaper."""
    padded = np.pad(price, (0, len(_SLOTS_LEFT) + cycle.run_slots), constant_values=price.max())
    cost = np.correlate(padded, cycle.shape)[: len(_SLOTS_LEFT)]
    return np.asarray(cost[0] <= np.minimum.accumulate(cost) + 1e-9 * np.abs(cost).max(), float)
