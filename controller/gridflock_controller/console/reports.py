"""What came of an event, from what was measured and stored while it ran."""

from datetime import date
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
    message = _UNMEASURED
    if over is not None:
        message = f"The load was over the cap in {over:.1%} of {len(during)} measured minutes, "
        if cap.bucket_kwh:
            message += f"with {cap.bucket_kwh:g} kWh allowed over it."
        else:
            message += f"against a risk of {cap.epsilon:.1%} that was accepted."
    hours = float(np.trapezoid(*np.array(waiting).T[::-1])) / 3600 if waiting else None
    rebound_kw = max(_between(load, end, end + _AFTER_S), default=None)
    lines = [Line.of("Load", load), _level("Cap", cap.cap_kw, start, end)]
    return Findings(
        message=message,
        figures={
            "over": Figure("Time over the cap", over, "%"),
            "peak": Figure("Highest load", max(during, default=None), "kW"),
            "mean": Figure("Mean load", _mean(during), "kW"),
            "rebound": Figure("Highest afterwards", rebound_kw, "kW"),
            "waiting": Figure("Waiting in all, estimated", hours, "h"),
        },
        charts=[
            Chart("Washers, dishwashers and dryers, kW", lines),
            Chart("Starts waiting, estimated", [Line.of("Waiting", waiting)]),
        ],
    )


async def _limit(zone: Zone, _group: str, start: float, end: float) -> Findings:
    load = await zone.history.read("zone.load_kw", start - _BEFORE_S, end + _AFTER_S)
    before, during = _mean(_between(load, 0, start)), _mean(_between(load, start, end))
    rebound_kw = max(_between(load, end, end + _AFTER_S), default=None)
    lines, shed_kwh = [Line.of("Load", load)], None
    if before is not None:
        lines.append(_level("Before", before, start, end))
        shed_kwh = None if during is None else (before - during) * (end - start) / 3600
    whole = "This is the whole zone's load: homes do not say which group they are in."
    return Findings(
        message=_UNMEASURED if during is None else whole,
        figures={
            "before": Figure("Mean in the hour before", before, "kW"),
            "mean": Figure("Mean under the limit", during, "kW"),
            "shed": Figure("Less than that hour's rate", shed_kwh, "kWh"),
            "rebound": Figure("Highest afterwards", rebound_kw, "kW"),
        },
        charts=[Chart("The zone's load, kW", lines)],
    )


async def _regulation(zone: Zone, _name: str, start: float, end: float) -> Findings:
    target = await zone.history.read("regulation.target_kw", start, end)
    response = await zone.history.read("regulation.response_kw", start, end)
    target_kw, response_kw = (np.array(points)[:, 1] for points in (target, response))
    scores = list(score.hourly_scores(target_kw, response_kw).values())
    mean = score.mean_score(scores)
    passed = sum(hour.composite >= score.QUALIFYING_SCORE for hour in scores)
    error_kw = float(np.sqrt(np.mean((response_kw - target_kw) ** 2)))
    lines = [Line.of("Response", response), Line.of("Target", target, is_bound=True)]
    return Findings(
        message=f"{passed} of {len(scores)} scored hours reached {score.QUALIFYING_SCORE}.",
        figures={
            "score": Figure("Score", mean.composite if mean else None),
            "precision": Figure("Precision", mean.precision if mean else None),
            "error": Figure("RMS error", error_kw, "kW"),
            "peak": Figure("Largest target", np.abs(target_kw).max(), "kW"),
        },
        charts=[Chart("Departure from the baseline, kW", lines)],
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
    lines = [Line.of("Dispatched", dispatched), purchase.model_copy(update={"is_bound": True})]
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
    return Findings(
        message=f"{dip.plugs_shed} of the {dip.plugs} plugs that saw it shed their load.",
        figures={
            "shed": Figure("Shed", dip.shed_kw, "kW"),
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
