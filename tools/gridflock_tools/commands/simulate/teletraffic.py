"""Reproduce the experiments of the paper behind `simulate peak --policy paper`, as plots."""

from dataclasses import asdict, astuple
from typing import Annotated

from gridflock_recordings.start_hours import read_start_hours
from gridflock_tools.commands._flags import StartHoursOption, within
from gridflock_tools.output import OutOption, Result, SeedOption, progress, write_csv, write_summary
from gridflock_tools.simulators.peak import experiments
from gridflock_tools.simulators.peak.scenario import Neighbourhood


def command(
    start_hours: StartHoursOption = None,
    runs: Annotated[int, "Days for each point; the paper has 1000."] = 50,
    seed: SeedOption = 0,
    out: OutOption = None,
) -> Result:
    within("--runs", runs, 1, 10_000)
    shares = read_start_hours(start_hours) if start_hours else experiments.START_SHARES
    place = Neighbourhood(experiments.markov_cycles(seed), shares, 30_000, 0.6, forecast_error=0.0)
    if out:
        out.mkdir(parents=True, exist_ok=True)
    with progress("Sweeping q and the slot") as advance:
        points = experiments.sweep(place, runs, seed, advance)
    summary = {"runs": runs, "points": [asdict(point) for point in points]}
    lines = ["At 10:26:", "rate       slot      q   cap used  overload"]
    lines += [
        f"{'known' if p.rate_known else 'estimated':9} {p.slot_min:2} min {p.q:5g} "
        f"{p.cap_used:10.1%} {p.overload:9.1%}"
        for p in points
    ]
    if out:
        write_csv(out / "points.csv", list(asdict(points[0])), map(astuple, points))
        write_summary(out, summary)
        experiments.make_report(place, points, runs, seed).write(out)
    lines.append(f"The plots are in {out / 'report.html'}" if out else "Add --out DIR for plots.")
    return Result(summary, lines)
