"""The gateways' rule for starts under a cap, for all homes of many runs at once.

Homes are counted and not listed, so a million take hardly longer than a thousand.
"""

import numpy as np
from numpy.random import Generator

from gridflock_runtime.arrays import Floats, Indices, Ints, Mask

#: The rows of a table of groups. A group is starts of one run, cycle and minute.
RUN, CYCLE, WANTED, COUNT = range(4)


class WaitingHomes:
    """Arguments named for the policy's decision are by run and class."""

    def __init__(
        self, class_of_cycle: Indices, slot_min: int, max_delay_min: int, random: Generator
    ) -> None:
        self._class_of_cycle, self._random = class_of_cycle, random
        self._slot_min, self._max_delay_min = slot_min, max_delay_min
        self.held: Ints = np.zeros((4, 0), dtype=np.int64)
        #: Those that asked, the oldest first.
        self.queue: Ints = np.zeros((4, 0), dtype=np.int64)

    def arrive(self, minute: int, starts: Ints, ask_probability: float) -> Ints:
        """Takes new starts by run and cycle, and returns the groups that ask."""
        asking = self._random.binomial(starts, ask_probability) if ask_probability else 0 * starts
        asks = self._random.permutation(_groups(asking, minute), axis=1)
        self.queue = np.hstack([self.queue, asks])
        self.held = np.hstack([self.held, _groups(starts - asking, minute)])
        return asks

    def draw(self, minute: int, start_probability: Floats, released: Mask) -> Ints:
        """The groups that start by p(t), because their time is up, or in a `released` run."""
        held = self.held
        waited = minute - held[WANTED]
        chance = start_probability[held[RUN], self._class_of_cycle[held[CYCLE]]]
        if self._slot_min > 1:
            chance[waited % self._slot_min > 0] = 0.0
        chance[(waited >= self._max_delay_min) | released[held[RUN]]] = 1.0
        started, self.held = _split(held, self._random.binomial(held[COUNT], chance))
        return started

    def grant(self, minute: int, grants: Ints) -> Ints:
        """The groups in the queue that start: the oldest up to `grants`, and all that are due."""
        queue = self.queue
        line = queue[RUN] * grants.shape[1] + self._class_of_cycle[queue[CYCLE]]
        order = np.argsort(line, kind="stable")
        before = queue[COUNT, order].cumsum() - queue[COUNT, order]
        ahead = np.empty_like(before)
        ahead[order] = before - before[np.searchsorted(line[order], line[order])]
        granted = np.clip(grants.ravel()[line] - ahead, 0, queue[COUNT])
        due = minute - queue[WANTED] >= self._max_delay_min
        started, self.queue = _split(queue, np.where(due, queue[COUNT], granted))
        return started

    def by_class(self, groups: Ints, shape: tuple[int, int]) -> Ints:
        line = groups[RUN] * shape[1] + self._class_of_cycle[groups[CYCLE]]
        return np.bincount(line, groups[COUNT], shape[0] * shape[1]).astype(np.int64).reshape(shape)


def _groups(counts: Ints, minute: int) -> Ints:
    runs, cycles = np.nonzero(counts)
    return np.array([runs, cycles, np.full(len(runs), minute), counts[runs, cycles]])


def _split(groups: Ints, leaving: Ints) -> tuple[Ints, Ints]:
    gone = groups.compress(leaving > 0, axis=1)
    gone[COUNT] = leaving[leaving > 0]
    groups[COUNT] -= leaving
    return gone, groups.compress(groups[COUNT] > 0, axis=1)
