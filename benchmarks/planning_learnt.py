"""How closely a zone follows its purchase when all that it knows has come through a collector.

Two weeks of arrivals are drawn from a charging log, each day from the sessions of its own kind.
They go through a collector's sum and the controller's forecast. The next day is bought for and
dispatched, on generated prices. The log is the one in `shared/data` beside the checkout, and else a
generated one, whose weekends are like its weekdays.
"""

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, date, timedelta
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from gridflock_collector.sums import Sum
from gridflock_controller.services.planning.documents import Counted
from gridflock_controller.services.planning.policy import forecast
from gridflock_controller.services.planning.policy.clusters import (
    Vehicles,
    arrival_counts,
    logged_vehicles,
)
from gridflock_controller.services.planning.policy.market import Market, deviation
from gridflock_controller.services.planning.policy.terms import PlanningSettings
from gridflock_controller.services.planning.policy.typical import typical_sessions
from gridflock_controller.store.state import Journal, State
from gridflock_protocol.planning.cohorts import SLOT_S
from gridflock_protocol.planning.messages import ARRIVALS
from gridflock_protocol.planning.metering import DAY_SLOTS
from gridflock_recordings.prices import midnight_s
from gridflock_recordings.sessions import Sessions, read_sessions
from gridflock_tools.simulators.planning import study
from gridflock_tools.simulators.planning.day import HOURS_AFTER, generated_prices

LOG = Path(__file__).resolve().parents[2] / "shared/data/ev/norway_residential_sessions.csv"
WEDNESDAY, SATURDAY = date(2024, 1, 17), date(2024, 1, 20)
SLOTS = DAY_SLOTS + 4 * HOURS_AFTER


def _expected(log: Sessions, vehicles: int, day: date) -> Vehicles:
    weekend = day.weekday() >= 5
    like = log.select(log.weekend == weekend)
    count = vehicles * len(like) / len(log) * 7 / (2 if weekend else 5)
    return logged_vehicles(like, count, 7.2, midnight_s(day, UTC), UTC)


def _counted(log: Sessions, vehicles: int, day: date, min_homes: int, seed: int) -> Counted:
    collector, counted = Sum(ARRIVALS, min_homes), Counted(State(Journal({}), "planning"))
    for age in range(forecast.LEARNING_DAYS, 0, -1):
        then = day - timedelta(days=age)
        came = study.random_day(_expected(log, vehicles, then), 100 * seed + age)
        slots = (came.arrive_h * 4).astype(int)
        for slot in range(DAY_SLOTS):
            end = midnight_s(then, UTC) + (slot + 1) * SLOT_S
            for home in range(min_homes):
                collector.add(str(home), {}, end)
            for row in np.flatnonzero(slots == slot).tolist():
                counts = arrival_counts(came.select(slice(row, row + 1)), slot + 1)[slot]
                collector.add(str(row), {key: round(n) for key, n in counts.items()}, end)
            for total in collector.close(end, end, vehicles):
                counted.add_arrivals(total)
    return counted


def _deviation(
    log: Sessions, vehicles: int, day: date, min_homes: int, seed: int, apart: bool = True
) -> float:
    first = int(midnight_s(day, UTC)) // SLOT_S
    past = range(first - forecast.LEARNING_DAYS * DAY_SLOTS, first)
    arrivals = _counted(log, vehicles, day, min_homes, seed).arrivals()
    if not apart:
        pooled: list[Any] = [Counter() for _ in range(DAY_SLOTS)]
        for slot, counts in arrivals.items():
            pooled[slot % DAY_SLOTS].update(
                {k: n * DAY_SLOTS / len(past) for k, n in counts.items()}
            )
        arrivals = {slot: pooled[slot % DAY_SLOTS] for slot in past}
    ahead = range(first, first + DAY_SLOTS)
    usual = forecast.expected_arrivals(arrivals, past, ahead, UTC, PlanningSettings())
    fleet = study.PausingFleet(_expected(log, vehicles, day).within(SLOTS / 4), SLOTS, seed)
    fleet.expected = [*map(dict, usual), *[{}] * (SLOTS - DAY_SLOTS)]
    market = Market.of(generated_prices(day, UTC).day(day, HOURS_AFTER).price / 1000, 4)
    bought = study.cluster_purchase(fleet, market, seed)
    run = study.dispatch_day(fleet, market, bought, min_homes=min_homes)
    assert not run.missed_deadlines
    return deviation(bought, run.load_kwh)


def _mean(figures: Sequence[float]) -> float:
    return round(fmean(figures), 3)


def measure() -> dict[str, Any]:
    log = read_sessions(LOG, UTC) if LOG.exists() else typical_sessions()
    figures: dict[str, Any] = {"log": LOG.name if LOG.exists() else "generated"}
    for vehicles in (10, 40, 200):
        for min_homes in (1, study.MIN_HOMES):
            runs = [_deviation(log, vehicles, WEDNESDAY, min_homes, seed) for seed in (1, 2)]
            figures[f"deviation_{vehicles}_vehicles_min_homes_{min_homes}"] = _mean(runs)
    for name, day in (("wednesday", WEDNESDAY), ("saturday", SATURDAY)):
        for apart, how in ((True, "apart"), (False, "pooled")):
            runs = [_deviation(log, 4000, day, study.MIN_HOMES, 1, apart)]
            figures[f"deviation_4000_vehicles_{name}_{how}"] = _mean(runs)
    return figures
