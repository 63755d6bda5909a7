"""Simulate pumps or heaters that follow a regulation signal inside their service bounds."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np

from gridflock_controller.services.regulation.policy.population import baseline_w
from gridflock_controller.services.regulation.policy.signals import fast_signal, slow_signal
from gridflock_gateway.loads.chain import Measure, PumpTerms, least_bound_steps
from gridflock_gateway.loads.switching import Wear
from gridflock_runtime.errors import InputError
from gridflock_tools.commands._flags import seconds, within
from gridflock_tools.commands._recordings import SignalFile
from gridflock_tools.commands.simulate._fleet import LoadsOption, Weather
from gridflock_tools.output import OutOption, Result, SeedOption, progress, write_summary
from gridflock_tools.simulators.regulation.heaters import mixed_heaters
from gridflock_tools.simulators.regulation.simulation import MIN_HOMES, Scenario
from gridflock_tools.simulators.regulation.study import run_study
from gridflock_tools.simulators.regulation.study_report import figures, write_study

MAX_HOURS = 62 * 24


def command(
    file: SignalFile,
    weather: Weather,
    fleet: Annotated[Literal["heaters", "pools", "mixed"], "Mixed is half of each."] = "heaters",
    loads: LoadsOption = 10_000,
    hours: Annotated[
        float | None, "By default the whole file, a day, or ten days for pools."
    ] = None,
    capacity: Annotated[float, "The share of the baseline that ±1 stands for."] = 0.2,
    qos_bound: Annotated[float, "How far a pump's run time may stray, in five-minute steps."] = 72,
    qos_measure: Annotated[Measure, "How its ten days are summed."] = (Measure.DISCOUNTED),
    cycling_bound: Annotated[float, "The share by which a pump may switch more than usual."] = 0.2,
    policy: Annotated[Literal["default", "paper"], "The paper's pumps only opt out."] = "default",
    reshape: Annotated[bool, "Ease off when nearly full or empty."] = True,
    loss: Annotated[float, "The share of messages lost, down and up."] = 0.0,
    delay: Annotated[str, 'Of every message, like "4s".'] = "0s",
    jitter: Annotated[str, "Each message's further delay is drawn evenly up to this."] = "0s",
    min_homes: Annotated[int, (1, 100), "The collector's crowd."] = MIN_HOMES,
    min_on: Annotated[str, "Each load's minimum time on."] = "0s",
    min_off: Annotated[str, "Each load's minimum time off."] = "0s",
    switch_budget: Annotated[int, (0, 2000), "For a load's day."] = 100,
    seed: SeedOption = 0,
    out: OutOption = None,
) -> Result:
    within("--capacity", capacity, 0, 1)
    wear = Wear(
        seconds("--min-on", min_on, 0, 4 * 3600),
        seconds("--min-off", min_off, 0, 4 * 3600),
        switch_budget,
    )
    pumps = {"pools": loads, "mixed": loads // 2, "heaters": 0}[fleet]
    scenario = Scenario(
        seed=seed,
        pumps=pumps,
        terms=PumpTerms(
            bound_steps=within("--qos-bound", qos_bound, least_bound_steps(wear), 1e9),
            cycling_tolerance=within("--cycling-bound", cycling_bound, 0, 1000),
            measure=qos_measure,
            lean=0.0 if policy == "paper" else PumpTerms.lean,
            wear=wear,
        ),
        wear=wear,
        loss=within("--loss", loss, 0, 1),
        delay_s=seconds("--delay", delay, 0, 600),
        jitter_s=seconds("--jitter", jitter, 0, 600),
        min_homes=min_homes,
        reshapes=reshape,
    )
    wanted_s = None if hours is None else 3600 * within("--hours", hours, 0.01, MAX_HOURS)
    signal_draws, heater_draws = np.random.default_rng([seed, 1]).spawn(2)
    notes: list[str] = []
    signal = file.signal
    if asked := file.read():
        notes += asked.notes
        if wanted_s is None and asked.duration_s > MAX_HOURS * 3600:
            raise InputError(
                f"spans {asked.duration_s / 86400:,.0f} days, over the limit of {MAX_HOURS // 24}. "
                "Give --hours, or check its times.",
                file=signal,
            )
        if wanted_s and wanted_s > asked.duration_s + 1:
            notes.append(f"The signal ends after {asked.duration_s / 3600:.3g} h, as does the run.")
    elif file.column or file.scale or file.step:
        raise InputError("--column, --scale and --step describe a file. Give --signal too.")
    elif fleet == "pools":
        asked = slow_signal(wanted_s or 240 * 3600, signal_draws)
    else:
        asked = fast_signal(wanted_s or 24 * 3600, signal_draws)
    duration_s = min(wanted_s or asked.duration_s, asked.duration_s)

    if pumps < loads:
        heaters = mixed_heaters(loads - pumps, heater_draws)
        outdoors = weather.read(duration_s)
        scenario = replace(scenario, heaters=heaters, weather=outdoors)
        if not baseline_w(heaters.clustered(), outdoors[1].min()):
            raise InputError("no heater runs in such warm weather. Change --start or --outdoor-c.")
    elif signal and asked.duration_s / len(asked.values) < 60:
        notes.append("Pumps decide every five minutes, so their target is the mean over each five.")
    if out:
        out.mkdir(parents=True, exist_ok=True)

    with progress("Simulating") as on_progress:
        study = run_study(scenario, asked, duration_s, capacity, on_progress)
    notes += study.notes()
    source = signal.name if signal else "a generated signal"
    kind = "pools and heaters" if fleet == "mixed" else fleet
    title = f"{loads:,} {kind} following {source} for {duration_s / 3600:.3g} h"
    summary = {"fleet": fleet, **study.summary(), "notes": notes}
    lines = [title, *(f"{label}: {text}" for label, text in figures(study).items()), *notes]
    if out:
        write_summary(out, summary)
        write_study(out, study, title, notes)
        lines.append(f"The report is {out / 'report.html'}")
    return Result(summary, lines)
