"""What came of an event, from what was measured and stored while it ran."""

import math
from datetime import date
from itertools import pairwise
from statistics import fmean

import numpy as np

from gridflock_controller.console.events import ZoneEvent
from gridflock_controller.services.cap.service import CapService
from gridflock_controller.services.figures import Chart, Figure, Findings, Line
from gridflock_controller.services.frequency.service import FrequencyService
from gridflock_controller.services.planning.preview import cost_figures, steps
from gridflock_controller.services.planning.service import PlanningService
from gridflock_controller.services.regulation.policy import score
from gridflock_controller.zones.history import Points
from gridflock_controller.zones.service import Zone

_BEFORE_S, _AFTER_S = 3600, 3 * 3600
_UNMEASURED = "Nothing was measured while it ran."


class Report(Findings):
    event: ZoneEvent


def _between(points: Points, start: float, end: float) -> list[float]:
    return [value for time, value in points if start <= time < end]


def _mean(values: list[float]) -> float | None:
    return fmean(values) if values else None


def _line(label: str, points: Points, every_s: float = 60, is_bound: bool = False) -> Line:
    """Broken wherever a point is missing."""
    broken = points[:1]
    for before, point in pairwise(points):
        gap = [(before[0] + every_s, math.nan)] if point[0] - before[0] > 1.5 * every_s else []
        broken += [*gap, point]
    return Line.of(label, broken, is_bound)


def _minutes_in(start: float, end: float) -> int:
    """How many times collectors close a minute in that span."""
    return math.ceil(end / 60) - math.ceil(start / 60)


def _gaps(missing: int, minutes: int) -> str:
    said = f" {missing} of its {minutes} minutes went unmeasured, and count for nothing here."
    return said if missing > 0 else ""


def _unmeasured(minutes: float) -> Figure:
    return Figure("Not measured", max(minutes, 0), "min")


def _level(label: str, value: float, start: float, end: float) -> Line:
    return Line.of(label, [(start, value), (end, value)], is_bound=True)


async def _cap(zone: Zone, name: str, start: float, end: float) -> Findings:
    cap = zone.service(CapService).cap(name)
    # In whole minutes, which is what ε speaks of, whatever the slot.
    around = (start - _BEFORE_S) // 60 * 60, end + _AFTER_S, 60
    load = await zone.history.read("zone.deferrable_kw", *around)
    waiting = await zone.history.read("admission.expected_waiting", *around)
    during = _between(load, start, end)
    over = _mean([float(kw > cap.cap_kw) for kw in during])
    measured = _between(await zone.history.read("zone.homes", *around), start, end)
    minutes, private = _minutes_in(start, end), max(len(measured) - len(during), 0)
    missing = minutes - len(during) - private
    message = "" if private else _UNMEASURED
    if over is not None:
        message = f"The load was over the cap in {over:.1%} of {len(during)} measured minutes, "
        if cap.bucket_kwh:
            message += f"with {cap.bucket_kwh:g} kWh allowed over it."
        else:
            message += f"against a risk of {cap.epsilon:.1%} that was accepted."
    if during or private:
        message += _gaps(missing, minutes)
    if private:
        message += (
            f" In {private} of its minutes too small a crowd ran machines for their load to be "
            "told, so those are left out."
        )
    hours = float(np.trapezoid(*np.array(waiting).T[::-1])) / 3600 if waiting else None
    rebound_kw = max(_between(load, end, end + _AFTER_S), default=None)
    lines = [_line("Load", load), _level("Cap", cap.cap_kw, start, end)]
    return Findings(
        message=message.strip(),
        figures={
            "over": Figure("Time over the cap", over, "%"),
            "peak": Figure("Highest load", max(during, default=None), "kW"),
            "mean": Figure("Mean load", _mean(during), "kW"),
            "rebound": Figure("Highest afterwards", rebound_kw, "kW"),
            "waiting": Figure("Waiting in all, estimated", hours, "h"),
            "unmeasured": _unmeasured(missing),
        },
        charts=[
            Chart("Washers, dishwashers and dryers, kW", lines),
            Chart("Starts waiting, estimated", [Line.of("Waiting", waiting)]),
        ],
    )


async def _limit(zone: Zone, _group: str, start: float, end: float) -> Findings:
    load = await zone.history.read("zone.load_kw", start - _BEFORE_S, end + _AFTER_S)
    measured, minutes = _between(load, start, end), _minutes_in(start, end)
    before, during = _mean(_between(load, 0, start)), _mean(measured)
    missing = max(minutes - len(measured), 0)
    rebound_kw = max(_between(load, end, end + _AFTER_S), default=None)
    lines, shed_kwh = [_line("Load", load)], None
    if before is not None:
        lines.append(_level("Before", before, start, end))
        measured_s = 60 * len(measured) if missing else end - start
        shed_kwh = None if during is None else (before - during) * measured_s / 3600
    whole = "This is the whole zone's load: homes do not say which group they are in."
    return Findings(
        message=_UNMEASURED if during is None else whole + _gaps(missing, minutes),
        figures={
            "before": Figure("Mean in the hour before", before, "kW"),
            "mean": Figure("Mean under the limit", during, "kW"),
            "shed": Figure("Less than that hour's rate", shed_kwh, "kWh"),
            "rebound": Figure("Highest afterwards", rebound_kw, "kW"),
            "unmeasured": _unmeasured(missing),
        },
        charts=[Chart("The zone's load, kW", lines)],
    )


async def _regulation(zone: Zone, _name: str, start: float, end: float) -> Findings:
    target = await zone.history.read("regulation.target_kw", start, end)
    response = await zone.history.read("regulation.response_kw", start, end)
    lines = [_line("Response", response), _line("Target", target, is_bound=True)]
    charts = [Chart("Departure from the baseline, kW", lines)]
    # A response counts only where the homes' totals came: none is not one of 0 kW.
    asked = {round(time / score.SAMPLE_S): kw for time, kw in target}
    answered = {round(time / score.SAMPLE_S): kw for time, kw in response}
    pairs = [(kw, answered[sample]) for sample, kw in asked.items() if sample in answered]
    minutes, missing = (
        round(n * score.SAMPLE_S / 60) for n in (len(asked), len(asked) - len(pairs))
    )
    if not pairs:
        figures = {"unmeasured": _unmeasured(missing)}
        return Findings(message=_UNMEASURED, figures=figures, charts=charts)
    target_kw, response_kw = np.array(pairs).T
    scores = list(score.hourly_scores(target_kw, response_kw).values())
    mean = score.mean_score(scores)
    passed = sum(hour.composite >= score.QUALIFYING_SCORE for hour in scores)
    error_kw = float(np.sqrt(np.mean((response_kw - target_kw) ** 2)))
    return Findings(
        message=f"{passed} of {len(scores)} scored hours reached {score.QUALIFYING_SCORE}."
        + _gaps(missing, minutes),
        figures={
            "score": Figure("Score", mean.composite if mean else None),
            "precision": Figure("Precision", mean.precision if mean else None),
            "error": Figure("RMS error", error_kw, "kW"),
            "peak": Figure("Largest target", np.abs(target_kw).max(), "kW"),
            "unmeasured": _unmeasured(missing),
        },
        charts=charts,
    )


async def _plan(zone: Zone, day: str, start: float, end: float) -> Findings:
    plan = zone.service(PlanningService).planned(date.fromisoformat(day))
    # A slot is recorded shortly before it begins.
    dispatched = await zone.history.read("planning.dispatched_kw", start - 450, end - 450)
    bought = await zone.history.read("planning.purchase_kw", start - 450, end - 450)
    apart_kw = sum(abs(a[1] - b[1]) for a, b in zip(dispatched, bought, strict=True))
    total_kw = sum(abs(kw) for _, kw in dispatched)
    share = apart_kw / total_kw if total_kw else None
    purchase = steps(plan, "Purchase", plan.purchase_kwh, 3600 / plan.interval_s)
    lines = [_line("Dispatched", dispatched, 900), purchase.model_copy(update={"is_bound": True})]
    return Findings(
        message=f"{len(dispatched)} quarters of an hour were dispatched. What homes' meters "
        "verified is in `gridflock planning settlement`.",
        figures={
            "deviation": Figure("Dispatch apart from the purchase", share, "%"),
            **cost_figures(plan),
        },
        charts=[Chart("Load, kW", lines)],
    )


async def _frequency(zone: Zone, _name: str, start: float, _end: float) -> Findings:
    dip = next(e for e in zone.service(FrequencyService).events() if e.start.timestamp() == start)
    trace = [(start + point.time_s, point.frequency_hz) for point in dip.trace]
    hidden = dip.min_homes > 1 and not dip.plugs_shed
    return Findings(
        message=f"Of the {dip.plugs} plugs that saw it, those of under {dip.min_homes} homes shed."
        if hidden
        else f"{dip.plugs_shed} of the {dip.plugs} plugs that saw it shed their load.",
        figures={
            "shed": Figure("Shed", None if hidden else dip.shed_kw, "kW"),
            "delay": Figure("After", dip.shed_after_s, "s"),
            "nadir": Figure("Lowest frequency", dip.nadir_hz, "Hz"),
        },
        charts=[Chart("Frequency, Hz", [Line.of("Frequency", trace)])],
    )


_BY_KIND = {
    "cap": _cap,
    "limit": _limit,
    "regulation": _regulation,
    "plan": _plan,
    "frequency": _frequency,
}


async def report_on(zone: Zone, event: ZoneEvent) -> Report:
    times = event.start.timestamp(), event.end.timestamp()
    return Report(event=event, **dict(await _BY_KIND[event.kind](zone, event.name, *times)))
