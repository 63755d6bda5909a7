"""Simulate many days of a neighbourhood under a cap, and report how well the promise held."""

from typing import Annotated, Any, Literal

from gridflock_controller.services.cap.policy.decisions import CapPolicy
from gridflock_controller.services.cap.policy.terms import MAX_DELAY_S, Cap
from gridflock_controller.zones.demand import DAY_MIN, MAX_EXAMPLE_CYCLES, POWER_ERROR, RATE_ERROR
from gridflock_recordings.start_hours import read_start_hours
from gridflock_runtime.errors import InputError
from gridflock_runtime.units import parse_duration_s, parse_window_s
from gridflock_tools.commands._flags import StartHoursOption, TracesOption, within
from gridflock_tools.output import OutOption, Result, SeedOption, progress, write_csv, write_summary
from gridflock_tools.simulators.peak.outcome import power_rows, summarise
from gridflock_tools.simulators.peak.scenario import MORNING_PEAK, Neighbourhood, Scenario, unix_s
from gridflock_tools.simulators.peak.simulation import simulate
from gridflock_tools.simulators.traces import generated_cycles, load_cycles

MAX_HOMES = 100_000_000
MAX_RUNS = 10_000


def command(
    traces: TracesOption = None,
    start_hours: StartHoursOption = None,
    homes: Annotated[int, "Homes under the cap."] = 30_000,
    cycles_per_day: Annotated[float, "Starts in a home's day."] = 0.6,
    cap_fraction: Annotated[float, "The cap over the highest expected uncontrolled load."] = 0.8,
    cap_kw: Annotated[float | None, "The cap itself, instead."] = None,
    bucket_kwh: Annotated[
        float | None, "Make the cap the refill rate of a bucket of this size."
    ] = None,
    window: Annotated[str, "When the cap is in force."] = "07:45-09:15",
    epsilon: Annotated[float, "The chance of an overload to allow."] = 0.1,
    q: Annotated[float, "The share of starts that ask."] = 0.0,
    max_delay: Annotated[str, "The longest that a start may wait."] = "3h",
    slot: Annotated[str, "How often p(t) is sent."] = "1min",
    surge: Annotated[float, "The real start rate over the forecast."] = 1.0,
    forecast_error: Annotated[
        float, "The forecast's error to tell the policy, if over the daemon's 0.1."
    ] = 0.01,
    tallies: Annotated[bool, "Send the controller 15-minute totals of starts too."] = False,
    runs: Annotated[int, "Days to simulate."] = 400,
    policy: Annotated[Literal["default", "paper"], "Ours, or the published one."] = "default",
    seed: SeedOption = 0,
    out: OutOption = None,
) -> Result:
    within("--homes", homes, 1, MAX_HOMES)
    within("--cycles-per-day", cycles_per_day, 0.001, 10)
    within("--cap-fraction", cap_fraction, 0.001, 100)
    within("--cap-kw", 1 if cap_kw is None else cap_kw, 0.001, 1e8)
    within("--bucket-kwh", 1 if bucket_kwh is None else bucket_kwh, 0.001, 1e9)
    within("--epsilon", epsilon, 1e-6, 0.5)
    within("--q", q, 0, 1)
    within("--surge", surge, 0.01, 10)
    within("--forecast-error", forecast_error, 0, 1)
    within("--runs", runs, 1, MAX_RUNS)
    start_s, end_s = parse_window_s(window)
    max_delay_s, slot_s = parse_duration_s(max_delay), parse_duration_s(slot)
    if max_delay_s > MAX_DELAY_S:
        raise InputError(f"--max-delay {max_delay} is over a day. Give at most 24h.")
    if slot_s % 60 or not 60 <= slot_s <= 1800:
        raise InputError(f"--slot {slot} cannot be simulated. Give 1 to 30 whole minutes.")
    if homes * cycles_per_day > MAX_HOMES:
        raise InputError(f"that is over {MAX_HOMES:,} starts a day. Give fewer --homes.")

    cycles = load_cycles(traces) if traces else generated_cycles("washer", 12, seed=0)
    if len(cycles) > MAX_EXAMPLE_CYCLES:
        raise InputError(
            f"--traces holds {len(cycles):,} cycles, over the limit of {MAX_EXAMPLE_CYCLES:,}. "
            "Give a sample of the files."
        )
    place = Neighbourhood(
        [(cycle.appliance, cycle.minute_kw) for cycle in cycles],
        read_start_hours(start_hours) if start_hours else MORNING_PEAK,
        homes,
        cycles_per_day,
        max(forecast_error, RATE_ERROR),
        POWER_ERROR,
    )
    cap = Cap(
        cap_kw=min(cap_kw or cap_fraction * float(place.expected_kw.max()), 1e8),
        epsilon=epsilon,
        start=unix_s(start_s),
        end=unix_s(end_s),
        bucket_kwh=bucket_kwh,
        ask_probability=q,
        slot_s=slot_s,
        max_delay_s=max_delay_s,
        policy=policy,
    )
    scenario = Scenario(place, [cap], surge, tallies)
    if out:
        out.mkdir(parents=True, exist_ok=True)
    with progress(f"Simulating {runs} days") as advance:
        feasibility = CapPolicy(place.zone).checking(cap, unix_s(-60 * DAY_MIN))()
        days = simulate(scenario, runs, seed, advance)
    summary = summarise(scenario, days)
    summary |= {"feasible": feasibility.feasible, "lowest_cap_kw": feasibility.lowest_cap_kw}
    if out:
        from gridflock_tools.simulators.peak.report import write_report

        header = ["minute", "run", "uncontrolled_kw", "controlled_kw", "cap_kw"]
        write_csv(out / "power.csv", header, power_rows(scenario, days))
        write_summary(out, summary)
        write_report(out, scenario, days, summary, feasibility)
    lines = _describe(summary, window, len(cycles), list(place.zone.classes))
    lines += [] if feasibility.feasible else [feasibility.message]
    lines += [f"Wrote power.csv, summary.json and report.html in {out}"] if out else []
    return Result(summary, lines)


def _describe(summary: dict[str, Any], window: str, cycles: int, classes: list[str]) -> list[str]:
    breach = "bucket empty" if summary["bucket_kwh"] else "over the cap"
    demanded = summary["cap_used_where_demanded"]
    return [
        f"A cap of {summary['cap_kw']:,.1f} kW in {window}, ε = {summary['epsilon']:g}, "
        f"{summary['policy']} policy; {summary['runs']} days of {cycles} kinds of cycle "
        f"({', '.join(classes)}).",
        f"  {breach}: {summary['over_cap_share']:.1%} of window minutes "
        f"({summary['uncontrolled_over_cap_share']:.1%} with no control)",
        f"  worst minute: {summary['worst_minute_share']:.1%} of days at {summary['worst_minute']}",
        f"  cap used: {summary['cap_used']:.1%}"
        + ("" if demanded is None else f" ({demanded:.1%} while the free load would be over it)"),
        f"  highest mean load: {summary['rebound']:.2f} times the uncontrolled peak",
        f"  delay: {summary['mean_delay_min']:.2f} min over all starts, "
        f"{summary['max_delay_min']} min at most",
    ]
