"""The experiments of Neglia, Giarré, Tinnirello and Di Bella, on their model of a washer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from matplotlib.ticker import PercentFormatter

from gridflock_controller.services.cap.policy import chernoff
from gridflock_controller.services.cap.policy.chernoff import Levels
from gridflock_controller.services.cap.policy.terms import Cap
from gridflock_runtime.arrays import Floats
from gridflock_tools.report import BLUE, GREY, RED, Report
from gridflock_tools.simulators.peak.cores import map_on_cores
from gridflock_tools.simulators.peak.outcome import confidence_bounds
from gridflock_tools.simulators.peak.report import draw_cap, draw_fan
from gridflock_tools.simulators.peak.scenario import Neighbourhood, Scenario, unix_s
from gridflock_tools.simulators.peak.simulation import simulate

LEVELS = Levels(np.array([1.5, 0.5]), np.array([1 / 3, 2 / 3]))
CYCLE_MIN = 90
EPSILON = 0.1
WINDOW_MIN = (10 * 60, 11 * 60 + 30)
OBSERVED_MIN = 10 * 60 + 26
ASK_PROBABILITIES = (0.02, 0.1, 0.25, 0.5, 1.0)
SLOTS_MIN = (1, 5, 15, 30)
#: The paper's curve of starts is only in a figure. This one has the shape that its text gives: a
#: steady rise through the morning, and the highest load near 11:00. A value for each 15 minutes.
START_SHARES = np.interp(
    np.arange(96) / 4 + 1 / 8,
    [0, 5, 7, 10.3, 11.5, 14, 19, 24],
    [0.08, 0.03, 0.2, 1.0, 0.7, 0.45, 0.55, 0.08],
)


@dataclass(frozen=True)
class Point:
    """How the scheme did at the observed minute."""

    rate_known: bool
    slot_min: int
    q: float
    cap_used: float
    overload: float


def markov_cycles(seed: int) -> list[tuple[str, Floats]]:
    """Spells at 1.5 kW last 10 minutes on average and those at 0.5 kW 20, whatever the age.

    They come in threes, of which one is high at a time, so the mean is the same at every age.
    """
    random = np.random.default_rng(seed)
    steps = (random.random((6, CYCLE_MIN)) < 1 / 10) * random.integers(1, 3, (6, CYCLE_MIN))
    return [
        ("washer", np.where(turns == place, 1.5, 0.5))
        for turns in steps.cumsum(axis=1) % 3
        for place in range(3)
    ]


def _cap(
    place: Neighbourhood,
    q: float,
    slot_min: int,
    share: float = 0.8,
    window: Sequence[int] = WINDOW_MIN,
) -> Cap:
    return Cap(
        cap_kw=share * float(place.expected_kw.max()),
        epsilon=EPSILON,
        start=unix_s(60 * window[0]),
        end=unix_s(60 * window[1]),
        ask_probability=q,
        slot_s=60 * slot_min,
        max_delay_s=6 * 3600,
        policy="paper",
    )


def _observe(
    place: Neighbourhood, rate_known: bool, slot_min: int, q: float, runs: int, seed: int
) -> Point:
    cap = _cap(place, q, slot_min)
    days = simulate(Scenario(place, [cap], trust_forecast=rate_known), runs, seed)
    used = days.controlled_kw[:, OBSERVED_MIN] / cap.cap_kw
    return Point(rate_known, slot_min, q, float(used.mean()), float((used > 1).mean()))


def sweep(
    place: Neighbourhood, runs: int, seed: int, advance: Callable[[float], None]
) -> list[Point]:
    cases = product((True, False), SLOTS_MIN, ASK_PROBABILITIES)
    return map_on_cores(_observe, [(place, *case, runs, seed) for case in cases], advance)


def make_report(place: Neighbourhood, points: Sequence[Point], runs: int, seed: int) -> Report:
    report = Report("Teletraffic Engineering for Direct Load Control in Smart Grids, reproduced")
    report.text(
        "The experiments of Neglia, Giarré, Tinnirello and Di Bella, run through the controller's "
        f"paper policy: {place.homes:,} washers that draw 1.5 kW a third of the time and 0.5 kW "
        f"otherwise, for {CYCLE_MIN} minutes. The cap is 80% of the highest expected load, from "
        "10:00 to 11:30, with ε = 0.1. The paper's own curve of starts is only a figure, "
        "so the results can agree in kind but not digit for digit."
    )
    _acceptance_regions(report)
    end = WINDOW_MIN[1]
    ramp = [
        _cap(place, 0.5, 15, 0.8 + 0.02 * (step + 1), (end + 15 * step, end + 15 * (step + 1)))
        for step in range(10)
    ]
    for title, later in (
        ("A day with and without control (figure 8)", []),
        ("With the cap lifted gradually (figure 9)", ramp),
    ):
        scenario = Scenario(place, [_cap(place, 0.5, 15), *later])
        days = simulate(scenario, min(runs, 25), seed)
        with report.plot(title, "time of day, with q = 0.5 and slots of 15 min", "kW") as axes:
            draw_fan(axes, scenario, days.uncontrolled_kw, GREY, "no control")
            draw_fan(axes, scenario, days.controlled_kw, BLUE, "the paper's scheme")
            draw_cap(axes, scenario)
        with report.plot("Its p(t)", "time of day", "p", 2.2) as axes:
            draw_fan(axes, scenario, days.start_probability, BLUE, None)
    for rate_known, rate in ((True, "the rate known"), (False, "the rate estimated")):
        _against_q(report, [p for p in points if p.rate_known == rate_known], rate, runs)
    _messages(report, place)
    return report


def _acceptance_regions(report: Report) -> None:
    offered = 12 * CYCLE_MIN
    cap_kw = 0.75 * offered * LEVELS.mean_kw
    with report.plot("Acceptance regions (figure 4)", "p", "n", 4.5) as axes:
        probabilities = np.linspace(0, 1, 41)
        for q in np.arange(1, 11) / 10:
            unasked = (1 - q) * offered * probabilities
            frontier = np.array([chernoff.max_active(LEVELS, cap_kw, EPSILON, m) for m in unasked])
            p, n = probabilities[frontier > 0], frontier[frontier > 0]
            axes.plot(p, n, color=BLUE, alpha=0.3 + 0.7 * q)
            axes.annotate(f" q = {q:g}", (p[-1], n.min()), va="center")
        axes.set(xlim=(0, 1.1), ylim=(0, None))
    report.text(f"Pairs under a line keep {cap_kw:g} kW when 12 washers want to start each minute.")


def _against_q(report: Report, points: Sequence[Point], rate: str, runs: int) -> None:
    by_slot = {slot: [point for point in points if point.slot_min == slot] for slot in SLOTS_MIN}
    with report.plot(f"Cap used at 10:26, with {rate} (figure 10)", "q", "cap used", 3) as axes:
        for slot, own in by_slot.items():
            axes.plot(ASK_PROBABILITIES, [p.cap_used for p in own], "o-", label=f"{slot} min slots")
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    title = f"Overload at 10:26, with {rate} (figure 11)"
    with report.plot(title, "q", "share of days", 3) as axes:
        for slot, own in by_slot.items():
            shares = np.array([point.overload for point in own])
            low, high = confidence_bounds(shares * runs, runs)
            errors, label = (shares - low, high - shares), f"{slot} min slots"
            axes.errorbar(ASK_PROBABILITIES, shares, errors, fmt="o-", capsize=3, label=label)
        axes.axhline(EPSILON, color=RED, ls="--")
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    report.text(f"Bars are 95% confidence intervals over {runs} days. The dashed line is ε.")


def _messages(report: Report, place: Neighbourhood) -> None:
    first, end = WINDOW_MIN[0] - CYCLE_MIN, WINDOW_MIN[1]
    starts, slots = float(place.starts_per_min[first:end].sum()), (end - first) / 15
    with report.plot("Messages at the controller (figure 12)", "q", "messages", 3.2) as axes:
        for relays in (10, 100, 300):
            counts = [chernoff.expected_messages(starts, q, slots, relays) for q in (0, 1)]
            axes.plot([0, 1], counts, label=f"{relays} concentrators")
        all_ask = chernoff.expected_messages(starts, 1, slots=1, relays=100)
        axes.axhline(all_ask, color=GREY, ls="--", label="every start asks")
