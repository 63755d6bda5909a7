"""What `simulate regulation` prints and writes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gridflock_controller.services.regulation.policy.score import QUALIFYING_SCORE
from gridflock_protocol.regulation.chain import STEP_S
from gridflock_tools.output import write_csv
from gridflock_tools.report import BLUE, GREEN, GREY, ORANGE, RED, Report
from gridflock_tools.simulators.regulation.study import Study, study_service

_MOST_POINTS = 6000


def figures(study: Study) -> dict[str, str]:
    summary = study.summary()
    found = {
        "Baseline": f"{summary['baseline_kw']:,.0f} kW",
        "Capacity": f"±{summary['capacity_kw']:,.0f} kW",
    }
    if summary["rms_error_share"] is not None:
        found["RMS error"] = f"{summary['rms_error_share']:.1%} of the target's"
    if score := summary["score"]:
        found["PJM score, simulated"] = f"{score['composite']:.3f}"
        found["Precision"] = f"{score['precision']:.3f}"
    if summary["measured_delay_s"]:
        found["Loop delay, as measured"] = f"{summary['measured_delay_s']:.0f} s"
    return found | {
        "Switching": f"{summary['switching_ratio']:.2f} times uncontrolled",
        "Opted out": f"{summary['opt_out_share']:.2%}",
        "Loads pushed out of bounds": str(summary["bound_violations"]),
    }


def _tracking(report: Report, study: Study) -> None:
    hours, trace, scenario = study.times_s / 3600, study.trace, study.scenario
    whole = slice(None, None, max(len(hours) // _MOST_POINTS, 1))
    views = {"Tracking": whole}
    if scenario.heaters and hours[-1] > 2 and study.scores:
        worst = min(study.scores, key=lambda hour: study.scores[hour].composite)
        first, last = np.searchsorted(hours, [worst, worst + 1])
        views["The hour with the lowest score"] = slice(first, last)
    for title, rows in views.items():
        with report.plot(title, "hours", "kW from the baseline") as axes:
            axes.plot(hours[rows], study.target_w[rows] / 1000, color=GREY, lw=2, label="target")
            response_kw = trace.response_w[rows] / 1000
            axes.plot(hours[rows], response_kw, color=BLUE, lw=0.8, label="response")
            if scenario.heaters and scenario.pumps:
                pumps_kw = trace.pumps_w[rows] / 1000
                axes.plot(hours[rows], pumps_kw, color=ORANGE, label="pumps' part")
    with report.plot("State of charge", "hours", "-1 is empty, +1 full", 2.4) as axes:
        for column, name in enumerate(("pumps", "heaters")):
            if getattr(scenario, name):
                axes.plot(hours[whole], trace.charge[whole, column], label=name)
        axes.set_ylim(-1, 1)
    if np.ptp(trace.baseline_w) > 0:
        with report.plot("Baseline from the weather", "hours", "kW", 2.4) as axes:
            axes.plot(hours[whole], trace.baseline_w[whole] / 1000)


def _scores(report: Report, study: Study) -> None:
    if not study.scores:
        return
    with report.plot("PJM score by hour", "hour", "score", 2.8) as axes:
        for part in ("composite", "accuracy", "delay", "precision"):
            values = [getattr(score, part) for score in study.scores.values()]
            main = part == "composite"
            axes.plot(list(study.scores), values, marker="." * main, lw=1 + main, label=part)
        axes.axhline(QUALIFYING_SCORE, color=GREY, ls="--")
    report.text(f"A resource qualifies at {QUALIFYING_SCORE}. This is a simulated score.")


def _pump_service(report: Report, study: Study) -> None:
    terms = study.scenario.terms
    # What the pumps were to do, or beside heaters what they did, in each five minutes.
    did_w = study.trace.pumps_w[:: round(STEP_S / study.scenario.step_s)]
    service = study_service(study.scenario, did_w if study.scenario.heaters else study.target_w)
    measures = (
        ("Run time", f"{STEP_S / 60:g}-minute steps over its due", (-1, 1), terms.bound_steps),
        ("Cycling", "switches in ten days", (1,), terms.most_switches),
    )
    rows = []
    for index, (title, unit, sides, bound) in enumerate(measures):
        prediction = service.predictions[index]
        rows.append([title, "predicted", f"{prediction.mean:.1f}", f"{prediction.deviation:.2f}"])
        every = np.concatenate([samples[index] for samples in service.samples.values()])
        edges = np.histogram_bin_edges(every, 90)
        if (every == every.round()).all():
            edges = np.arange(every.min() - 0.5, every.max() + 1, max(np.ptp(every) // 90, 1))
        with report.plot(f"{title} of each pump, {terms.measure}", unit, "density") as axes:
            for (name, samples), colour in zip(
                service.samples.items(), (GREY, ORANGE, BLUE), strict=False
            ):
                values = samples[index]
                density = np.histogram(values, edges, density=True)[0]
                axes.stairs(density, edges, color=colour, label=name, lw=1.5)
                spread = [f"{values.mean():.1f}", f"{values.std():.2f}"]
                rows.append([title, name, *spread, f"{values.min():.1f} to {values.max():.1f}"])
            scaled = (edges - prediction.mean) / prediction.deviation
            bell = np.exp(-(scaled**2) / 2) / (prediction.deviation * np.sqrt(2 * np.pi))
            axes.plot(edges, bell, color=GREEN, ls="--", label="predicted, no opt-out")
            for side in sides:
                axes.axvline(side * bound, color=RED)
    report.table(["Measure", "Policy", "Mean", "Standard deviation", "Range"], rows)
    shares = ", ".join(f"{share:.3%} with {name}" for name, share in service.opted_out.items())
    report.text(
        "Red lines are the bounds. These are long-run figures, from a sample of the pumps with the "
        f"signal repeated on a perfect network. Opted out in a step: {shares}."
    )


def _switching(report: Report, study: Study) -> None:
    endings = (("no control", study.uncontrolled, GREY), ("regulating", study.controlled, BLUE))
    if study.scenario.heaters:
        label = "-1 is the bottom of its band, +1 the top"
        with report.plot("Temperature of each room at the end", label, "rooms", 2.8) as axes:
            for name, ending, colour in endings:
                assert ending.band_places is not None
                axes.stairs(*np.histogram(ending.band_places, 40), color=colour, label=name, lw=1.5)
            for side in (-1, 1):
                axes.axvline(side, color=RED)
    most = max(int(ending.switch_counts.max()) for _, ending, _ in endings)
    edges = np.arange(-0.5, most + 2 + most // 60, 1 + most // 60)
    rows = []
    with report.plot("Switches of each load", "switches in the run", "loads", 2.8) as axes:
        for name, ending, colour in endings:
            counts = ending.switch_counts
            axes.stairs(*np.histogram(counts, edges), color=colour, label=name, lw=1.5)
            rows.append(
                [name, f"{counts.sum():,}", f"{counts.mean():.1f}", ending.most_switches_a_day]
            )
    report.table(["", "Switches", "Mean for a load", "Most by a load in one day"], rows)


def write_study(folder: Path, study: Study, title: str, notes: Sequence[str]) -> None:
    columns = study.times_s.astype(int), study.target_w / 1000, study.trace.response_w / 1000
    rows = zip(*((column.round(4) + 0).tolist() for column in columns), strict=True)
    write_csv(folder / "series.csv", ["time_s", "target_kw", "response_kw"], rows)
    report = Report(title)
    report.figures(figures(study))
    report.text(*notes)
    _tracking(report, study)
    _scores(report, study)
    if study.scenario.pumps:
        _pump_service(report, study)
    _switching(report, study)
    report.write(folder)
