"""The live policy: counts, prices and a purchase in; a purchase or a blind broadcast out."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import TypeVar

import numpy as np

from gridflock_controller.services.planning.policy import dispatch
from gridflock_controller.services.planning.policy.clusters import Vehicles, fit_clusters
from gridflock_controller.services.planning.policy.cutoffs import counted_cutoffs, cutoffs_in_crowds
from gridflock_controller.services.planning.policy.market import Market
from gridflock_controller.services.planning.policy.models.cycles import CycleCluster, Cycles
from gridflock_controller.services.planning.policy.models.heat_store import HeatStore
from gridflock_controller.services.planning.policy.models.storage import Storage, rate_constrained
from gridflock_controller.services.planning.policy.portfolio import (
    Population,
    Portfolio,
    Zone,
    populations_of,
)
from gridflock_controller.services.planning.policy.programme import SolverError
from gridflock_controller.services.planning.policy.purchase import Purchase, plan_purchase
from gridflock_controller.services.planning.policy.terms import Counts
from gridflock_protocol.planning import cohorts
from gridflock_protocol.planning.cohorts import SLOT_S, Battery, Charge, Cohort, Cycle, key_of
from gridflock_protocol.planning.messages import Dispatch
from gridflock_runtime.arrays import Floats

C = TypeVar("C", bound=Cohort)

SLOT_H = SLOT_S / 3600
UNIT_KWH = cohorts.UNIT_W / 1000 * SLOT_H
#: Counts are of power, so the randomness of arrivals needs a size for one appliance.
CHARGER_UNITS, CYCLE_UNITS = 70, 10
ARRIVAL_CLUSTERS = 2000
BATTERY_EFFICIENCY = 0.95
#: All of them get a ratio, counted or not, so that a home that was missed still has one.
CHARGES = [Charge(*pair) for pair in product(cohorts.WORK_MIN, cohorts.SLACK_MIN)]
_BATTERIES = [Battery(full, n) for full in cohorts.BATTERY_SLOTS for n in range(full + 1)]
_CHARGE_KEYS = [key_of(cohort) for cohort in CHARGES]
_WORK_MIN, _SLACK_MIN = np.array(CHARGES, dtype=float).T


def _of_kind(counts: Counts, kind: type[C]) -> dict[C, float]:
    found = ((cohorts.cohort_of(key), units) for key, units in counts.items() if units > 0)
    return {cohort: units for cohort, units in found if isinstance(cohort, kind)}


def _steerable(
    present: Counts, slots: int, in_crowds: bool
) -> list[tuple[Sequence[Cohort], Population]]:
    units = np.maximum([present.get(key, 0.0) for key in _CHARGE_KEYS], 0.0)
    chargers = _vehicles(np.array([0 * units, _WORK_MIN, _SLACK_MIN, units]), slots)
    found: list[tuple[Sequence[Cohort], Population]] = [
        (CHARGES, Population(chargers.model(SLOT_H, slots), chargers.count, True))
    ]
    if waiting := _of_kind(present, Cycle):
        rows = [(-cohort.waited, cohort.cluster, count) for cohort, count in waiting.items()]
        found.append((list(waiting), _cycles(rows, slots, counted=True)))
    if batteries := _of_kind(present, Battery):
        # Each may have been counted under a neighbour's key.
        batteries = dict.fromkeys(_BATTERIES if in_crowds else (), 0.0) | batteries
        found.append((list(batteries), _batteries(batteries, slots)))
    return found


def _expected(arrivals: Sequence[Counts]) -> Iterator[Population]:
    """Chargers follow the broadcast of the slot in which they come; cycles wait for the next."""
    slots = len(arrivals)
    later = [
        (n, cohorts.cohort_of(k), u)
        for n, counts in enumerate(arrivals)
        for k, u in counts.items()
        if u > 0
    ]
    if coming := [(n + 0.5, *cohort, u) for n, cohort, u in later if isinstance(cohort, Charge)]:
        [clusters] = fit_clusters(
            _vehicles(np.array(coming, dtype=float).T, slots), [ARRIVAL_CLUSTERS]
        )
        yield Population(clusters.model(SLOT_H, slots), clusters.count)
    rows = [(n + 1, c.cluster, u) for n, c, u in later if isinstance(c, Cycle) and n + 1 < slots]
    if rows:
        yield _cycles(rows, slots, counted=False)


def _vehicles(columns: Floats, slots: int) -> Vehicles:
    first, work_min, slack_min, units = columns
    rate_kw = np.full(len(units), CHARGER_UNITS * cohorts.UNIT_W / 1000)
    leave_h = first * SLOT_H + (work_min + slack_min) / 60
    need_kwh = rate_kw * work_min / 60
    vehicles = Vehicles(first * SLOT_H, leave_h, need_kwh, rate_kw, units / CHARGER_UNITS)
    return vehicles.within(slots * SLOT_H)


def _cycles(rows: Sequence[tuple[int, Cycle, float]], slots: int, counted: bool) -> Population:
    first, kinds, units = zip(*rows, strict=True)
    index = {kind: number for number, kind in enumerate(Counter(kinds))}
    slot_kwh = CYCLE_UNITS * UNIT_KWH
    clusters = [CycleCluster([[slot_kwh * s for s in k.shape]], k.slack) for k in index]
    model = Cycles(clusters, np.array([index[kind] for kind in kinds]), np.array(first), slots)
    return Population(model, np.array(units) / CYCLE_UNITS, counted)


def _batteries(counts: Mapping[Battery, float], slots: int) -> Population:
    sizes = sorted({battery.full for battery in counts})
    clusters = [rate_constrained(UNIT_KWH, n, 1, n // 2, slots, BATTERY_EFFICIENCY) for n in sizes]
    cluster = np.array([sizes.index(battery.full) for battery in counts])
    level = np.array([battery.level for battery in counts])
    model = Storage(clusters, cluster, np.zeros_like(level), level, slots)
    return Population(model, np.array(list(counts.values()), dtype=float), counted=True)


@dataclass(frozen=True)
class Situation:
    """All that the controller knows as `slot` begins. Arrays are by market interval."""

    slot: int
    present: Counts
    #: Expected, for each slot from this one to the horizon.
    arrivals: Sequence[Counts]
    market: Market
    #: NaN where nothing has been bought yet.
    purchase_kwh: Floats
    #: Already drawn in the interval that is running.
    used_kwh: float = 0.0
    cap_kwh: Floats | float = np.inf
    #: The thermostatic loads, by kind, and their part of `used_kwh`. No cap holds them.
    stores: Mapping[str, HeatStore] = field(default_factory=dict)
    used_heat_kwh: float = 0.0
    #: As in the broadcast.
    heat_reserved: float = 0.0
    beside_regulation: bool = False
    #: Thin keys have been merged with their neighbours, or are missing.
    in_crowds: bool = False
    #: By Unix slot, what the cycles that earlier broadcasts have started will draw.
    started_kwh: Mapping[int, float] = field(default_factory=dict)

    def seen(self) -> tuple[list[Sequence[Cohort]], Portfolio, Floats]:
        """The cohorts of the portfolio's first populations, which can be steered now; the
        portfolio; and in each slot the load that nothing can move."""
        certain_kwh = np.zeros(len(self.arrivals))
        if self.in_crowds:
            certain_kwh += [self.started_kwh.get(self.slot + n, 0) for n in range(len(certain_kwh))]
        for running, units in _of_kind(self.present, cohorts.Running).items():
            certain_kwh[running.ahead : running.ahead + 1] = units * UNIT_KWH
        base_kwh = self.market.by_interval(certain_kwh)
        base_kwh[0] += self.used_kwh - self.used_heat_kwh
        found = _steerable(self.present, len(self.arrivals), self.in_crowds)
        steerable, populations = zip(*found, strict=True)
        zone = Zone([*populations, *_expected(self.arrivals)], base_kwh, self.cap_kwh)
        stores = [Population(store, np.ones(1), counted=True) for store in self.stores.values()]
        heat = Zone(stores, self.used_heat_kwh * np.eye(1, len(base_kwh))[0])
        return list(steerable), [zone, heat], certain_kwh


@dataclass(frozen=True)
class Step:
    broadcast: Dispatch
    #: What the fleet is expected to draw in the slot.
    kwh: float
    #: Why earliest-deadline-first stood in for the solver; empty if it did not.
    fallback_reason: str
    #: The thermostatic loads' part of `kwh`.
    heat_kwh: float
    #: Of the cycles that start, from this slot on.
    started_kwh: list[float]

    def running_kwh(self, before: Mapping[int, float]) -> dict[int, float]:
        """The next slot's `Situation.started_kwh`, from this one's."""
        ahead = enumerate(self.started_kwh[1:], self.broadcast.slot + 1)
        return {slot: all_kwh for slot, kwh in ahead if (all_kwh := kwh + before.get(slot, 0.0))}


def buy(situation: Situation, seed: int = 0) -> Purchase:
    """Fills in the intervals that have no purchase yet."""
    return plan_purchase(situation.seen()[1], situation.market, seed, situation.purchase_kwh)


def steer(
    situation: Situation, predictive: bool = True, is_late: Callable[[], bool] = lambda: False
) -> Step:
    steerable, portfolio, certain_kwh = situation.seen()
    market, populations = situation.market, populations_of(portfolio)
    problem = portfolio, market, situation.purchase_kwh
    decided, fallback_reason = None, ""
    try:
        decided = dispatch.model_predictive(*problem, is_late) if predictive else None
    except SolverError as error:
        fallback_reason = str(error)
    decided = decided or dispatch.earliest_deadline_first(*problem)
    ratios, starts = _charge_ratios(decided[0]), {}
    started_kwh = np.zeros(cohorts.RUN_SLOTS[-1])
    for own, population, kwh in zip(steerable[1:], populations[1:], decided[1:], strict=False):
        for cohort, count, drawn in zip(own, population.counts, kwh.tolist(), strict=True):
            if isinstance(cohort, Battery):
                ratios[key_of(cohort)] = _rounded(drawn / UNIT_KWH)
            elif isinstance(cohort, Cycle):
                starts[cohort] = count, drawn / (CYCLE_UNITS * UNIT_KWH * cohort.shape[0])
                shape = np.array(cohort.shape)
                started_kwh[: len(shape)] += count * drawn * shape / shape[0]
    if situation.in_crowds:
        cutoffs = cutoffs_in_crowds(situation.slot, starts, market.price[market.interval_of_slot])
    else:
        cutoffs = counted_cutoffs(situation.slot, starts)
    heat_kwh = [float(kwh[0]) for kwh in decided[len(portfolio[0].populations) :]]
    stores = zip(situation.stores.items(), heat_kwh, strict=True)
    chances = {kind: store.ratio(kwh) for (kind, store), kwh in stores}
    broadcast = Dispatch(
        slot=situation.slot,
        ratios=ratios,
        cutoffs=cutoffs,
        heat={kind: _rounded(chance) for kind, chance in chances.items() if chance is not None},
        heat_reserved=_rounded(situation.heat_reserved),
        beside_regulation=situation.beside_regulation,
    )
    flexible = sum(p.counts @ kwh for p, kwh in zip(populations, decided, strict=True))
    all_kwh = float(flexible + certain_kwh[0])
    return Step(broadcast, all_kwh, fallback_reason, sum(heat_kwh), started_kwh.tolist())


def _charge_ratios(drawn_kwh: Floats) -> dict[str, float]:
    most = np.minimum(_WORK_MIN * 60 / SLOT_S, 1)
    least = np.clip(1 - _SLACK_MIN * 60 / SLOT_S, 0, most)
    free = drawn_kwh / (CHARGER_UNITS * UNIT_KWH) - least
    exact = np.divide(free, most - least, out=np.ones(len(free)), where=most > least).tolist()
    rounded = {ratio: _rounded(ratio) for ratio in set(exact)}
    return {key: rounded[r] for key, r in zip(_CHARGE_KEYS, exact, strict=True) if rounded[r]}


def _rounded(ratio: float) -> float:
    return round(min(max(float(ratio), -1.0), 1.0), 3) + 0.0
