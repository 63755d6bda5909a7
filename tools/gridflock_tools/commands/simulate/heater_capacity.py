"""Find the baseline of a fleet of heaters, and the regulation capacity that it can safely offer."""

import math
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Annotated

import numpy as np

from gridflock_controller.services.regulation.policy import population
from gridflock_runtime.errors import InputError
from gridflock_tools.commands._recordings import SignalFile
from gridflock_tools.commands.simulate._fleet import LoadsOption, Weather
from gridflock_tools.output import OutOption, Result, SeedOption, progress, write_csv, write_summary
from gridflock_tools.report import Report
from gridflock_tools.simulators.regulation.heaters import RANGES, mixed_heaters

_COLUMNS = ["hour", "outdoor_c", "baseline_kw", "stationary_kw", "step_test_kw"]


@dataclass
class _HoldingSignal(SignalFile):
    signal: Annotated[
        Path | None, "FILE", "Hold the step as long as this signal keeps its sign."
    ] = None


def command(
    weather: Weather,
    file: _HoldingSignal,
    loads: LoadsOption = 10_000,
    hours: Annotated[int, (1, 7 * 24), "The length of the offer."] = 6,
    seed: SeedOption = 0,
    out: OutOption = None,
) -> Result:
    outdoors = weather.read(hours * 3600)
    hold_s = population.HOLD_S
    if recorded := file.read():
        hold_s = population.hold_time_s(recorded.times_s, recorded.values) or math.inf
        if hold_s > 6 * 3600:
            raise InputError(
                "changes sign too seldom for a step test. Give a longer or faster signal.",
                file=file.signal,
            )
    clusters = mixed_heaters(loads, np.random.default_rng([seed, 1]).spawn(2)[1]).clustered()

    @cache
    def offer_kw(degrees_c: float) -> list[float]:
        watts = (
            population.baseline_w(clusters, degrees_c),
            population.stationary_capacity_w(clusters, degrees_c),
            population.step_capacity_w(clusters, degrees_c, hold_s),
        )
        return [round(each / 1000, 1) for each in watts]

    rows = []
    with progress("Testing steps") as on_progress:
        for hour in range(hours):
            degrees_c = round(float(np.interp((hour + 0.5) * 3600, *outdoors)), 1)
            rows.append([hour, degrees_c, *offer_kw(degrees_c)])
            on_progress(hour / hours)
    table = np.array(rows)
    summary = {
        "loads": loads,
        "clusters": len(clusters.count),
        "hold_min": hold_s / 60,
        "baseline_kw": table[:, 2].mean(),
        "stationary_kw": table[:, 3].min(),
        "step_test_kw": table[:, 4].min(),
        "parameters": RANGES,
    }
    figures = {
        "Mean baseline": f"{summary['baseline_kw']:,.0f} kW",
        "Can be held for ever": f"±{summary['stationary_kw']:,.0f} kW",
        f"Can be held for {hold_s / 60:.0f} min": f"±{summary['step_test_kw']:,.0f} kW",
    }
    title = f"The capacity of {loads:,} heaters over {hours} h"
    if out:
        write_summary(out, summary)
        write_csv(out / "capacity.csv", _COLUMNS, rows)
        report = Report(title)
        report.figures(figures)
        with report.plot("By hour", "hour", "kW") as axes:
            for index, label in enumerate(("baseline", "stationary bound", "step test"), 2):
                axes.plot(table[:, 0], table[:, index], marker=".", label=label)
            axes.set_ylim(bottom=0)
        report.table(_COLUMNS, rows)
        report.heading("The heaters, each drawn evenly from these ranges")
        ranges = [[name, f"{low:,.0f}", f"{high:,.0f}"] for name, (low, high) in RANGES.items()]
        report.table(["Parameter", "From", "To"], ranges)
        report.write(out)
    return Result(summary, [title, *(f"{name}: {text}" for name, text in figures.items())])
