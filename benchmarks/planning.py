"""The planner against a programme with variables for each vehicle, and one step of dispatch.

Times are CPU seconds. Prices and sessions are generated.
"""

import time
from datetime import UTC, date
from typing import Any

import numpy as np

from benchmarks._command import cost_of
from gridflock_controller.services.planning.policy.clusters import logged_vehicles
from gridflock_controller.services.planning.policy.market import Market, deviation
from gridflock_controller.services.planning.policy.purchase import SCENARIOS
from gridflock_controller.services.planning.policy.typical import typical_sessions
from gridflock_tools.simulators.planning import study
from gridflock_tools.simulators.planning.day import HOURS_AFTER, Fleet, generated_prices, plan_day
from gridflock_tools.simulators.planning.per_vehicle import per_vehicle_cost

DAY = date(2024, 1, 15)
#: The per-vehicle programme counts as unable to solve a fleet that takes it longer.
PATIENCE_S = 120.0


def _command(vehicles: int) -> tuple[float, float]:
    return cost_of("plan", "--day", str(DAY), "--vehicles", str(vehicles))


def measure() -> dict[str, Any]:
    (small_s, small_mb), (large_s, large_mb) = _command(40_000), _command(400_000)
    figures: dict[str, Any] = {
        "plan_40000_s": small_s,
        "plan_40000_mb": small_mb,
        "time_ratio_400000": large_s / small_s,
        "memory_ratio_400000": large_mb / small_mb,
    }
    prices, log = generated_prices(DAY, UTC), typical_sessions()
    day = prices.day(DAY, HOURS_AFTER)
    market = Market.of(day.price / 1000, 4)
    expected = logged_vehicles(log, 40_000, 7.2, day.start_s, UTC).within(len(day.price))
    fleet = study.PausingFleet(expected, len(market.interval_of_slot), seed=1)
    run = study.dispatch_day(fleet, market, study.cluster_purchase(fleet, market, seed=0))
    figures |= {
        "mpc_step_median_s": np.median(run.step_cpu_s),
        "mpc_step_longest_s": max(run.step_cpu_s),
        "dispatch_deviation": deviation(run.purchase_kwh, run.load_kwh),
        "missed_deadlines": run.missed_deadlines,
    }
    for size in (1250 * 2**n for n in range(6)):
        expected = logged_vehicles(log, size, 7.2, day.start_s, UTC).within(len(day.price))
        days = [study.random_day(expected, seed) for seed in range(SCENARIOS)]
        began = time.process_time()
        exact = per_vehicle_cost(days, market.price, 1.0, time_limit_s=PATIENCE_S)
        between = time.process_time()
        if exact is None:
            break
        plan = plan_day(prices, DAY, Fleet(log, size)).purchase
        drawn_kwh = np.mean([one.energy_kwh for one in days])
        figures |= {
            "per_vehicle_largest_fleet": size,
            "per_vehicle_s": between - began,
            "times_faster": (between - began) / (time.process_time() - between),
            # For each kWh, since the two draw their own random days.
            "cost_over_per_vehicle": plan.cost / plan.load_kwh.sum() / (exact / drawn_kwh) - 1,
        }
    return {name: round(value, 4) for name, value in figures.items()}
