"""Clusters of vehicles fitted from a charging log, and the error that their number costs."""

import heapq
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo

import numpy as np

from gridflock_controller.services.planning.policy.models.charging import Charging
from gridflock_protocol.planning.cohorts import SLOT_S, UNIT_W, Charge, key_of
from gridflock_recordings.sessions import Sessions
from gridflock_runtime.arrays import Floats, Ints

_CHUNK = 10_000


@dataclass(frozen=True)
class Vehicles:
    """Vehicles or clusters of them. Times are hours from the start of the plan."""

    arrive_h: Floats
    leave_h: Floats
    need_kwh: Floats
    rate_kw: Floats
    #: How many vehicles each row stands for.
    count: Floats

    def __len__(self) -> int:
        return len(self.count)

    @property
    def energy_kwh(self) -> float:
        return float(self.count @ self.need_kwh)

    def select(self, rows: Ints | slice) -> "Vehicles":
        return Vehicles(*(column[rows] for column in vars(self).values()))

    def within(self, horizon_h: float) -> "Vehicles":
        """Whoever stays longer takes all that it can by the horizon."""
        leave_h = np.minimum(self.leave_h, horizon_h)
        need_kwh = np.minimum(self.need_kwh, self.rate_kw * (leave_h - self.arrive_h))
        return Vehicles(self.arrive_h, leave_h, need_kwh, self.rate_kw, self.count)

    def model(self, slot_h: float, slots: int) -> Charging:
        arrive, leave = self.arrive_h / slot_h, self.leave_h / slot_h
        return Charging(arrive, leave, self.need_kwh, self.rate_kw * slot_h, slots)

    def cheapest_kwh(self, price: Floats, slot_h: float) -> Floats:
        """The load in each slot if every row takes its own cheapest slots."""
        parts = (self.select(slice(n, n + _CHUNK)) for n in range(0, len(self), _CHUNK))
        loads = (part.count @ part.model(slot_h, len(price)).respond(price) for part in parts)
        return sum(loads, np.zeros(len(price)))


def fit_clusters(vehicles: Vehicles, sizes: Sequence[int]) -> list[Vehicles]:
    """At most each of these numbers of clusters, the smallest number first.

    The cluster with the most energy-weighted spread in arrival, departure and charging time is
    cut in two until there are enough. A cluster keeps its members' energy exactly.
    """
    features = np.column_stack(
        [vehicles.arrive_h, vehicles.leave_h, vehicles.need_kwh / vehicles.rate_kw]
    )
    weight = np.maximum(vehicles.count * vehicles.need_kwh, 1e-12)
    label = np.zeros(len(vehicles), dtype=np.int64)
    queue: list[tuple[float, int, Ints, Floats]] = []

    def consider(cluster: int, rows: Ints) -> None:
        if len(rows) < 2:
            return
        own, weights = features.take(rows, 0), weight[rows]
        centred = own - weights.dot(own) / np.add.reduce(weights)
        spread = weights.dot(centred * centred)
        widest = spread.argmax()
        heapq.heappush(queue, (-float(spread[widest]), cluster, rows, centred[:, widest]))

    consider(0, np.arange(len(vehicles)))
    fitted, clusters = [], 1
    for size in sorted(sizes):
        while queue and clusters < size:
            _, cluster, rows, from_middle = heapq.heappop(queue)
            above = from_middle > 0.0
            if 0 < len(upper := rows[above]) < len(rows):
                label[upper] = clusters
                consider(cluster, rows[~above])
                consider(clusters, upper)
                clusters += 1
        total = np.bincount(label, weight)
        arrive_h, leave_h, charge_h = (np.bincount(label, weight * f) / total for f in features.T)
        count = np.bincount(label, vehicles.count).astype(float)
        need_kwh = total / count
        fitted.append(Vehicles(arrive_h, leave_h, need_kwh, need_kwh / (charge_h + 1e-12), count))
    return fitted


@dataclass(frozen=True)
class ClusterError:
    """Against giving every logged session its own cheapest schedule."""

    clusters: int
    #: As a share of the energy's value at the mean size of the price; a cost may be near zero.
    cost: float
    #: The sum of absolute differences in each slot, over total energy.
    load: float


def cluster_errors(
    vehicles: Vehicles, fitted: Sequence[Vehicles], price: Floats, slot_h: float
) -> list[ClusterError]:
    exact = vehicles.cheapest_kwh(price, slot_h)
    value = exact.sum() * (np.abs(price).mean() or 1.0)
    differences = [clusters.cheapest_kwh(price, slot_h) - exact for clusters in fitted]
    return [
        ClusterError(len(c), float(d @ price / value), float(np.abs(d).sum() / exact.sum()))
        for c, d in zip(fitted, differences, strict=True)
    ]


def logged_vehicles(
    sessions: Sessions, count: float, charger_kw: float, start_s: float, zone: tzinfo
) -> Vehicles:
    """`count` arrivals like those of the log, on the day that begins at `start_s`.

    They come at the same times by the clock, also on a day of 23 or 25 hours. Logs do not give a
    charger's power, so it is `charger_kw`, or more for a session that shows more.
    """
    midnight = datetime.fromtimestamp(start_s, zone).replace(hour=0, minute=0)
    quarters = [midnight + timedelta(minutes=15 * quarter) for quarter in range(96)]
    elapsed_h = (np.array([moment.timestamp() for moment in quarters]) - start_s) / 3600
    arrive_h = elapsed_h[(sessions.arrive_h * 4).astype(int) % 96] + sessions.arrive_h % 0.25
    rate_kw = np.maximum(charger_kw, sessions.energy_kwh / sessions.stay_h)
    each = np.full(len(sessions), count / len(sessions))
    return Vehicles(arrive_h, arrive_h + sessions.stay_h, sessions.energy_kwh, rate_kw, each)


def arrival_counts(vehicles: Vehicles, slots: int) -> list[dict[str, float]]:
    """For each slot, the counts that such a fleet would send."""
    counts: list[dict[str, float]] = [defaultdict(float) for _ in range(slots)]
    columns = (
        vehicles.arrive_h * 3600,
        vehicles.leave_h * 3600,
        vehicles.need_kwh / vehicles.rate_kw * 3600,
        vehicles.count * vehicles.rate_kw * 1000 / UNIT_W,
    )
    for arrive_s, leave_s, work_s, units in zip(*(c.tolist() for c in columns), strict=True):
        cohort = Charge.of(work_s, leave_s - arrive_s)
        counts[int(arrive_s // SLOT_S)][key_of(cohort)] += units
    return counts
