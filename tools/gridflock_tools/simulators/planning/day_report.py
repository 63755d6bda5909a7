"""A day's plan as lines for a person, as plan.csv and as a report."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from gridflock_recordings.cells import quoted
from gridflock_tools.output import write_csv
from gridflock_tools.report import BLUE, GREEN, GREY, ORANGE, RED, Report
from gridflock_tools.simulators.planning.day import DayPlan


def write_plan(plan: DayPlan, folder: Path) -> None:
    starts = [f"{start}Z" for start in plan.intervals.starts_s.astype("datetime64[s]")]
    purchase = plan.purchase
    rows = zip(starts, plan.intervals.price.tolist(), _tidy(purchase.purchase_kwh), strict=True)
    write_csv(folder / "plan.csv", ["start_utc", "price", "purchase_kwh"], rows)
    regulation_kw = purchase.regulation_kwh / plan.interval_h
    columns = purchase.load_kwh, purchase.uncontrolled_kwh, regulation_kw
    header = ["start_utc", "expected_kwh", "uncontrolled_kwh", "regulation_kw"]
    write_csv(folder / "load.csv", header, zip(starts, *map(_tidy, columns), strict=True))
    _report(plan).write(folder)


def _tidy(values: np.ndarray) -> list[float]:
    return [round(value, 4) + 0.0 for value in values.tolist()]


def _figures(plan: DayPlan) -> dict[str, str]:
    def money(amount: float) -> str:
        return f"{amount:,.2f} {plan.prices.currency}".strip()

    purchase = plan.purchase
    saving = purchase.uncontrolled_cost - purchase.cost
    comparable = purchase.cost >= 0 and purchase.uncontrolled_cost > 0
    share = f" ({saving / purchase.uncontrolled_cost:.1%})" if comparable else ""
    figures = {
        "Purchase": f"{purchase.purchase_kwh.sum():,.0f} kWh",
        "Expected cost": money(purchase.cost),
        "Cost with no control": money(purchase.uncontrolled_cost),
        "Saving": money(saving) + share,
        "Highest purchase": f"{purchase.purchase_kwh.max() / plan.interval_h:,.0f} kW",
        "Peak with no control": f"{purchase.uncontrolled_kwh.max() / plan.interval_h:,.0f} kW",
    }
    if purchase.regulation_income:
        figures["Regulation income, in the cost"] = money(purchase.regulation_income)
    return figures


def _notes(plan: DayPlan) -> list[str]:
    prices, intervals, fleet = plan.prices, plan.intervals, plan.fleet
    after_h = (len(intervals.price) - intervals.day_intervals) * plan.interval_h
    notes = [
        f"{plan.day} in {prices.zone} has {intervals.day_intervals} intervals of "
        f"{intervals.interval_s // 60} minutes. The plan runs {after_h:g} h into the next day.",
        f"Prices: {quoted(prices.name)}, in {prices.unit}."
        if prices.unit
        else f"Prices: {quoted(prices.name)}. The file gives no unit, so they count as per kWh; "
        "if they are not, give --price-unit.",
    ]
    if plan.after_plan_kwh >= 0.5:
        notes.append(
            f"Vehicles that come late need {plan.after_plan_kwh:,.0f} kWh more after the plan "
            "ends. That is not in the purchase."
        )
    if plan.purchase.over_cap_kwh >= 0.5:
        notes.append(
            f"The caps cannot be kept: deadlines force {plan.purchase.over_cap_kwh:,.0f} kWh over "
            "them. Raise the caps, or plan for fewer vehicles."
        )
    if fleet.vehicles:
        notes.append(
            f"{fleet.vehicles:,} vehicles in {plan.clusters:,} clusters, fitted from "
            f"{len(fleet.sessions):,} sessions."
        )
    return notes


def _unused(plan: DayPlan) -> list[tuple[str, str, str]]:
    return [
        (reason, f"{len(lines):,}", ", ".join(map(str, lines[:5])) + ", …" * (len(lines) > 5))
        for reason, lines in plan.fleet.sessions.unused.items()
    ]


def describe(plan: DayPlan) -> list[str]:
    return [
        *_notes(plan),
        *(f"Rows not used, {why}: {count} (line {lines})" for why, count, lines in _unused(plan)),
        "",
        *(f"{label + ':':<32}{value}" for label, value in _figures(plan).items()),
    ]


def _report(plan: DayPlan) -> Report:
    purchase, hours = plan.purchase, plan.interval_h
    edges = np.arange(len(plan.intervals.price) + 1) * hours
    clock_s = plan.intervals.clock_s(plan.prices.zone)
    ticks = np.flatnonzero((clock_s % 10_800 == 0) & (np.diff(clock_s, prepend=-1) != 0))
    clock = f"Time in {plan.prices.zone}"

    def steps(axes: Axes, values: np.ndarray, **style: object) -> None:
        axes.stairs(values, edges, **{"baseline": None, "linewidth": 1.8, **style})  # type: ignore[arg-type]
        axes.set_xticks(edges[ticks], [f"{second // 3600:02}:00" for second in clock_s[ticks]])
        axes.set_xlim(0, edges[-1])
        axes.axvline(plan.intervals.day_intervals * hours, color=GREY, linewidth=0.8)
        axes.ticklabel_format(axis="y", style="plain", useOffset=False)

    report = Report(f"Purchase plan for {plan.day}")
    report.figures(_figures(plan))
    report.text(*_notes(plan))
    with report.plot("Prices", clock, plan.prices.unit or "Price", 2.6) as axes:
        steps(axes, plan.intervals.price, color=BLUE)
    with report.plot("Purchase and load", clock, "kW") as axes:
        bought = purchase.purchase_kwh / hours
        steps(axes, bought, label="Purchase", color=BLUE, fill=True, alpha=0.3, baseline=0)
        steps(axes, purchase.load_kwh / hours, label="Expected load", color=BLUE)
        steps(axes, purchase.uncontrolled_kwh / hours, label="With no control", color=ORANGE)
        if plan.base_kwh.any():
            steps(axes, plan.base_kwh / hours, label="Base load", color=GREY)
        if (capped := np.isfinite(plan.cap_kwh)).any():
            steps(axes, np.where(capped, plan.cap_kwh / hours, np.nan), label="Cap", color=RED)
    money = plan.prices.currency or "Price × kWh"
    with report.plot("Cost of energy so far", clock, money, 2.8) as axes:
        price = plan.intervals.price / plan.prices.kwh_in_unit
        steps(axes, np.cumsum(purchase.load_kwh * price), label="Planned", color=BLUE)
        alone = np.cumsum(purchase.uncontrolled_kwh * price)
        steps(axes, alone, label="With no control", color=ORANGE)
    if purchase.regulation_income:
        with report.plot("Regulation capacity offered", clock, "kW, up and down", 2.6) as axes:
            steps(axes, purchase.regulation_kwh / hours, color=GREEN)
    if plan.errors:
        report.heading("What the number of clusters costs")
        report.text(
            "Each row is compared with giving every logged session its own cheapest schedule. "
            "The cost error is a share of the energy's value at the mean price. The load error "
            "sums the absolute differences of all intervals, over the total energy."
        )
        rows = []
        for error in plan.errors:
            used = " (used)" if error.clusters == plan.clusters else ""
            rows.append((f"{error.clusters:,}{used}", f"{error.cost:+z.2%}", f"{error.load:.1%}"))
        report.table(["Clusters", "Cost error", "Load error"], rows)
    if unused := _unused(plan):
        report.heading("Rows of the charging log that were not used")
        report.table(["Reason", "Rows", "Lines"], unused)
    return report
