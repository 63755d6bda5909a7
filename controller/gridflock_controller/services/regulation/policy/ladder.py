"""The fleet's deadlines, to the second, from totals that give them by the minute or in crowds.

A call empties the front of a cluster, and leaves its back. Taking each cluster to be even would
call a whole minute's loads too many, and calling them back is what wears relays.
"""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gridflock_protocol.regulation.messages import (
    DEADLINE_CLUSTER_S,
    DEADLINE_CLUSTERS,
    ON_CALL_SHARE,
)
from gridflock_runtime.arrays import Floats

_CELL_S = 2.0
_CELLS = round(DEADLINE_CLUSTER_S / _CELL_S)
_ALL_CELLS = DEADLINE_CLUSTERS * _CELLS
#: A load that has answered rests this long. This share of them then has a deadline on the ladder,
#: which may be any: those at the front answer the very next call.
_REST_S, _BACK_SHARE = 60.0, 0.7
#: The last cluster holds every later deadline, and is taken to span this many.
_LAST_SPANS = 20
#: Loads also come and go for reasons of their own, and renew the ladder in about this time.
_RENEWED_S = 3600.0


class Call(NamedTuple):
    #: The time of the last total that does not show it.
    arrives_at: float
    number: float
    #: The share of the addressed loads that hear it.
    heard: float


def _cell(time_s: float) -> int:
    return round(time_s / _CELL_S)


def _thin(cells_w: Floats, first: int, call: Call) -> None:
    """Take out the loads that answer. The cell `first` is due when the call arrives."""
    row, share = (cells_w[0], ON_CALL_SHARE) if call.number > 0 else (cells_w[1], 1.0)
    whole, part = divmod(abs(call.number), 1)
    edge = first + int(whole) * _CELLS
    row[max(first, 0) : max(edge, 0)] *= 1 - share * call.heard
    row[max(edge, 0) : max(edge + _CELLS, 0)] *= 1 - share * call.heard * part


def _bring_back(cells_w: Floats, resting: deque[tuple[float, int, float]], until: float) -> None:
    while resting and resting[0][0] <= until:
        _, row, cell_w = resting.popleft()
        cells_w[row] += cell_w


def _aged(cells_w: Floats, cells: int) -> Floats:
    last = (DEADLINE_CLUSTERS - 1) * _CELLS
    cells = min(cells, last)
    refill_w = np.repeat(cells_w[:, -1:] / _LAST_SPANS, cells, axis=1)
    return np.concatenate([cells_w[:, cells:last], refill_w, cells_w[:, last:]], axis=1)


def _ungrouped(clusters_w: Floats, expected_w: Floats, crowd_w: float) -> Floats:
    """A crowd goes up under its middle cluster. Give it back to the empty ones on either side."""
    [keys] = clusters_w.nonzero()
    if len(keys) in (0, DEADLINE_CLUSTERS):
        return clusters_w
    nearest = np.searchsorted((keys[1:] + keys[:-1]) / 2, np.arange(DEADLINE_CLUSTERS))
    merged_w = np.minimum(clusters_w, crowd_w)
    shares = expected_w / np.bincount(nearest, expected_w)[nearest]
    # One Newton step towards shares whose mean rounds to the key, as the crowd's own does.
    from_key = np.arange(DEADLINE_CLUSTERS) - keys[nearest]
    mean = np.bincount(nearest, shares * from_key)
    lean = (mean.clip(-0.5, 0.5) - mean) / (np.bincount(nearest, shares * from_key**2) + 1)
    shares *= np.exp((lean[nearest] * from_key).clip(-2, 2))
    shares /= np.bincount(nearest, shares)[nearest]
    return np.asarray(clusters_w - merged_w + shares * merged_w[keys][nearest])


class Ladder:
    """A row for loads that are off, and one for those that are on."""

    def __init__(self) -> None:
        self._cells_w: Floats = np.zeros((2, _ALL_CELLS))
        self._at: float | None = None
        #: When loads are back from their rest, their row, and their watts in each cell.
        self._resting: deque[tuple[float, int, float]] = deque()

    def update(
        self, at: float, clusters_w: Floats, crowd_w: float, arrived: Iterable[Call]
    ) -> tuple[float, float]:
        """A new total. Returns the watts that thermostats should have switched on, and off, since
        the last. `crowd_w` is the most that a collector merges under one key."""
        cells_w, first = self._cells_w, _cell(at if self._at is None else self._at)
        for call in arrived:
            _thin(cells_w, _cell(call.arrives_at) - first, call)
        passed, self._at = max(_cell(at) - first, 0), at
        on_w, off_w = cells_w[:, :passed].sum(axis=1).tolist()
        cells_w = _aged(cells_w, passed)
        renewed = max(passed, 1) * _CELL_S / _RENEWED_S / _ALL_CELLS
        cells_w += renewed * (clusters_w.sum(axis=1, keepdims=True) + 1)
        _bring_back(cells_w, self._resting, at)
        by_cluster = cells_w.reshape(2, DEADLINE_CLUSTERS, _CELLS)
        expected_w = by_cluster.sum(axis=2)
        if crowd_w:
            rows = zip(clusters_w, expected_w, strict=True)
            clusters_w = np.array([_ungrouped(*row, crowd_w) for row in rows])
        by_cluster *= (clusters_w / expected_w)[:, :, None]
        self._cells_w = cells_w
        return on_w, off_w

    def rest(self, at: float, answer_w: float) -> None:
        """Loads have switched on, or with negative watts off, in answer to a call."""
        cell_w = _BACK_SHARE * abs(answer_w) / _ALL_CELLS
        self._resting.append((at + _REST_S, int(answer_w > 0), cell_w))

    def ahead(self, until: float, on_their_way: Iterable[Call]) -> tuple[float, Floats]:
        """The watts that thermostats will have added by then, and the clusters that are left."""
        cells_w, first = self._cells_w.copy(), _cell(self._at or 0.0)
        resting = self._resting.copy()
        for call in on_their_way:
            due = max(_cell(call.arrives_at) - first, 0)
            _bring_back(cells_w[:, due:], resting, call.arrives_at)
            _thin(cells_w, due, call)
        passed = max(_cell(until) - first, 0)
        _bring_back(cells_w[:, passed:], resting, until)
        on_w, off_w = cells_w[:, :passed].sum(axis=1).tolist()
        left_w = _aged(cells_w, passed).reshape(2, DEADLINE_CLUSTERS, _CELLS).sum(axis=2)
        return on_w - off_w, left_w


def call_for(clusters_w: Floats, watts: float) -> tuple[float, float]:
    """The number that adds these watts if every home hears it, or as many as there are; and the
    watts that it adds."""
    reach_w = np.cumsum(clusters_w[0] * ON_CALL_SHARE if watts > 0 else clusters_w[1])
    wanted_w = min(abs(watts), float(reach_w[-1]))
    if wanted_w <= 0:
        return 0.0, 0.0
    last = int(np.searchsorted(reach_w, wanted_w))
    before_w = reach_w[last - 1] if last else 0.0
    number = last + (wanted_w - before_w) / (reach_w[last] - before_w)
    return math.copysign(number, watts), math.copysign(wanted_w, watts)
