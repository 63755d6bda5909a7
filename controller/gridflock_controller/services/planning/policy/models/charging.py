"""Vehicles that charge at any rate up to their own, and the tank that forgets the rate."""

from itertools import groupby

import numpy as np

from gridflock_runtime.arrays import Floats, Ints


class Charging:
    """Rate-constrained charging with no discharge. Times are in slots, and may be fractions."""

    def __init__(
        self, arrive: Floats, leave: Floats, need_kwh: Floats, slot_kwh: Floats, slots: int
    ) -> None:
        start = np.arange(slots, dtype=float)[:, None]
        # Slots are rows here, because a response reorders them.
        self._room_kwh = room = np.minimum(leave, start + 1)
        room -= np.maximum(arrive, start)
        np.clip(room, 0, 1, out=room)
        room *= slot_kwh
        self._totals_kwh: dict[tuple[int, ...], Floats] = {}
        self._need_kwh = need_kwh
        self.due: Ints = np.minimum(leave, slots - 1).astype(np.int64)

    def respond(self, price: Floats) -> Floats:
        """Fills the cheapest slots first. Slots of one price fill evenly, which makes no spike."""
        load: Floats = np.empty_like(self._room_kwh)
        left = self._need_kwh.copy()
        order = np.argsort(price, kind="stable").tolist()
        for _, slots in groupby(order, price.tolist().__getitem__):
            tier = tuple(slots)
            if len(tier) == 1:
                taken = np.minimum(self._room_kwh[tier[0]], left, out=load[tier[0]])
            else:
                if (total := self._totals_kwh.get(tier)) is None:
                    total = self._totals_kwh[tier] = self._room_kwh.take(tier, 0).sum(axis=0)
                taken = np.minimum(total, left)
                share = taken / np.maximum(total, 1e-12)
                for slot in tier:
                    np.multiply(self._room_kwh[slot], share, out=load[slot])
            left -= taken
        return load.T

    def uncontrolled(self) -> Floats:
        return self.respond(np.arange(len(self._room_kwh), dtype=float))

    def headroom(self, load: Floats) -> tuple[Floats, Floats]:
        spare = self._room_kwh.T - load
        return np.minimum(load, _after(spare)), np.minimum(spare, _after(load))


def _after(kwh: Floats) -> Floats:
    later: Floats = kwh.sum(axis=1, keepdims=True) - kwh.cumsum(axis=1)
    return np.maximum(later, 0.0)


def tank(arrive: Floats, leave: Floats, need_kwh: Floats, slots: int) -> Charging:
    """The baseline: only energy, arrival and deadline count, so a slot can take all of it."""
    return Charging(np.floor(arrive), np.ceil(leave), need_kwh, need_kwh, slots)
