"""See and steer the running controller's daily plans."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

from gridflock_tools.commands._controller import Zone
from gridflock_tools.output import OutOption, Result, write_csv, write_summary


def status(zone: Zone) -> Result:
    """Show which days are planned, and what the fleet was last told."""
    found = zone.api.get(f"{zone.path}/planning")
    lines = [
        f"Planned: {', '.join(found['planned_days']) or 'no day'}.",
        f"Homes counted: {found['homes']:,}, and {found.get('heating_homes', 0):,} with heaters.",
        *(f"Cannot plan {day}: {problem}" for day, problem in found["problems"].items()),
    ]
    if not found["has_prices"]:
        lines.append("The zone has no prices: see [zones.ZONE.planning.prices] in the manual.")
    if found["released"]:
        lines.append("Dispatch is released. Start it again with `gridflock planning resume`.")
    if last := found["last_dispatch"]:
        lines.append(
            f"From {last['start'][11:16]}: {last['dispatched_kw']:,.1f} kW dispatched, "
            f"{last['purchase_kw']:,.1f} kW bought."
        )
        if last["fallback_reason"]:
            lines.append(f"That was by earliest deadline, because {last['fallback_reason']}.")
    return Result(found, lines)


def show(
    zone: Zone,
    day: Annotated[datetime | None, "Else the latest planned."] = None,
    plan_now: Annotated[bool, "Read the prices and plan the day first."] = False,
    out: OutOption = None,
) -> Result:
    """Show a day's purchase, or plan it afresh."""
    planned = zone.api.get(f"{zone.path}/planning")["planned_days"]
    latest = planned[-1] if planned else zone.now.date()
    path = f"{zone.path}/planning/plans/{day.date() if day else latest}"
    plan = zone.api.post(path) if plan_now else zone.api.get(path)
    offers = any(row.get("regulation_kw") for row in plan["intervals"])
    if out:
        header = ["start_utc", "price", "purchase_kwh", *["regulation_kw"] * offers]
        write_csv(out / "plan.csv", header, ([row[n] for n in header] for row in plan["intervals"]))
        write_summary(out, {name: value for name, value in plan.items() if name != "intervals"})
    currency = plan["price_unit"].partition("/")[0]
    lines = [f"{'Start':<16}{plan['price_unit'] or 'Price':>12}{'kWh':>14}"]
    lines[0] += f"{'Regulation kW':>16}" * offers
    lines += [
        f"{zone.clock(row['start_utc'])}{row['price']:>12,.2f}{row['purchase_kwh']:>14,.1f}"
        + (f"{row['regulation_kw']:>16,.1f}" if offers else "")
        for row in plan["intervals"]
    ]
    lines.append(f"{plan['energy_kwh']:,.1f} kWh for {plan['cost']:,.2f} {currency}".strip())
    if plan.get("heat_kwh"):
        lines.append(f"{plan['heat_kwh']:,.1f} kWh of that is for tanks and heated rooms.")
    if offers:
        lines.append(f"Regulation earns {plan['regulation_income']:,.2f} {currency}".strip())
    return Result(plan, lines)


def resume(zone: Zone) -> Result:
    """Dispatch again after a release."""
    found = zone.api.post(f"{zone.path}/planning/resume")
    return Result(found, ["The fleet follows the plan again within a minute."])


def settlement(
    zone: Zone,
    day: Annotated[datetime, "The first day."],
    until: Annotated[datetime | None, "The last, if there are more."] = None,
    out: Annotated[Path, "DIR", "Folder for the CSV."] = Path(),
) -> Result:
    """Write what was bought, dispatched and measured, beside the baseline, as settlement.csv."""
    path = f"{zone.path}/planning/settlement"
    rows = zone.api.get(path, first=str(day.date()), last=str((until or day).date()))
    write_csv(out / "settlement.csv", list(rows[0]), (row.values() for row in rows))
    energies = [name for name in rows[0] if name.endswith("_kwh")]
    totals = {name: round(sum(row[name] or 0.0 for row in rows), 3) for name in energies}
    unread = sum(not row["homes"] for row in rows)
    lines = [f"{name[:-4].capitalize() + ':':<12}{kwh:>14,.3f} kWh" for name, kwh in totals.items()]
    lines.append(f"{len(rows)} rows in {out / 'settlement.csv'}; {unread} have no readings yet.")
    return Result({**totals, "rows": len(rows), "rows_without_readings": unread}, lines)
