"""Regulation over the loop's true delay, with jitter and loss, none of which the policy is told."""

from pathlib import Path

import numpy as np

from gridflock_controller.services.regulation.policy.signals import fast_signal, slow_signal
from gridflock_recordings.regulation_signal import Signal, read_signal
from gridflock_tools.simulators.regulation.heaters import mixed_heaters
from gridflock_tools.simulators.regulation.simulation import Scenario
from gridflock_tools.simulators.regulation.study import run_study

REGD = Path(__file__).parents[3] / "shared/data/regulation/pjm_regd_2020-07-22_2s.csv"
LEAST_SCORE, MOST_SWITCHING = 0.85, 2.5
#: The fleet, its loads, and the world's delay, jitter and loss.
CASES = [
    ("heaters", 10_000, 0, 0, 0.0),
    ("heaters", 10_000, 10, 0, 0.0),
    *(("heaters", 10_000, delay_s, 2, 0.05) for delay_s in (0, 2, 5, 7, 10)),
    *(("heaters", loads, delay_s, 2, 0.05) for loads in (300, 41) for delay_s in (0, 10)),
    *(("pools", 10_000, delay_s, 2, 0.05) for delay_s in (0, 10)),
]
HOURS = {"heaters": 3, "pools": 240}


def _signal(fleet: str) -> tuple[Signal, str]:
    random = np.random.default_rng(0)
    if fleet == "pools":
        return slow_signal(3600 * HOURS[fleet], random), "generated"
    if REGD.exists():
        return read_signal(REGD), "RegD"
    return fast_signal(3600 * HOURS[fleet], random), "generated"


def rows() -> list[dict[str, str | float | bool]]:
    found: list[dict[str, str | float | bool]] = []
    signals = {fleet: _signal(fleet) for fleet in HOURS}
    for fleet, loads, delay_s, jitter_s, loss in CASES:
        scenario = Scenario(
            pumps=loads if fleet == "pools" else 0,
            heaters=None if fleet == "pools" else mixed_heaters(loads, np.random.default_rng(0)),
            delay_s=delay_s,
            jitter_s=jitter_s,
            loss=loss,
        )
        signal, source = signals[fleet]
        summary = run_study(scenario, signal, 3600 * HOURS[fleet], 0.2, lambda _: None).summary()
        composite, switching = summary["score"]["composite"], summary["switching_ratio"]
        found.append(
            {
                "world": f"--fleet {fleet} --loads {loads} --hours {HOURS[fleet]} "
                f"--delay {delay_s}s --jitter {jitter_s}s --loss {loss:g}",
                "signal": source,
                "composite": round(composite, 3),
                "switching_ratio": round(switching, 2),
                "measured_delay_s": round(s, 1) if (s := summary["measured_delay_s"]) else "",
                "met": composite >= LEAST_SCORE and switching <= MOST_SWITCHING,
            }
        )
    return found
