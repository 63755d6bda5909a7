"""An offer against generated signals, with the fleet as the store of energy that its sums show."""

from typing import NamedTuple

import numpy as np

from gridflock_controller.services.figures import Chart, Figure, Line, Preview
from gridflock_controller.services.regulation.policy import score
from gridflock_controller.services.regulation.policy.regulator import reshape_w
from gridflock_controller.services.regulation.policy.score import QUALIFYING_SCORE, SAMPLE_S
from gridflock_controller.services.regulation.policy.totals import FleetTotal, Totals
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


_HEATERS = _Kind("a fast signal, with the heaters", 6 * 3600, 9.5, 2.6, 1500, 0.03)
_PUMPS = _Kind("a slow signal, with the pumps", 24 * 3600, 0.5, 0.1, 5000, 0.25)
_LAG_S = 15.0


def _follow(
    fleet: FleetTotal, target_w: Floats, kind: _Kind, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """The response, and the energy that is put off, at each sample."""
    response_w, stored_wh, switches, rows = 0.0, 0.0, kind.saved_switches, []
    storage_wh, hours = max(fleet.storage_wh, 1), SAMPLE_S / 3600
    for wanted_w in target_w.tolist():
        charge = fleet.charge + stored_wh / storage_wh
        wanted_w = reshape_w(wanted_w, charge, fleet.baseline_w)
        # The nearer its bounds, the fewer loads are free to switch that way.
        least_w = -fleet.baseline_w * min(max(1 + charge, 0), 1)
        most_w = (fleet.rated_w - fleet.baseline_w) * min(max(1 - charge, 0), 1)
        change_w = (min(max(wanted_w, least_w), most_w) - response_w) * SAMPLE_S / _LAG_S
        # As the mean load nears the end of its switches, ever fewer are left that can answer.
        switches = min(switches + kind.switches_an_hour * hours, kind.saved_switches)
        most_change_w = max(switches, 0.0) * fleet.rated_w * SAMPLE_S / kind.spent_within_s
        change_w = min(max(change_w, -most_change_w), most_change_w)
        switches -= abs(change_w) / fleet.rated_w
        response_w += change_w
        stored_wh += response_w * hours
        rows.append((response_w, max(-stored_wh, 0.0)))
    scatter_w = kind.scatter * fleet.rated_w / fleet.loads**0.5
    return random.normal(np.array(rows)[:, 0], scatter_w), np.array(rows)[:, 1]


def preview_regulation(totals: Totals, capacity_kw: float, start: float, end: float) -> Preview:
    # SciPy's filters are slow to import.
    from gridflock_controller.services.regulation.policy import signals

    fleet = totals.heaters or totals.fleets[0]
    kind = _HEATERS if totals.heaters else _PUMPS
    draw = signals.fast_signal if totals.heaters else signals.slow_signal
    duration_s = max(min(end - start, kind.longest_s), 3600)
    times_s, random = np.arange(0, duration_s, SAMPLE_S), np.random.default_rng(0)
    scores, put_off_wh, runs = [], [], []
    for _ in range(RUNS):
        signal = draw(duration_s, random)
        target_w = -1000 * capacity_kw * signal.at(times_s)
        response_w, owed_wh = _follow(fleet, target_w, kind, random)
        scores += [found.composite for found in score.hourly_scores(target_w, response_w).values()]
        put_off_wh.append(owed_wh)
        runs.append((target_w, response_w))
    late_min = 60 * np.concatenate(put_off_wh) / max(fleet.baseline_w, 1)
    target_w, response_w = max(runs, key=lambda run: float(np.abs(run[0] - run[1]).sum()))
    step = len(times_s) // 720 + 1
    lines = [
        Line.of(label, np.column_stack([start + times_s, watts / 1000])[::step].tolist(), is_bound)
        for label, watts, is_bound in (("Response", response_w, False), ("Target", target_w, True))
    ]
    failing = float(np.mean(np.array(scores) < QUALIFYING_SCORE))
    return Preview(
        message=f"{RUNS} runs of {kind.words} as they are now. No load leaves its bounds.",
        figures={
            "risk": Figure(f"Hours that score under {QUALIFYING_SCORE}", failing, "%"),
            "score": Figure("Mean score", float(np.mean(scores))),
            "mean_wait": Figure("Use is put off by", late_min.mean(), "min"),
            "long_wait": Figure("At most", late_min.max(), "min"),
        },
        charts=[Chart("The worst run: departure from the baseline, kW", lines)],
    )
