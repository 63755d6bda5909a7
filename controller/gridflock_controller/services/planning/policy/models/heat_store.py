"""Many thermostatic loads of one kind as one leaking store of heat, from the homes' sums."""

import math
from bisect import insort

import numpy as np

from gridflock_protocol.planning.cohorts import SLOT_S
from gridflock_protocol.planning.heat import Heat
from gridflock_runtime.arrays import Floats, Ints

_KWH_PER_W = SLOT_S / 3.6e6
#: Slots of one price are filled evenly, in blocks of up to this many, which makes no spike.
_BLOCK_SLOTS = 4
_SHORTEST_TIME_CONSTANT_H = 3.0
#: Some loads are full or empty before the others, so a plan counts on this much of the sums.
_USABLE = 0.8


class HeatStore:
    """One cohort. `reserved` is the share of the loads that is left to its thermostats in each
    slot, and so half full. Levels are kWh over half full."""

    def __init__(self, heat: Heat, need_w: Floats, reserved: Floats) -> None:
        self.due: Ints = np.array([len(need_w) - 1])
        if not heat.storage_wh or not heat.rated_w:
            heat, reserved = Heat(), np.ones(len(need_w))
        self._need_kwh = need_kwh = need_w.clip(0, heat.rated_w or np.inf) * _KWH_PER_W
        self._level_kwh = (heat.stored_wh - heat.storage_wh / 2) / 1000
        leak = min(heat.leak_w / (heat.storage_wh or 1), 1 / _SHORTEST_TIME_CONSTANT_H)
        self._kept = math.exp(-leak * SLOT_S / 3600)
        steered = 1 - np.maximum(reserved, np.append(reserved[1:], 0))
        self._half_kwh = steered * _USABLE * heat.storage_wh / 2000
        rated_kwh = heat.rated_w * _KWH_PER_W
        least_kwh, most_kwh = (need_kwh + _USABLE * (kwh - need_kwh) for kwh in (0, rated_kwh))
        # Too few loads may have room to make a crowd.
        room_kwh = need_kwh[0] + max(heat.storage_wh - heat.stored_wh, 0) / 1000
        most_kwh[0] = heat.most_w * _KWH_PER_W or min(room_kwh, rated_kwh)
        least_kwh[0] = min(heat.least_w * _KWH_PER_W, most_kwh[0])
        self._least_kwh = reserved * need_kwh + (1 - reserved) * least_kwh
        self._spare_kwh = (1 - reserved) * (most_kwh - least_kwh)

    def ratio(self, kwh: float) -> float | None:
        """The chance of heating with which the first slot takes this much. None with no choice."""
        spare_kwh = self._spare_kwh[0]
        return float(np.clip((kwh - self._least_kwh[0]) / spare_kwh, 0, 1)) if spare_kwh else None

    def _block_starts(self, price: Floats) -> list[int]:
        alike = (np.diff(price) == 0) & (np.diff(self._half_kwh) == 0)
        starts = [0]
        for slot, goes_on in enumerate(alike.tolist(), 1):
            if not goes_on or slot - starts[-1] == _BLOCK_SLOTS:
                starts.append(slot)
        return starts

    def respond(self, price: Floats) -> Floats:
        """Walks forward with the energy that may still be bought, cheapest first. What the store
        would lack is taken from the front, and what would overflow it is dropped from the back."""
        starts = self._block_starts(price)
        lengths = np.diff([*starts, len(price)])
        # Later heat has had less time to leak, and so is worth more.
        worth = self._kept ** -np.arange(1.0, len(price) + 1)
        sure = np.add.reduceat(worth * (self._least_kwh - self._need_kwh), starts).tolist()
        spare = np.add.reduceat(worth * self._spare_kwh, starts).tolist()
        halves = (worth * self._half_kwh)[lengths.cumsum() - 1].tolist()
        costs = (price / worth)[starts].tolist()
        taken, left, level = [0.0] * len(starts), list(spare), self._level_kwh
        queue: list[int] = []
        for block, half in enumerate(halves):
            level += sure[block]
            insort(queue, block, key=costs.__getitem__)
            room = half - level
            for place, each in enumerate(queue):
                left[each] = min(left[each], max(room, 0.0))
                room -= left[each]
                if room <= 0:
                    del queue[place + 1 :]
                    break
            is_last = block == len(halves) - 1
            for each in queue:
                # It ends half full, or a plan would count heat borrowed from tomorrow as a saving.
                lowest = (half if costs[each] < 0 else 0.0) if is_last else -half
                if level >= lowest:
                    break
                amount = min(left[each], lowest - level)
                taken[each], left[each] = taken[each] + amount, left[each] - amount
                level += amount
        shares = np.array(taken) / np.maximum(spare, 1e-12)
        return np.array([self._least_kwh + shares.repeat(lengths) * self._spare_kwh])

    def uncontrolled(self) -> Floats:
        return np.array([self._need_kwh])

    def headroom(self, load: Floats) -> tuple[Floats, Floats]:
        """Regulation has the reserved loads, and none of those that a plan steers."""
        return np.zeros_like(load), np.zeros_like(load)
