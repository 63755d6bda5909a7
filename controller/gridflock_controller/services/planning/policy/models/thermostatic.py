"""Heaters and coolers that may sit anywhere inside their temperature band."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridflock_runtime.arrays import Floats, Ints

_BINS = 33
_DUTIES = np.linspace(0.0, 1.0, 9)


@dataclass(frozen=True)
class ThermalCluster:
    power_kw: float
    low_c: float
    high_c: float
    #: How much a kWh of electricity warms it; negative for a cooler.
    kelvin_per_kwh: float
    #: Of the drift towards the ambient temperature.
    time_constant_h: float


class Thermostatic:
    """Cohort i is of `clusters[cluster[i]]` and begins at `temperature_c[i]`.

    Noise is replaced by its mean, as the paper does for planning. The band holds at the end of
    every slot, wherever the appliance is strong enough to hold it.
    """

    def __init__(
        self,
        clusters: Sequence[ThermalCluster],
        cluster: Ints,
        temperature_c: Floats,
        ambient_c: Floats,
        slot_h: float,
    ) -> None:
        self._cluster, self._ambient_c = cluster, ambient_c
        self._low_c = np.array([c.low_c for c in clusters])
        self._band_k = np.array([c.high_c - c.low_c for c in clusters])
        self._slot_kwh = np.array([c.power_kw * slot_h for c in clusters])
        time_constant_h = np.array([c.time_constant_h for c in clusters])
        self._kept = np.exp(-slot_h / time_constant_h)
        warming = np.array([c.kelvin_per_kwh * c.power_kw for c in clusters]) * time_constant_h
        # The state is the place in the band, from 0 to 1; this is what a slot at full power adds.
        self._push = warming * (1 - self._kept) / self._band_k
        self._start = (temperature_c - self._low_c[cluster]) / self._band_k[cluster]
        self.due: Ints = np.full(len(cluster), len(ambient_c) - 1)

    def _drift(self, slot: int, cluster: Ints, place: Floats) -> Floats:
        ambient = (self._ambient_c[slot] - self._low_c[cluster]) / self._band_k[cluster]
        drifted: Floats = ambient + (place - ambient) * self._kept[cluster]
        return drifted

    def _duty_range(self, cluster: Ints, drifted: Floats) -> tuple[Floats, Floats]:
        to_edges = np.clip(np.array([-drifted, 1 - drifted]) / self._push[cluster], 0, 1)
        return to_edges.min(axis=0), to_edges.max(axis=0)

    def _best(
        self, slot: int, cluster: Ints, place: Floats, price: float, value_after: Floats
    ) -> tuple[Floats, Floats]:
        """The best duty from each place, and the cost from there on."""
        drifted = self._drift(slot, cluster, place)
        least, most = self._duty_range(cluster, drifted)
        duty = least[:, None] + (most - least)[:, None] * _DUTIES
        reached = np.clip(drifted[:, None] + duty * self._push[cluster, None], 0, 1) * (_BINS - 1)
        below = np.minimum(reached.astype(np.int64), _BINS - 2)
        lower, upper = (value_after[cluster[:, None], below + step] for step in (0, 1))
        cost = price * duty * self._slot_kwh[cluster, None] + lower
        cost += (upper - lower) * (reached - below)
        rows, choice = np.arange(len(place)), cost.argmin(axis=1)
        return duty[rows, choice], cost[rows, choice]

    def respond(self, price: Floats) -> Floats:
        clusters, bins = len(self._push), np.linspace(0.0, 1.0, _BINS)
        grid = np.repeat(np.arange(clusters), _BINS), np.tile(bins, clusters)
        # Ending with less than half the band in store costs more than any price; otherwise a
        # plan would count heat borrowed from tomorrow as a saving.
        short = np.maximum((0.5 - bins) / self._push[:, None], 0) * self._slot_kwh[:, None]
        values = [short * 10 * (np.abs(price).max() + 1e-9)]
        for slot in range(len(price) - 1, 0, -1):
            cost = self._best(slot, *grid, price[slot], values[-1])[1]
            values.append(cost.reshape(clusters, _BINS))
        duties, place = [], self._start
        for slot, value_after in enumerate(reversed(values)):
            duties.append(self._best(slot, self._cluster, place, price[slot], value_after)[0])
            place = self._drift(slot, self._cluster, place) + duties[-1] * self._push[self._cluster]
        return np.asarray(np.array(duties).T * self._slot_kwh[self._cluster, None])

    def uncontrolled(self) -> Floats:
        """Thermostats that are out of step with each other keep the middle of the band."""
        duties, place, push = [], self._start, self._push[self._cluster]
        for slot in range(len(self._ambient_c)):
            drifted = self._drift(slot, self._cluster, place)
            duties.append(np.clip((0.5 - drifted) / push, 0, 1))
            place = drifted + duties[-1] * push
        return np.asarray(np.array(duties).T * self._slot_kwh[self._cluster, None])

    def headroom(self, load: Floats) -> tuple[Floats, Floats]:
        slot_kwh = self._slot_kwh[self._cluster]
        shed, add, place = np.zeros_like(load), np.zeros_like(load), self._start
        for slot, kwh in enumerate(load.T):
            drifted = self._drift(slot, self._cluster, place)
            least, most = self._duty_range(self._cluster, drifted)
            shed[:, slot], add[:, slot] = kwh - least * slot_kwh, most * slot_kwh - kwh
            place = drifted + kwh / slot_kwh * self._push[self._cluster]
        return np.maximum(shed, 0), np.maximum(add, 0)
