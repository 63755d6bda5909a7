"""`simulate peak` on generated washers, at two sizes, and the policy's decision for a slot."""

import time
from typing import Any

from benchmarks._command import cost_of
from gridflock_controller.services.cap.policy.decisions import CapPolicy
from gridflock_controller.services.cap.policy.terms import Cap, Measurement, Tickets
from gridflock_tools.simulators.peak.scenario import MIDNIGHT, MORNING_PEAK, Neighbourhood, unix_s
from gridflock_tools.simulators.traces import generated_cycles


def _simulate(homes: int) -> tuple[float, float]:
    return cost_of("simulate", "peak", "--runs", "400", "--homes", str(homes))


def _slots_ms() -> tuple[list[float], list[float]]:
    """The decisions and the plans of a morning with three classes under one cap."""
    kinds = ("washer", "dishwasher", "dryer")
    cycles = [(kind, c.minute_kw) for kind in kinds for c in generated_cycles(kind, 12, seed=0)]
    place = Neighbourhood(cycles, MORNING_PEAK, 30_000, 0.6, 0.1)
    policy, decisions, plans = CapPolicy(place.prior), [], []
    start, end = unix_s(7.75 * 3600), unix_s(9.25 * 3600)
    policy.set_caps([Cap(cap_kw=0.8 * place.expected_kw.max(), start=start, end=end)])
    for minute in range(4 * 60, 12 * 60):
        asked = dict.fromkeys(kinds, round(0.1 * place.starts_per_min[minute] / len(kinds)))
        load_kw = min(place.expected_kw[minute - 2], 0.75 * place.expected_kw.max())
        policy.hear(Measurement(MIDNIGHT + minute - 2, float(load_kw), place.homes))
        began = time.process_time()
        policy.decide(unix_s(60 * minute), Tickets(asked=asked, started=asked))
        decisions.append(1000 * (time.process_time() - began))
        if job := policy.planning():
            began = time.process_time()
            policy.adopt(job())
            plans.append(1000 * (time.process_time() - began))
    return decisions, plans


def measure() -> dict[str, Any]:
    (small_s, small_mb), (large_s, _) = _simulate(30_000), _simulate(1_000_000)
    decisions, plans = _slots_ms()
    figures = {
        "runs_400_cpu_s": small_s,
        "runs_400_mb": small_mb,
        "time_ratio_million_homes": large_s / small_s,
        "decision_longest_ms": max(decisions),
        "plan_longest_ms": max(plans),
    }
    return {name: round(value, 2) for name, value in figures.items()}
