"""From anonymous counts to a portfolio: the cohorts that are there, and those still to come."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import TypeVar

import numpy as np

from gridflock_controller.services.planning.policy.clusters import Vehicles, fit_clusters
from gridflock_controller.services.planning.policy.models.cycles import Cycles, cycle
from gridflock_controller.services.planning.policy.models.storage import Storage, rate_constrained
from gridflock_controller.services.planning.policy.portfolio import Population
from gridflock_protocol.planning.cohorts import (
    SLACK_MIN,
    SLOT_S,
    UNIT_W,
    WORK_MIN,
    Battery,
    Charge,
    Cohort,
    Cycle,
    Running,
    cohort_of,
)
from gridflock_runtime.arrays import Floats

C = TypeVar("C", bound=Cohort)
Counts = Mapping[str, float]

SLOT_H = SLOT_S / 3600
UNIT_KWH = UNIT_W / 1000 * SLOT_H
#: Counts are of power, so the randomness of arrivals needs a size for one appliance.
CHARGER_UNITS, CYCLE_UNITS = 70, 10
ARRIVAL_CLUSTERS = 2000
BATTERY_EFFICIENCY = 0.95
#: All of them get a ratio, counted or not, so that a home that was missed still has one.
CHARGES = [Charge(*pair) for pair in product(WORK_MIN, SLACK_MIN)]


@dataclass
class Outlook:
    #: The populations that can be steered now come first, in the order of `cohorts`.
    populations: list[Population] = field(default_factory=list)
    cohorts: list[Sequence[Cohort]] = field(default_factory=list)
    #: In each slot, the load that nothing can move.
    certain_kwh: Floats = field(default_factory=lambda: np.zeros(0))


def _of_kind(counts: Counts, kind: type[C]) -> dict[C, float]:
    cohorts = ((cohort_of(key), units) for key, units in counts.items() if units > 0)
    return {cohort: units for cohort, units in cohorts if isinstance(cohort, kind)}


def outlook(present: Counts, arrivals: Sequence[Counts]) -> Outlook:
    """`arrivals` has the expected counts of each slot to the horizon. Chargers follow the broadcast
    of the slot in which they come, and cycles wait for the next."""
    slots, found = len(arrivals), Outlook(certain_kwh=np.zeros(len(arrivals)))
    for running, units in _of_kind(present, Running).items():
        found.certain_kwh[running.ahead : running.ahead + 1] += units * UNIT_KWH

    counted = _of_kind(present, Charge)
    chargers = _vehicles([(0, *cohort, counted.get(cohort, 0.0)) for cohort in CHARGES], slots)
    found.populations.append(Population(chargers.model(SLOT_H, slots), chargers.count, True))
    found.cohorts.append(CHARGES)
    if waiting := _of_kind(present, Cycle):
        rows = [(-cohort.waited, cohort.cluster, units) for cohort, units in waiting.items()]
        found.populations.append(_cycles(rows, slots, counted=True))
        found.cohorts.append(list(waiting))
    if batteries := _of_kind(present, Battery):
        found.populations.append(_batteries(batteries, slots))
        found.cohorts.append(list(batteries))

    later = [
        (n, cohort_of(k), u)
        for n, counts in enumerate(arrivals)
        for k, u in counts.items()
        if u > 0
    ]
    if coming := [(n + 0.5, *cohort, u) for n, cohort, u in later if isinstance(cohort, Charge)]:
        [clusters] = fit_clusters(_vehicles(coming, slots), [ARRIVAL_CLUSTERS])
        found.populations.append(Population(clusters.model(SLOT_H, slots), clusters.count))
    rows = [(n + 1, c.cluster, u) for n, c, u in later if isinstance(c, Cycle) and n + 1 < slots]
    if rows:
        found.populations.append(_cycles(rows, slots, counted=False))
    return found


def _vehicles(rows: Sequence[tuple[float, int, int, float]], slots: int) -> Vehicles:
    first, work_min, slack_min, units = np.array(rows, dtype=float).T
    rate_kw = np.full(len(rows), CHARGER_UNITS * UNIT_W / 1000)
    leave_h = first * SLOT_H + (work_min + slack_min) / 60
    need_kwh = rate_kw * work_min / 60
    vehicles = Vehicles(first * SLOT_H, leave_h, need_kwh, rate_kw, units / CHARGER_UNITS)
    return vehicles.within(slots * SLOT_H)


def _cycles(rows: Sequence[tuple[int, Cycle, float]], slots: int, counted: bool) -> Population:
    first, kinds, units = zip(*rows, strict=True)
    index = {kind: number for number, kind in enumerate(Counter(kinds))}
    clusters = [cycle([CYCLE_UNITS * UNIT_KWH * s for s in k.shape], k.slack) for k in index]
    model = Cycles(clusters, np.array([index[kind] for kind in kinds]), np.array(first), slots)
    return Population(model, np.array(units) / CYCLE_UNITS, counted)


def _batteries(counts: Mapping[Battery, float], slots: int) -> Population:
    sizes = sorted({battery.full for battery in counts})
    clusters = [rate_constrained(UNIT_KWH, n, 1, n // 2, slots, BATTERY_EFFICIENCY) for n in sizes]
    cluster = np.array([sizes.index(battery.full) for battery in counts])
    level = np.array([battery.level for battery in counts])
    model = Storage(clusters, cluster, np.zeros_like(level), level, slots)
    return Population(model, np.array(list(counts.values()), dtype=float), counted=True)
