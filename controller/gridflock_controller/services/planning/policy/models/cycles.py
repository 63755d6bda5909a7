"""Cycles that may wait but never stop once begun, alone or chained: a wash, then a dry."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from gridflock_runtime.arrays import Floats, Ints


@dataclass(frozen=True)
class CycleCluster:
    #: For each task in order, its kWh in each slot.
    tasks: Sequence[Sequence[float]]
    #: Slots of waiting that the tasks share.
    slack: int
    #: The longest wait between two tasks.
    max_gap: int = 0

    def profiles(self) -> list[tuple[Floats, int]]:
        """Each way of spacing the tasks, with the slack that it leaves for the first start."""
        found = []
        for gaps in product(range(min(self.max_gap, self.slack) + 1), repeat=len(self.tasks) - 1):
            if sum(gaps) <= self.slack:
                spaced = zip((0, *gaps), self.tasks, strict=True)
                profile = [kwh for gap, task in spaced for kwh in [0.0] * gap + list(task)]
                found.append((np.array(profile), self.slack - sum(gaps)))
        return found


class Cycles:
    """Cohort i is of `clusters[cluster[i]]` and arrives in slot `arrive[i]`, which is negative
    if it has been waiting."""

    def __init__(
        self, clusters: Sequence[CycleCluster], cluster: Ints, arrive: Ints, slots: int
    ) -> None:
        self._slots = slots
        profiles = [c.profiles() for c in clusters]
        length = max(len(profile) for options in profiles for profile, _ in options)
        variants = max(map(len, profiles))
        # Rows are padded to one size by repeating a cluster's first profile.
        self._profiles = np.zeros((len(clusters), variants, length))
        slack = np.zeros((len(clusters), variants), dtype=np.int64)
        for index, options in enumerate(profiles):
            for variant in range(variants):
                profile, left = options[variant if variant < len(options) else 0]
                self._profiles[index, variant, : len(profile)] = profile
                slack[index, variant] = left
        self._cluster = cluster
        self._earliest = np.clip(arrive, 0, slots - 1)
        latest = np.minimum(arrive[:, None] + slack[cluster], slots - 1)
        latest[:, 0] = np.maximum(latest[:, 0], self._earliest)
        #: A cycle's deadline is that of its start.
        self.due: Ints = latest[:, 0]
        starts = self._earliest[:, None, None] + np.arange(slack.max() + 1)
        self._forbidden = np.where(starts > latest[:, :, None], np.inf, 0.0)
        self._starts = np.minimum(starts, slots - 1)

    def respond(self, price: Floats) -> Floats:
        _, variants, length = self._profiles.shape
        # Past the horizon energy is dear, or every cycle that could would hide there.
        padded = np.pad(price, (0, length - 1), constant_values=price.max())
        cost = self._profiles @ np.lib.stride_tricks.sliding_window_view(padded, length).T
        options = cost[self._cluster[:, None, None], np.arange(variants)[:, None], self._starts]
        options = (options + self._forbidden).reshape(len(self._cluster), -1)
        variant, wait = np.divmod(options.argmin(axis=1), self._starts.shape[2])
        return self._load(variant, self._earliest + wait)

    def uncontrolled(self) -> Floats:
        return self._load(np.zeros_like(self._cluster), self._earliest)

    def _load(self, variant: Ints, start: Ints) -> Floats:
        length = self._profiles.shape[2]
        load = np.zeros((len(start), self._slots + length))
        cohorts = np.arange(len(start))[:, None]
        load[cohorts, start[:, None] + np.arange(length)] = self._profiles[self._cluster, variant]
        return load[:, : self._slots]

    def headroom(self, load: Floats) -> tuple[Floats, Floats]:
        return np.zeros_like(load), np.zeros_like(load)
