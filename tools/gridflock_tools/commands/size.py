"""How many appliances may run at once under a cap."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np

from gridflock_controller.services.cap.policy import chernoff
from gridflock_controller.services.cap.policy.chernoff import Levels
from gridflock_controller.services.cap.policy.sizing import ExactRegion
from gridflock_runtime.errors import InputError
from gridflock_tools.commands._flags import TracesOption, within
from gridflock_tools.output import Result
from gridflock_tools.simulators.traces import RecordedCycle, generated_cycles, load_cycles

MAX_LEVELS = 10_000
MAX_APPLIANCES = 1e9


def command(
    cap_kw: Annotated[float, "The cap."] = 675.0,
    epsilon: Annotated[float, "The chance of an overload to allow."] = 0.1,
    levels: Annotated[str | None, "kW:weight pairs of one running appliance: 1.5:1,0.5:2"] = None,
    traces: TracesOption = None,
    method: Annotated[Literal["exact", "chernoff"], "Exact tails, or the bound."] = "exact",
    controllers: Annotated[int, "Split the cap and ε among this many."] = 1,
    offered: Annotated[
        float | None, "The mean number that would run with no cap; asks for p as well."
    ] = None,
    q: Annotated[float, "With --offered: the share that asks."] = 0.0,
    active: Annotated[int, "With --offered: tickets that may run."] = 0,
) -> Result:
    within("--cap-kw", cap_kw, 0.001, 1e8)
    within("--epsilon", epsilon, 1e-9, 0.999)
    within("--controllers", controllers, 1, 10_000)
    within("--q", q, 0, 1)
    within("--active", active, 0, MAX_APPLIANCES)
    within("--offered", offered or 0, 0, MAX_APPLIANCES)
    if offered is None and (q or active):
        raise InputError("--q and --active need --offered, the mean number running with no cap.")
    mix, classes = _appliances(levels, traces)
    if cap_kw / mix.mean_kw > MAX_APPLIANCES:
        raise InputError("that cap has room for over a billion appliances. Give the powers in kW.")
    cap_kw, epsilon = chernoff.split_cap(cap_kw, epsilon, [1.0] * controllers)[0]

    if method == "exact":
        region = ExactRegion(mix, cap_kw, epsilon)
        most, most_mean = region.max_active(), region.max_mean_active()
        beside_tickets = region.max_mean_active(active) if active else most_mean
    else:
        most = math.floor(chernoff.max_active(mix, cap_kw, epsilon))
        most_mean = chernoff.max_mean_active(mix, cap_kw, epsilon)
        beside_tickets = chernoff.max_mean_active(mix, cap_kw, epsilon, active)
    if active > most:
        raise InputError(f"--active {active} alone breaks the cap. Give at most {most}.")

    fields: dict[str, Any] = {
        "max_active": most,
        "max_mean_active": most_mean,
        "method": method,
        "cap_kw": cap_kw,
        "epsilon": epsilon,
        "mean_kw": mix.mean_kw,
    }
    whose = f"For each of {controllers} controllers, under" if controllers > 1 else "Under"
    lines = [
        f"{whose} {cap_kw:g} kW with ε = {epsilon:g} ({method}), "
        f"at {mix.mean_kw:.3g} kW on average for each appliance:",
        f"  if each one asks: at most {most:,} may run",
        f"  if none asks: {most_mean:,.2f} may run on average",
    ]
    if offered is not None:
        unasked = (1 - q) * offered
        probability = min(beside_tickets / unasked, 1.0) if unasked else 1.0
        fields["start_probability"] = probability
        lines.append(f"  with q = {q:g} and {active:,} tickets: p = {probability:.4f}")
    if len(classes) > 1:
        effective = chernoff.effective_kw(list(classes.values()), mix, cap_kw, epsilon)
        fields["effective_kw"] = dict(zip(classes, effective.tolist(), strict=True))
        lines += [
            f"  a {name} counts as {kw:.3g} kW" for name, kw in fields["effective_kw"].items()
        ]
    if not levels:
        cycles = "These recordings" if traces else "Generated washers"
        lines.append(
            f"{cycles} are taken at random ages. Machines that start together heat together: "
            "for a cap that holds starts back, use `simulate peak`."
        )
    return Result(fields, lines)


def _appliances(text: str | None, traces: list[Path] | None) -> tuple[Levels, dict[str, Levels]]:
    """All of them together, and each class."""
    if text is not None and traces:
        raise InputError("--levels and --traces both describe the appliance. Give one of them.")
    if text is not None:
        return _parse_levels(text), {}
    cycles = load_cycles(traces) if traces else generated_cycles("washer", 24, seed=0)
    names = sorted({cycle.appliance for cycle in cycles})
    return _levels_of(cycles), {
        name: _levels_of([cycle for cycle in cycles if cycle.appliance == name]) for name in names
    }


def _levels_of(cycles: list[RecordedCycle]) -> Levels:
    minutes_kw = np.concatenate([cycle.minute_kw for cycle in cycles]).clip(0).round(3)
    kw, minutes = np.unique(minutes_kw, return_counts=True)
    return Levels.weighted(kw, minutes.astype(float))


def _parse_levels(text: str) -> Levels:
    example = "Write kW:weight pairs with a decimal point, like 1.5:1,0.5:2."
    pairs = [pair for pair in text.split(",") if pair.strip()]
    if len(pairs) > MAX_LEVELS:
        raise InputError(f"--levels has over {MAX_LEVELS:,} pairs. Merge levels that are close.")
    rows = []
    for pair in pairs:
        try:
            kw, weight = map(float, pair.split(":"))
        except ValueError:
            raise InputError(f'--levels: "{pair[:40]}" is not a pair. {example}') from None
        if not ((kw == 0 or 1e-4 <= kw <= 1e6) and 0 <= weight <= 1e15):
            raise InputError(
                f'--levels: "{pair[:40]}" is out of range. Give a power of 0 or from 0.0001 to '
                "1,000,000 kW, and a weight that is not negative."
            )
        rows.append((kw, weight))
    if not any(kw and weight for kw, weight in rows):
        raise InputError(f"--levels draws no power. {example}")
    return Levels.weighted(*np.array(rows).T)
