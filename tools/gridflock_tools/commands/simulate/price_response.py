"""Post a price each day, and learn the fleet's response from its total load alone."""

from datetime import UTC, date
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from gridflock_controller.services.planning.policy import price_response as response
from gridflock_controller.services.planning.policy.clusters import fit_clusters, logged_vehicles
from gridflock_controller.services.planning.policy.market import deviation
from gridflock_controller.services.planning.policy.typical import typical_sessions
from gridflock_recordings.sessions import read_sessions
from gridflock_tools.output import OutOption, Result, SeedOption, write_csv, write_summary
from gridflock_tools.report import BLUE, ORANGE, Report
from gridflock_tools.simulators.planning.day import HOURS_AFTER, generated_prices

DAY = date(2024, 1, 15)
CLUSTERS = 250
#: How far each hour's posted price strays from the usual one, as a share.
PRICE_SPREAD = 0.25
BASE_KWH_PER_VEHICLE = 0.4


def command(
    vehicles: Annotated[int, typer.Option(min=100, max=10**8)] = 40_000,
    days: Annotated[int, (2, 1000), "Days to learn from."] = 60,
    sessions: Annotated[Path | None, "FILE", "Else generated."] = None,
    seed: SeedOption = 0,
    out: OutOption = None,
) -> Result:
    usual, random = generated_prices(DAY, UTC).day(DAY, HOURS_AFTER), np.random.default_rng(seed)
    hours = len(usual.price)
    log = read_sessions(sessions, UTC) if sessions else typical_sessions()
    fleet = logged_vehicles(log, vehicles, 7.2, usual.start_s, UTC).within(hours)
    [clusters] = fit_clusters(fleet, [CLUSTERS])
    truth = fleet.model(1.0, hours)
    estimator = response.ResponseEstimator(clusters.model(1.0, hours), hours)
    errors = []
    for _ in range(days):
        price = usual.price * random.lognormal(0, PRICE_SPREAD, hours)
        load_kwh = random.poisson(fleet.count) @ truth.respond(price)
        load_kwh += BASE_KWH_PER_VEHICLE * vehicles
        population, base_kwh = estimator.estimate()
        predicted_kwh = response.price_response(population, price) + base_kwh
        errors.append(deviation(predicted_kwh, load_kwh))
        estimator.observe(price, load_kwh)
    summary = {"days": days, "prediction_error": float(np.mean(errors[-max(days // 6, 1) :]))}
    line = (
        f"After {days} days, the load under a new price is predicted to within "
        f"{summary['prediction_error']:.1%} of its energy."
    )
    if out:
        write_summary(out, summary)
        write_csv(out / "series.csv", ["day", "prediction_error"], enumerate(errors, 1))
        report = Report(f"The response of {vehicles:,} simulated vehicles to a posted price")
        report.text(line)
        with report.plot("The last day", "Hours from midnight", "kW") as axes:
            axes.stairs(predicted_kwh, label="Predicted", color=BLUE, fill=True, alpha=0.3)
            axes.stairs(load_kwh, label="Load", color=ORANGE, linewidth=2)
        with report.plot("Learning", "Day", "Error, % of the energy", 2.6) as axes:
            axes.plot(range(1, days + 1), 100 * np.array(errors), color=BLUE)
        report.write(out)
    return Result(summary, [line])
