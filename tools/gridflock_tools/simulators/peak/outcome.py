"""The figures by which simulated days are judged."""

from collections.abc import Iterator
from itertools import repeat
from typing import Any

import numpy as np
from scipy.special import betaincinv

from gridflock_controller.services.cap.policy.bucket import bucket_levels_kwh
from gridflock_controller.services.cap.policy.chernoff import expected_messages
from gridflock_controller.zones.demand import DAY_MIN
from gridflock_runtime.arrays import Floats, Mask
from gridflock_tools.simulators.peak.scenario import Scenario
from gridflock_tools.simulators.peak.simulation import Days


def breaches(scenario: Scenario, load_kw: Floats) -> Mask:
    """By run and minute of the window: over the cap, or the bucket empty."""
    cap, inside_kw = scenario.cap, load_kw[:, scenario.window]
    if cap.bucket_kwh:
        return bucket_levels_kwh(inside_kw, cap.cap_kw, cap.bucket_kwh) <= 0
    return inside_kw > cap.cap_kw


def confidence_bounds(hits: Floats, runs: int) -> tuple[Floats, Floats]:
    """Clopper and Pearson's 95% interval for a probability."""
    low = np.where(hits > 0, betaincinv(np.maximum(hits, 1), runs - hits + 1, 0.025), 0.0)
    high = np.where(hits < runs, betaincinv(hits + 1, np.maximum(runs - hits, 1), 0.975), 1.0)
    return low, high


def clock(minute: int) -> str:
    return f"{minute % DAY_MIN // 60:02}:{minute % 60:02}"


def summarise(scenario: Scenario, days: Days) -> dict[str, Any]:
    cap = scenario.cap
    over = breaches(scenario, days.controlled_kw).mean(axis=0)
    starts = max(days.waits.sum(), 1.0)
    uncontrolled_peak_kw = days.uncontrolled_kw.mean(axis=0).max()
    controlled_peak_kw = days.controlled_kw.mean(axis=0).max()
    used = days.controlled_kw[:, scenario.window].mean(axis=0) / cap.cap_kw
    demanded = days.uncontrolled_kw[:, scenario.window].mean(axis=0) >= cap.cap_kw
    return {
        "policy": cap.policy,
        "runs": len(days.asks),
        "cap_kw": cap.cap_kw,
        "bucket_kwh": cap.bucket_kwh,
        "epsilon": cap.epsilon,
        "over_cap_share": over.mean(),
        "uncontrolled_over_cap_share": breaches(scenario, days.uncontrolled_kw).mean(),
        "worst_minute_share": over.max(),
        "worst_minute": clock(cap.start_minute + int(over.argmax())),
        "cap_used": used.mean(),
        "cap_used_where_demanded": used[demanded].mean() if demanded.any() else None,
        "uncontrolled_peak_kw": uncontrolled_peak_kw,
        "controlled_peak_kw": controlled_peak_kw,
        "rebound": controlled_peak_kw / uncontrolled_peak_kw if uncontrolled_peak_kw else 1.0,
        "mean_delay_min": days.waits @ np.arange(len(days.waits)) / starts,
        "max_delay_min": np.flatnonzero(days.waits).max(initial=0),
        "delayed_share": days.waits[1:].sum() / starts,
        "messages": expected_messages(days.asks.mean(), 1.0, days.slots.mean(), relays=1),
    }


def power_rows(scenario: Scenario, days: Days) -> Iterator[tuple[Any, ...]]:
    """The rows of power.csv, run by run, with minutes counted from midnight."""
    cap_kw = np.full(DAY_MIN, None)
    cap_kw[scenario.window] = repr(scenario.cap.cap_kw)
    shift = scenario.first_minute % DAY_MIN
    caps = np.roll(cap_kw, shift).tolist()
    for run, loads in enumerate(zip(days.uncontrolled_kw, days.controlled_kw, strict=True)):
        uncontrolled, controlled = np.roll(loads, shift, axis=1).tolist()
        yield from zip(range(DAY_MIN), repeat(run), uncontrolled, controlled, caps, strict=False)
