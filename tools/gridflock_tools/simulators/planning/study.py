"""A day of a simulated fleet under the controller's own policy.

The controller sees counts only, in crowds of `min_homes`, where each vehicle is a home. Each gets
the broadcast and makes its own draw, through the same messages as a gateway. Nothing is late or
lost, and the forecast of arrivals is right on average.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import accumulate
from random import Random

import numpy as np

from gridflock_collector.settings import CollectorSettings
from gridflock_controller.services.planning.policy import steering
from gridflock_controller.services.planning.policy.clusters import Vehicles, arrival_counts
from gridflock_controller.services.planning.policy.market import Market
from gridflock_controller.services.planning.policy.models.charging import tank
from gridflock_controller.services.planning.policy.portfolio import Population, Zone
from gridflock_controller.services.planning.policy.purchase import plan_purchase
from gridflock_controller.services.planning.policy.steering import SLOT_H, Situation
from gridflock_controller.services.planning.policy.terms import Counts
from gridflock_protocol.crowds import groups_of, sums_of
from gridflock_protocol.planning.cohorts import SLOT_S, UNIT_W, Charge, Cycle, Running, key_of
from gridflock_protocol.planning.messages import FLEET, Dispatch
from gridflock_runtime.arrays import Floats

PAPER_KW = 1.1
MIN_HOMES: int = CollectorSettings.model_fields["min_homes"].default


def paper_vehicles(arrive_h: Floats, count: float) -> Vehicles:
    """The paper's 15 clusters: 1 to 5 hours of charge at 1.1 kW, with 1 to 3 hours of slack.

    Its statistics are not printed, so the clusters are equally likely and arrive like the log's.
    """
    shares = np.bincount((arrive_h / SLOT_H).astype(int)) / len(arrive_h)
    slot, run_h, slack_h = np.mgrid[: len(shares), 1:6, 1:4].reshape(3, -1)
    first_h, rate_kw = (slot + 1) * SLOT_H, np.full(len(slot), PAPER_KW)
    each = count * shares[slot] / 15
    found = Vehicles(first_h, first_h + run_h + slack_h, PAPER_KW * run_h, rate_kw, each)
    return found.select(np.flatnonzero(each))


def random_day(expected: Vehicles, seed: int) -> Vehicles:
    counts = np.random.default_rng(seed).poisson(expected.count)
    day = expected.select(np.repeat(np.arange(len(expected)), counts))
    return replace(day, count=np.ones(len(day)))


def _in_crowds(units: Mapping[str, float], homes: Mapping[str, Sequence[int]], size: int) -> Counts:
    counts = {key: round(count) for key, count in units.items()}
    return sums_of(groups_of(FLEET, counts, homes, size), counts)


class PausingFleet:
    """Vehicles that charge in any slots."""

    def __init__(self, expected: Vehicles, slots: int, seed: int) -> None:
        self.expected, self.load_kwh = arrival_counts(expected, slots), np.zeros(slots)
        self._random, day = Random(seed), random_day(expected, seed)
        self._arrive_s, self._leave_s = day.arrive_h * 3600, day.leave_h * 3600
        self._work_s, self._rate_kw = day.need_kwh / day.rate_kw * 3600, day.rate_kw
        self._present: dict[Charge, list[int]] = {}

    def counts(self, slot: int, min_homes: int) -> Counts:
        rows = np.flatnonzero((self._arrive_s < slot * SLOT_S) & (self._work_s > 1e-6))
        left_s = self._leave_s[rows] - slot * SLOT_S
        self._present = defaultdict(list)
        # Vehicles that repeat one session are mostly in the same state.
        cohorts = map(cache(Charge.of), self._work_s[rows].tolist(), left_s.tolist())
        for row, cohort in zip(rows.tolist(), cohorts, strict=True):
            self._present[cohort].append(row)
        units = np.round(self._rate_kw * 1000 / UNIT_W)
        homes = {key_of(cohort): rows for cohort, rows in self._present.items()}
        return _in_crowds({key: units[rows].sum() for key, rows in homes.items()}, homes, min_homes)

    def follow(self, broadcast: Dispatch) -> None:
        start_s, end_s = broadcast.slot * SLOT_S, (broadcast.slot + 1) * SLOT_S
        on = np.zeros(len(self._work_s), dtype=bool)
        for row in np.flatnonzero(self._arrive_s // SLOT_S == broadcast.slot).tolist():
            cohort = Charge.of(self._work_s[row], self._leave_s[row] - self._arrive_s[row])
            self._present[cohort].append(row)
        for cohort, rows in self._present.items():
            on[rows] = [broadcast.charges(cohort, self._random.random()) for _ in rows]
        plugged_s = np.minimum(self._leave_s, end_s) - np.maximum(self._arrive_s, start_s)
        forced_s = self._work_s - np.maximum(self._leave_s - end_s, 0)
        done_s = np.clip(np.minimum(np.where(on, plugged_s, forced_s), plugged_s), 0, self._work_s)
        self._work_s = self._work_s - done_s
        self.load_kwh[broadcast.slot] = done_s @ self._rate_kw / 3600

    def missed(self) -> int:
        return int(np.count_nonzero(self._work_s > 1))


class UnbrokenFleet:
    """The paper's vehicles, which cannot stop once they have started."""

    def __init__(self, expected: Vehicles, slots: int, seed: int) -> None:
        self.expected: list[dict[str, float]] = [{} for _ in range(slots)]
        self.load_kwh, self._random = np.zeros(slots), Random(seed)
        self._units, self._late = PAPER_KW * 1000 / UNIT_W, 0
        self._waiting: dict[tuple[int, Cycle], int] = {}
        drawn = np.random.default_rng(seed).poisson(expected.count)
        for row in range(len(expected)):
            first = round(expected.arrive_h[row] / SLOT_H)
            run = round(expected.need_kwh[row] / PAPER_KW / SLOT_H)
            slack = round(expected.leave_h[row] / SLOT_H) - first - run
            cluster = Cycle.of(run * SLOT_S, 0.5, slack, 0)
            self.expected[first - 1][key_of(cluster)] = expected.count[row] * self._units
            self._waiting[first, cluster] = int(drawn[row])

    def _present(self, slot: int) -> list[tuple[int, Cycle, int]]:
        return [
            (first, cluster._replace(waited=slot - first), count)
            for (first, cluster), count in self._waiting.items()
            if count and first <= slot
        ]

    def counts(self, slot: int, min_homes: int) -> Counts:
        ahead = enumerate((self.load_kwh[slot:] / (PAPER_KW * SLOT_H)).tolist())
        vehicles = {key_of(Running(n)): round(count) for n, count in ahead if count}
        vehicles |= {key_of(cohort): count for _, cohort, count in self._present(slot)}
        # A running vehicle is under several keys, but none of those is merged with another.
        ends = zip(vehicles.items(), accumulate(vehicles.values()), strict=True)
        homes = {key: range(end - count, end) for (key, count), end in ends}
        return _in_crowds({key: n * self._units for key, n in vehicles.items()}, homes, min_homes)

    def follow(self, broadcast: Dispatch) -> None:
        slot = broadcast.slot
        for first, cohort, count in self._present(slot):
            started = sum(broadcast.starts(cohort, self._random.random()) for _ in range(count))
            self._waiting[first, cohort.cluster] -= started
            self._late += started * (cohort.waited > cohort.slack)
            self.load_kwh[slot : slot + cohort.run_slots] += started * PAPER_KW * SLOT_H

    def missed(self) -> int:
        return self._late + sum(self._waiting.values())


#: One random day's vehicles.
Fleet = PausingFleet | UnbrokenFleet


def cluster_purchase(fleet: Fleet, market: Market, seed: int) -> Floats:
    nothing = np.full(len(market.price), np.nan)
    return steering.buy(Situation(0, {}, fleet.expected, market, nothing), seed).purchase_kwh


def tank_purchase(expected: Vehicles, market: Market, seed: int) -> Floats:
    arrive, leave = expected.arrive_h / SLOT_H, expected.leave_h / SLOT_H
    tanks = tank(arrive, leave, expected.need_kwh, len(market.interval_of_slot))
    return plan_purchase([Zone([Population(tanks, expected.count)])], market, seed).purchase_kwh


@dataclass(frozen=True)
class Run:
    #: By market interval.
    purchase_kwh: Floats
    load_kwh: Floats
    missed_deadlines: int
    fallbacks: int
    step_cpu_s: list[float]


def dispatch_day(
    fleet: Fleet,
    market: Market,
    purchase_kwh: Floats,
    predictive: bool = True,
    advance: Callable[[float], None] = lambda _: None,
    min_homes: int = MIN_HOMES,
) -> Run:
    started_kwh: dict[int, float] = {}
    slots, fallbacks, step_cpu_s, used_kwh = len(market.interval_of_slot), 0, [], 0.0
    for slot in range(slots):
        rest, over = market.from_slot(slot)
        used_kwh *= over == market.interval_of_slot[slot - 1]
        present = fleet.counts(slot, min_homes)
        seen = Situation(slot, present, fleet.expected[slot:], rest, purchase_kwh[over:], used_kwh)
        seen = replace(seen, in_crowds=min_homes > 1, started_kwh=started_kwh)
        began = time.process_time()
        step = steering.steer(seen, predictive)
        step_cpu_s.append(time.process_time() - began)
        fleet.follow(step.broadcast)
        used_kwh += step.kwh
        started_kwh = step.running_kwh(started_kwh)
        fallbacks += bool(step.fallback_reason)
        advance((slot + 1) / slots)
    load_kwh = market.by_interval(fleet.load_kwh)
    return Run(purchase_kwh, load_kwh, fleet.missed(), fallbacks, step_cpu_s)
