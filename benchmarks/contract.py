"""CPU time to predict the energy owed and to look for a violation, with 20 segments."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from gridflock_protocol.limit.curve import Curve
from gridflock_protocol.limit.history import History
from gridflock_protocol.limit.owed import energy_owed
from gridflock_protocol.limit.violation import first_violation_s

CURVE = Curve(tuple((500.0 * n, 4320.0) for n in range(1, 21)))
SIZES = (1_000, 10_000)


def _history(changes: int, falling: bool) -> History:
    """All within one period. Falling limits keep every change in play, and give most corners."""
    random = np.random.default_rng(changes)
    times_s = np.sort(random.uniform(0, CURVE.period_s, changes + 1))
    limits_w = random.uniform(CURVE.lowest_w, 1.2 * CURVE.highest_w, changes)
    return History(times_s, np.sort(limits_w)[::-1] if falling else limits_w)


def _median_ms(function: Callable[[Curve, History], object], falling: bool) -> list[float]:
    histories = [_history(changes, falling) for changes in SIZES]
    samples: list[list[float]] = [[] for _ in SIZES]
    for _ in range(31):
        for history, taken in zip(histories, samples, strict=True):
            before = time.process_time()
            function(CURVE, history)
            taken.append(1000 * (time.process_time() - before))
    return [statistics.median(taken) for taken in samples]


def measure() -> dict[str, Any]:
    figures = {}
    for name, function, falling in (
        ("prediction", energy_owed, False),
        ("prediction_falling", energy_owed, True),
        ("violation", first_violation_s, False),
    ):
        small_ms, large_ms = _median_ms(function, falling)
        figures[f"{name}_1000_ms"] = round(small_ms, 2)
        figures[f"{name}_10000_ms"] = round(large_ms, 2)
        figures[f"{name}_ratio"] = round(large_ms / small_ms, 1)
    return figures
