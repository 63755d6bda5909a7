"""A day's plan, with what the purchase's own scenarios of arrivals say about it."""

from collections.abc import Sequence

from gridflock_controller.services.figures import Chart, Figure, Line, Preview
from gridflock_controller.services.planning.policy.terms import Plan


def steps(plan: Plan, label: str, values: Sequence[float], factor: float = 1.0) -> Line:
    """A value for each market interval, drawn level across it."""
    edges = [(index + edge, value) for index, value in enumerate(values) for edge in (0, 1)]
    return Line.of(label, [(plan.start + n * plan.interval_s, factor * v) for n, v in edges])


def cost_figures(plan: Plan) -> dict[str, Figure]:
    money = plan.price_unit.partition("/")[0] if "/" in plan.price_unit else ""
    figures = {
        "energy": Figure("Bought", sum(plan.purchase_kwh), "kWh"),
        "cost": Figure("Cost", plan.cost(plan.purchase_kwh), money),
        "uncontrolled_energy": Figure("Drawn if left alone", sum(plan.uncontrolled_kwh), "kWh"),
        "uncontrolled_cost": Figure("Cost if left alone", plan.cost(plan.uncontrolled_kwh), money),
    }
    if plan.heat_kwh:
        figures["heat"] = Figure("Bought for tanks and rooms", plan.heat_kwh, "kWh")
    if plan.regulation_kw:
        figures["regulation"] = Figure("Regulation offered, at most", max(plan.regulation_kw), "kW")
        figures["regulation_income"] = Figure("Regulation earns", plan.regulation_income, money)
    return figures


def preview_plan(plan: Plan) -> Preview:
    energy_kwh, to_kw = sum(plan.purchase_kwh), 3600 / plan.interval_s
    risk = plan.imbalance_kwh / energy_kwh if energy_kwh else 0.0
    loads = [
        steps(plan, "Purchase", plan.purchase_kwh, to_kw),
        steps(plan, "Left alone", plan.uncontrolled_kwh, to_kw),
    ]
    offer = [steps(plan, "Set aside", plan.regulation_kw)]
    return Preview(
        message="No deadline is missed. Load moves between days, so compare costs over several.",
        figures={
            "risk": Figure("Left to settle in real time", risk, "%"),
            "mean_wait": Figure("Use is put off by", plan.mean_delay_s / 60, "min"),
            **cost_figures(plan),
        },
        charts=[
            Chart("Load, kW", loads),
            *([Chart("Regulation, kW", offer)] if plan.regulation_kw else []),
            Chart(f"Price, {plan.price_unit}", [steps(plan, "Price", plan.price)]),
        ],
    )
