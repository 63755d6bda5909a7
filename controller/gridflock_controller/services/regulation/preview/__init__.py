"""An offer against generated signals, with the fleet as the store of energy that its sums show."""

import math
from typing import NamedTuple

import numpy as np

from gridflock_controller.services.figures import Chart, Figure, Line, Preview
from gridflock_controller.services.regulation.policy import score
from gridflock_controller.services.regulation.policy.regulator import (
    PUMP_CUTOFF_PERIOD_S,
    LowPass,
    reshape_w,
)
from gridflock_controller.services.regulation.policy.score import QUALIFYING_SCORE, SAMPLE_S
from gridflock_controller.services.regulation.policy.totals import FleetTotal, Totals
from gridflock_controller.services.regulation.preview.quality import heater_service, pump_service
from gridflock_protocol.regulation.chain import HORIZON_STEPS, STEP_S
from gridflock_runtime.arrays import Floats

RUNS = 10


class _Kind(NamedTuple):
    words: str
    #: The most of an offer that is simulated.
    longest_s: float
    #: The rest is fitted to the full simulator, with loads at their default settings.
    #: The switches that a load has for the fleet: saved up, and earned in an hour.
    saved_switches: float
    switches_an_hour: float
    #: The least time in which a fleet spends what it has saved.
    spent_within_s: float
    #: The error from loads' own draws, in loads, over the square root of their number.
    scatter: float


_HEATERS = _Kind("a fast signal, with the heaters", 6 * 3600, 11, 3.2, 1500, 0.03)
_PUMPS = _Kind("a slow signal, with the pumps", 24 * 3600, 0.5, 0.1, 5000, 0.25)
#: The response lags by this share of the loop's delay.
_LAG_SHARE = 0.7
#: However few the loads, the error is this many of them, and so many more for each second of delay.
_LEAST_SCATTER = 0.55, 0.02


def _follow(
    fleet: FleetTotal, target_w: Floats, kind: _Kind, delay_s: float
) -> tuple[Floats, Floats]:
    """The mean response, and the energy that is stored, at each sample."""
    lag_s = max(_LAG_SHARE * delay_s, SAMPLE_S)
    response_w, stored_wh, switches, rows = 0.0, 0.0, kind.saved_switches, []
    storage_wh, hours = max(fleet.storage_wh, 1), SAMPLE_S / 3600
    for wanted_w in target_w.tolist():
        charge = fleet.charge + stored_wh / storage_wh
        wanted_w = reshape_w(wanted_w, charge, fleet.baseline_w)
        # The nearer its bounds, the fewer loads are free to switch that way.
        least_w = -fleet.baseline_w * min(max(1 + charge, 0), 1)
        most_w = (fleet.rated_w - fleet.baseline_w) * min(max(1 - charge, 0), 1)
        change_w = (min(max(wanted_w, least_w), most_w) - response_w) * SAMPLE_S / lag_s
        # As the mean load nears the end of its switches, ever fewer are left that can answer.
        switches = min(switches + kind.switches_an_hour * hours, kind.saved_switches)
        most_change_w = max(switches, 0.0) * fleet.rated_w * SAMPLE_S / kind.spent_within_s
        change_w = min(max(change_w, -most_change_w), most_change_w)
        switches -= abs(change_w) / fleet.rated_w
        response_w += change_w
        stored_wh += response_w * hours
        rows.append((response_w, stored_wh))
    return np.array(rows)[:, 0], np.array(rows)[:, 1]


def _scatter_w(fleet: FleetTotal, kind: _Kind, delay_s: float) -> float:
    least = _LEAST_SCATTER[0] + _LEAST_SCATTER[1] * delay_s
    return math.hypot(kind.scatter * fleet.loads**0.5, least) * fleet.load_w


def _pumps_part_w(totals: Totals, capacity_w: float, duration_s: float) -> Floats:
    """Ten days in which the offer is made each day. Beside heaters they take only the slow part."""
    from gridflock_controller.services.regulation.policy import signals

    draw = signals.fast_signal if totals.heaters else signals.slow_signal
    times_s = STEP_S * np.arange(HORIZON_STEPS, dtype=np.float64)
    signal = draw(HORIZON_STEPS * STEP_S, np.random.default_rng(0)).at(times_s)
    reference_w: Floats = -capacity_w * (signal - signal.mean()) * (times_s % 86400 < duration_s)
    if totals.heaters:
        band = LowPass(PUMP_CUTOFF_PERIOD_S)
        reference_w = np.array([band.step(watts, STEP_S) for watts in reference_w.tolist()])
    return reference_w


def preview_regulation(
    totals: Totals, capacity_kw: float, start: float, end: float, delay_s: float
) -> Preview:
    """`delay_s` is the loop's, as it has been measured or guessed."""
    # SciPy's filters are slow to import.
    from gridflock_controller.services.regulation.policy import signals

    fleet = totals.heaters or totals.fleets[0]
    kind = _HEATERS if totals.heaters else _PUMPS
    draw = signals.fast_signal if totals.heaters else signals.slow_signal
    duration_s = max(min(end - start, kind.longest_s), 3600)
    times_s, random = np.arange(0, duration_s, SAMPLE_S), np.random.default_rng(0)
    targets_w = [-1000 * capacity_kw * draw(duration_s, random).at(times_s) for _ in range(RUNS)]
    runs = [_follow(fleet, target_w, kind, delay_s) for target_w in targets_w]
    smooth_w, stored_wh = np.array(runs).transpose(1, 0, 2)
    responses_w = np.asarray(random.normal(smooth_w, _scatter_w(fleet, kind, delay_s)))
    scores = [
        found.composite
        for run in zip(targets_w, responses_w, strict=True)
        for found in score.hourly_scores(*run).values()
    ]
    late_min = 60 * np.maximum(-stored_wh, 0.0) / max(fleet.baseline_w, 1)
    worst, step = np.abs(targets_w - responses_w).sum(axis=1).argmax(), len(times_s) // 720 + 1
    series = ("Response", responses_w[worst], False), ("Target", targets_w[worst], True)
    lines = [
        Line.of(label, np.column_stack([start + times_s, watts / 1000])[::step].tolist(), is_bound)
        for label, watts, is_bound in series
    ]
    failing = float(np.mean(np.array(scores) < QUALIFYING_SCORE))
    figures = {
        "risk": Figure(f"Hours that score under {QUALIFYING_SCORE}", failing, "%"),
        "score": Figure("Mean score", float(np.mean(scores))),
        "mean_wait": Figure("Use is put off by", late_min.mean(), "min"),
        "long_wait": Figure("At most", late_min.max(), "min"),
    }
    charts = [Chart("The worst run: departure from the baseline, kW", lines)]
    message = f"{RUNS} runs of {kind.words} as they are now. No load leaves its bounds."
    if totals.heaters:
        charges = fleet.charge + stored_wh / max(fleet.storage_wh, 1)
        rooms, chart = heater_service(fleet, start, smooth_w, charges)
        figures, charts = figures | rooms, [*charts, chart]
    if totals.pumps:
        figures |= pump_service(
            totals.pumps, _pumps_part_w(totals, 1000 * capacity_kw, end - start)
        )
        message += " The pumps' service is predicted as if the offer were made every day."
    return Preview(message=message, figures=figures, charts=charts)
