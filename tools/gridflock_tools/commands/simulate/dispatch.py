"""Buy for a fleet of vehicles and dispatch it: clusters against tank, and MPC against EDF."""

from datetime import UTC, date, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import typer

from gridflock_controller.services.planning.policy.clusters import logged_vehicles
from gridflock_controller.services.planning.policy.market import Market, deviation
from gridflock_controller.services.planning.policy.steering import SLOT_H
from gridflock_controller.services.planning.policy.typical import typical_sessions
from gridflock_protocol.planning.cohorts import SLOT_S
from gridflock_recordings.prices import read_prices, time_zone
from gridflock_recordings.sessions import read_sessions
from gridflock_runtime.errors import InputError
from gridflock_tools.output import OutOption, Result, SeedOption, progress, write_csv, write_summary
from gridflock_tools.report import BLUE, ORANGE, Report
from gridflock_tools.simulators.planning import study
from gridflock_tools.simulators.planning.day import HOURS_AFTER, generated_prices

CASES = {
    "clusters_mpc": "Clusters, model-predictive",
    "clusters_edf": "Clusters, earliest deadline first",
    "tank_mpc": "Tank, model-predictive",
}


def command(
    fleet: Annotated[
        Literal["paper", "log"], "The paper's unbroken charges, or the log's, which can pause."
    ] = "paper",
    vehicles: Annotated[int, typer.Option(min=10, max=1_000_000)] = 40_000,
    prices: Annotated[Path | None, "FILE", "Else generated."] = None,
    day: Annotated[datetime | None, typer.Option(formats=["%Y-%m-%d"])] = None,
    timezone: Annotated[str | None, typer.Option(metavar="NAME")] = None,
    column: Annotated[str | None, typer.Option(metavar="NAME")] = None,
    sessions: Annotated[Path | None, "FILE", "Else generated."] = None,
    min_homes: Annotated[int, (1, 1000), "The smallest crowd that is counted."] = study.MIN_HOMES,
    seed: SeedOption = 0,
    out: OutOption = None,
) -> Result:
    zone, wanted = time_zone(timezone) if timezone else None, day and day.date()
    if prices:
        series = read_prices(prices, zone, column=column)
    else:
        wanted = wanted or date(2024, 1, 15)
        series = generated_prices(wanted, zone or UTC)
    intervals = series.day(wanted or series.last_day() - timedelta(days=1), HOURS_AFTER)
    interval_h = intervals.interval_s / 3600
    after_h = (len(intervals.price) - intervals.day_intervals) * interval_h
    if intervals.interval_s % SLOT_S or after_h < 9:
        problem = "the study needs prices of 15 to 60 minutes, until 09:00 on the next day."
        raise InputError(f"{problem} Choose an earlier --day.", file=prices)
    market = Market.of(intervals.price / series.kwh_in_unit, intervals.interval_s // SLOT_S)
    slots = len(market.interval_of_slot)
    log = read_sessions(sessions, series.zone) if sessions else typical_sessions()
    expected = logged_vehicles(log, vehicles, 7.2, intervals.start_s, series.zone)
    kind: type[study.Fleet] = study.PausingFleet
    if fleet == "paper":
        expected, kind = study.paper_vehicles(expected.arrive_h, vehicles), study.UnbrokenFleet
    expected = expected.within(slots * SLOT_H)
    new_day = partial(kind, expected, slots, seed + 1)

    runs: dict[str, study.Run] = {}
    with progress("Dispatching") as advance:

        def show(fraction: float) -> None:
            advance((len(runs) + fraction) / len(CASES))

        bought = {
            "clusters": study.cluster_purchase(new_day(), market, seed),
            "tank": study.tank_purchase(expected, market, seed),
        }
        for case in CASES:
            model, policy = case.split("_")
            runs[case] = study.dispatch_day(
                new_day(), market, bought[model], policy == "mpc", show, min_homes
            )
    summary = {
        case: {
            "deviation": deviation(run.purchase_kwh, run.load_kwh, round(1 / interval_h)),
            "cost": market.cost(run.purchase_kwh, run.load_kwh),
            "energy_kwh": run.load_kwh.sum(),
            "missed_deadlines": run.missed_deadlines,
            "fallbacks": run.fallbacks,
        }
        for case, run in runs.items()
    }
    header = ["Purchase and dispatch", "Deviation", f"Cost {series.currency}", "Missed deadlines"]
    rows = [
        [CASES[case], f"{s['deviation']:.2%}", f"{s['cost']:,.0f}", str(s["missed_deadlines"])]
        for case, s in summary.items()
    ]
    if out:
        write_summary(out, summary)
        columns = {
            f"{c}_{n}": getattr(r, n) for c, r in runs.items() for n in ("purchase_kwh", "load_kwh")
        }
        hours = np.arange(len(market.price) + 1) * interval_h
        values = np.column_stack([hours[:-1], *columns.values()]).round(3)
        write_csv(out / "series.csv", ["hour", *columns], values.tolist())
        report = Report(f"Dispatch of {vehicles:,} simulated vehicles")
        report.text("Deviation sums the hourly absolute differences, over the total energy.")
        report.table(header, rows)
        for case, run in runs.items():
            with report.plot(CASES[case], "Hours from midnight", "kW", 3.0) as axes:
                bought_kw, load_kw = run.purchase_kwh / interval_h, run.load_kwh / interval_h
                axes.stairs(bought_kw, hours, label="Purchase", color=BLUE, fill=True, alpha=0.3)
                axes.stairs(load_kw, hours, label="Load", color=ORANGE, linewidth=2)
        report.write(out)
    lines = [f"{row[0]:<36}{row[1]:>10}{row[2]:>14}{row[3]:>18}" for row in [header, *rows]]
    return Result(summary, lines)
