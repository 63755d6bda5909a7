"""Appliances that move between levels of stored energy or of service done: the ideal battery,
rate-constrained charging with discharge, and interruptible service."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridflock_runtime.arrays import Floats, Ints


@dataclass(frozen=True)
class StorageCluster:
    level_kwh: float
    #: Levels run from 0 to this one.
    full: int
    #: The steps in level that one slot allows. One of them is 0.
    moves: tuple[int, ...]
    #: At least this level must be reached before the slot `leave` begins.
    target: int = 0
    leave: int | None = None
    #: Of charging, and again of discharging.
    efficiency: float = 1.0


def rate_constrained(
    level_kwh: float, full: int, rate: int, target: int, leave: int, efficiency: float = 1.0
) -> StorageCluster:
    """Charges or discharges by up to `rate` levels a slot."""
    return StorageCluster(level_kwh, full, tuple(range(-rate, rate + 1)), target, leave, efficiency)


def interruptible(slot_kwh: float, run_slots: int, leave: int) -> StorageCluster:
    """Is on or off, and must have been on for `run_slots`. Its level is the slots run so far."""
    return StorageCluster(slot_kwh, run_slots, (0, 1), run_slots, leave)


class Storage:
    """Cohort i is of `clusters[cluster[i]]`, and arrives in slot `arrive[i]` at `level[i]`."""

    def __init__(
        self,
        clusters: Sequence[StorageCluster],
        cluster: Ints,
        arrive: Ints,
        level: Ints,
        slots: int,
    ) -> None:
        self._clusters, self._cluster, self._arrive, self._level = clusters, cluster, arrive, level
        self._slots = slots
        self._leave = np.array(
            [slots if c.leave is None else min(c.leave, slots) for c in clusters]
        )
        self.due: Ints = self._leave[cluster] - 1

        # Every level of every cluster is one state, so one recursion serves them all.
        sizes = np.array([c.full + 1 for c in clusters])
        self._first_state = np.cumsum(sizes) - sizes
        self._owner = np.repeat(np.arange(len(clusters)), sizes)
        width = max(len(c.moves) for c in clusters)
        next_state, kwh, short = [], [], []
        for first, c in zip(self._first_state, clusters, strict=True):
            # The smallest move comes first, so that it wins a tie.
            moves = np.array(sorted(c.moves, key=abs) + [0] * (width - len(c.moves)))
            levels = np.arange(c.full + 1)[:, None]
            steps = np.where((levels + moves >= 0) & (levels + moves <= c.full), moves, 0)
            next_state.append(first + levels + steps)
            kwh.append(c.level_kwh * steps * np.where(steps > 0, 1 / c.efficiency, c.efficiency))
            short.append(c.level_kwh * np.maximum(c.target - levels[:, 0], 0) / c.efficiency)
        self._next_state, self._kwh = np.vstack(next_state), np.vstack(kwh)
        self._short_kwh = np.concatenate(short)

    def respond(self, price: Floats) -> Floats:
        """Backward recursion gives each state its move; the cohorts then walk forward."""
        states = np.arange(len(self._owner))
        leave = self._leave[self._owner]
        # Falling short costs more than any price, so a late arrival charges all that it can.
        value = self._short_kwh * 100 * (np.abs(price).max() + 1e-9)
        best = np.zeros((self._slots, len(states)), dtype=np.int64)
        for slot in reversed(range(self._slots)):
            options = price[slot] * self._kwh + value[self._next_state]
            best[slot] = np.where(slot < leave, options.argmin(axis=1), 0)
            value = options[states, best[slot]]
        return self._walk(best)

    def uncontrolled(self) -> Floats:
        """Charges at once, up to the target."""
        to_go = self._short_kwh[self._next_state] + 1e-9 * np.abs(self._kwh)
        present = np.arange(self._slots)[:, None] < self._leave[self._owner]
        return self._walk(np.where(present, to_go.argmin(axis=1), 0))

    def _walk(self, best: Ints) -> Floats:
        load = np.zeros((len(self._cluster), self._slots))
        state = self._first_state[self._cluster] + self._level
        for slot in range(self._slots):
            move = np.where(slot >= self._arrive, best[slot, state], 0)
            load[:, slot] = self._kwh[state, move]
            state = self._next_state[state, move]
        return load

    def headroom(self, load: Floats) -> tuple[Floats, Floats]:
        def of_cohorts(values: Sequence[float]) -> Floats:
            return np.array(values, dtype=float)[self._cluster, None]

        unit = of_cohorts([c.level_kwh for c in self._clusters])
        efficiency = of_cohorts([c.efficiency for c in self._clusters])
        most = unit * of_cohorts([max(c.moves) for c in self._clusters])
        least = unit * of_cohorts([min(c.moves) for c in self._clusters])
        full = unit * of_cohorts([c.full for c in self._clusters])
        target = unit * of_cohorts([c.target for c in self._clusters])
        step = load * np.where(load > 0, efficiency, 1 / efficiency)
        stored = unit * self._level[:, None] + step.cumsum(axis=1)
        slot = np.arange(self._slots)
        slots_after = self.due[:, None] - slot
        present = (slot >= self._arrive[:, None]) & (slots_after >= 0)
        lowest = np.maximum(target - most * slots_after, 0)
        shed = np.minimum(step - least, stored - lowest) * efficiency
        add = np.minimum(most - step, full - stored) * efficiency
        return np.maximum(shed, 0) * present, np.maximum(add, 0) * present
