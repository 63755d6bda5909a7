"""What a plan leaves to regulation and to the other promises that draw on thermostatic loads.

A load follows a plan or a signal, and never both. So headroom is a share of the loads, which keep
to their own thermostats and are bought for as they are.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gridflock_controller.services.planning.policy.terms import Counts
from gridflock_protocol.planning.cohorts import SLOT_S
from gridflock_runtime.arrays import Floats, Mask

#: Loads follow a signal closely up to this share of what they could add or shed.
FOLLOWED_SHARE = 0.3
#: They must be able to hold it for this long.
HOLD_H = 0.5
#: With under about fifty heaters, single relays show in the response.
LEAST_RATED_KW = 100.0


class Promise(NamedTuple):
    """Another service's, between two Unix times. Its kW are infinite if it may take all."""

    start: float
    end: float
    kw: float
    is_regulation: bool = False


def followed_kw(usual_w: float, rated_w: float, storage_wh: float) -> float:
    either_way_w = FOLLOWED_SHARE * min(usual_w, rated_w - usual_w)
    return max(min(either_way_w, storage_wh / HOLD_H), 0.0) / 1000


def regulation_kw(levels: Counts, kind: str) -> float:
    """Of the "pumps" or the "heaters" that homes have counted as following the signal."""
    names = "baseline_w", "rated_w", "storage_wh"
    return followed_kw(*(levels.get(f"{kind}.{name}", 0.0) for name in names))


def touched(start: float, end: float, slots: range) -> Mask:
    """With the slot before, since a home's slots lag and its wishes outlast them."""
    begins = SLOT_S * np.array(slots, dtype=float)
    return np.asarray((begins < end) & (begins + 2 * SLOT_S > start))


def promised_kw(promises: Sequence[Promise], slots: range) -> Floats:
    """In each slot, the most that is promised at one time."""
    begins = SLOT_S * np.array(slots, dtype=float)
    moments = np.unique([*begins, *(p.start for p in promises if begins[0] < p.start)])
    moments = moments[moments < begins[-1] + SLOT_S]
    kw, found = np.zeros(len(moments)), np.zeros(len(slots))
    for promise in promises:
        kw[(promise.start <= moments) & (moments < promise.end)] += promise.kw
    np.maximum.at(found, ((moments - begins[0]) // SLOT_S).astype(int), kw)
    return found


def reserved_share(kw: Floats, capacity_kw: float, rated_kw: float) -> Floats:
    """Pumps are not counted on, since they cannot follow a fast signal."""
    kw = np.maximum(kw, np.append(kw[1:], 0.0))
    share = np.maximum(kw / max(capacity_kw, 1e-9), LEAST_RATED_KW / max(rated_kw, 1e-9))
    return np.where(kw > 0, share.clip(0, 1), 0.0)


def hours_to_reserve(income: Floats, cost_of: Callable[[Mask], float]) -> Mask:
    """The hours whose income outweighs what they add to the cost of the energy.

    A reserved hour leaves the stores half full, so each run of free hours saves by itself.
    """
    hours = np.arange(len(income))
    all_reserved = cost_of(hours >= 0)
    # For each hour that is reserved, and for the end: the best gain before it, and the free hours.
    best: dict[int, tuple[float, Mask]] = {-1: (0.0, hours < 0)}
    for end in range(len(income) + 1):
        options = []
        for before, (gain, free) in best.items():
            run = (before < hours) & (hours < end)
            saved = all_reserved - cost_of(~run) - income[run].sum() if run.any() else 0.0
            options.append((gain + saved, free | run))
        best[end] = max(reversed(options), key=lambda option: option[0])
    return ~best[len(income)][1]
