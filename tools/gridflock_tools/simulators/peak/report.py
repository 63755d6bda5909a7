"""The report of `simulate peak`."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MultipleLocator, PercentFormatter

from gridflock_controller.services.cap.policy.chernoff import expected_messages
from gridflock_controller.services.cap.policy.terms import Feasibility
from gridflock_controller.zones.demand import DAY_MIN
from gridflock_runtime.arrays import Floats
from gridflock_tools.report import BLUE, GREY, RED, Report
from gridflock_tools.simulators.peak.outcome import breaches, clock, confidence_bounds
from gridflock_tools.simulators.peak.scenario import Scenario
from gridflock_tools.simulators.peak.simulation import Days


def write_report(
    folder: Path, scenario: Scenario, days: Days, summary: Mapping[str, Any], check: Feasibility
) -> None:
    cap, place = scenario.cap, scenario.neighbourhood
    breach = "Bucket empty" if cap.bucket_kwh else "Over the cap"
    bucket = f", refilling a bucket of {cap.bucket_kwh:g} kWh" if cap.bucket_kwh else ""
    report = Report("A neighbourhood under a cap")
    report.text(
        f"{summary['runs']} simulated days of {place.homes:,} homes, with the {cap.policy} policy. "
        f"The cap is {cap.cap_kw:,.1f} kW{bucket} from {clock(cap.start_minute)} to "
        f"{clock(cap.end_minute)}, with ε = {cap.epsilon:g} and q = {cap.ask_probability:g}. "
        f"Starts come at {scenario.surge:g} times the forecast rate, and each runs one of "
        f"{len(place.cycles)} cycles."
        + " The policy hears the homes' summed load a minute late."
        * scenario.hears_load
    )
    if not check.feasible:
        report.text(check.message)
    report.figures(
        {
            f"{breach}, window minutes": f"{summary['over_cap_share']:.1%}",
            "Days, at the worst minute": f"{summary['worst_minute_share']:.1%}",
            "Cap used": f"{summary['cap_used']:.1%}",
            "Peak over uncontrolled": f"{summary['rebound']:.2f}",
            "Mean delay": f"{summary['mean_delay_min']:.2f} min",
            "Longest delay": f"{summary['max_delay_min']} min",
        }
    )

    with report.plot("The fan of outcomes", "time of day", "kW") as axes:
        draw_fan(axes, scenario, days.uncontrolled_kw, GREY, "no control")
        draw_fan(axes, scenario, days.controlled_kw, BLUE, f"{cap.policy} policy")
        draw_cap(axes, scenario)
    report.text("Lines are means. The bands hold 50% and 90% of the days.")

    with report.plot(f"{breach}, by minute", "time of day", "share of days", 3.0) as axes:
        minutes = np.arange(cap.start_minute, cap.end_minute)
        hits = breaches(scenario, days.controlled_kw).sum(axis=0)
        low, high = confidence_bounds(hits, summary["runs"])
        axes.fill_between(minutes, low, high, color=BLUE, alpha=0.2, lw=0, label="95% confidence")
        axes.plot(minutes, hits / summary["runs"], color=BLUE, label="measured")
        axes.axhline(cap.epsilon, color=RED, label="ε")
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        time_axis(axes, cap.start_minute, cap.end_minute)

    with report.plot("The start probability p(t)", "time of day", "p", 2.6) as axes:
        draw_fan(axes, scenario, days.start_probability, BLUE, None)

    _waiting(report, days)
    _price_of_asking(report, scenario, days)
    report.write(folder)


def draw_fan(
    axes: Axes, scenario: Scenario, by_run: Floats, colour: str, label: str | None
) -> None:
    """From two hours before the window until three after it."""
    shown = slice(max(scenario.window.start - 120, 0), min(scenario.window.stop + 180, DAY_MIN))
    minutes = scenario.first_minute + np.arange(DAY_MIN)[shown]
    for share in (0.05, 0.25):
        low, high = np.quantile(by_run[:, shown], [share, 1 - share], axis=0)
        axes.fill_between(minutes, low, high, color=colour, alpha=0.18, lw=0)
    axes.plot(minutes, by_run[:, shown].mean(axis=0), color=colour, label=label, lw=1.4)
    time_axis(axes, int(minutes[0]), int(minutes[-1]))


def draw_cap(axes: Axes, scenario: Scenario) -> None:
    for index, cap in enumerate(scenario.caps):
        label = None if index else "refill rate" if cap.bucket_kwh else "cap"
        minutes = [cap.start_minute, cap.end_minute]
        axes.plot(minutes, [cap.cap_kw] * 2, color=RED, lw=2, label=label)
    axes.set_ylim(bottom=0)


def time_axis(axes: Axes, first: int, last: int) -> None:
    step = next(step for step in (5, 15, 30, 60, 180) if last - first <= 10 * step)
    axes.set_xlim(first, last)
    axes.xaxis.set_major_locator(MultipleLocator(step))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda minute, _: clock(round(minute))))


def _waiting(report: Report, days: Days) -> None:
    delayed = days.waits[1 : np.flatnonzero(days.waits).max(initial=0) + 1]
    if not len(delayed):
        report.heading("Waiting times")
        report.text("No start waited.")
        return
    with report.plot("Waiting times", "minutes waited", "starts in a day", 3.0) as axes:
        axes.stairs(delayed / len(days.asks), np.arange(len(delayed) + 1) + 0.5, fill=True)
    half, most = np.searchsorted(delayed.cumsum(), np.array([0.5, 0.95]) * delayed.sum()) + 1
    report.text(
        f"{delayed.sum() / days.waits.sum():.1%} of the day's starts waited. Half of those began "
        f"within {half} min, and 95% within {most} min."
    )


def _price_of_asking(report: Report, scenario: Scenario, days: Days) -> None:
    starts, slots = float(days.governed_starts.mean()), float(days.slots.mean())
    per_home = starts / scenario.neighbourhood.homes
    report.heading("What each q costs and reveals")
    report.text(
        f"The controller sent p(t) in {slots:,.0f} slots a day, in which {starts:,.0f} starts were "
        "wanted. A start that asks costs an ask and an answer. The ask shows the home's collector, "
        "and never the controller, which home wants to run which class of appliance and when; the "
        "controller sees a one-time ticket. A start that follows p(t) sends no ask. The figures "
        "are expected values for one collector, without returned tickets, repeats and tallies."
    )
    asking = ["A home's starts that ask", "Homes that ask in a day", "Days between a home's asks"]
    rows = [
        [
            f"{q:g}" + " (this run)" * (q == scenario.cap.ask_probability),
            f"{expected_messages(starts, q, slots, relays=1):,.0f}",
            f"{q * starts * len(days.asks) / max(days.waits.sum(), 1):.1%}",
            f"{1 - math.exp(-q * per_home):.1%}",
            f"{1 / (q * per_home):,.1f}" if q * per_home else "never",
        ]
        for q in sorted({0, 0.05, 0.1, 0.25, 0.5, 1, scenario.cap.ask_probability})
    ]
    report.table(["q", "Messages a day", *asking], rows)
