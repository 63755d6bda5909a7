"""A cap on 30,000 homes with q = 0, on days that are not as the policy's forecast says."""

from collections.abc import Iterator
from pathlib import Path

from gridflock_controller.services.cap.policy.terms import Cap
from gridflock_controller.zones.demand import POWER_ERROR, RATE_ERROR, Prior, cautious_prior
from gridflock_recordings.start_hours import read_start_hours
from gridflock_runtime.units import parse_window_s
from gridflock_tools.simulators.peak.outcome import summarise
from gridflock_tools.simulators.peak.scenario import MORNING_PEAK, Neighbourhood, Scenario, unix_s
from gridflock_tools.simulators.peak.simulation import simulate
from gridflock_tools.simulators.traces import generated_cycles, load_cycles

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
HOMES, RUNS = 30_000, 40
MOST_OVER, LEAST_USED = 0.1, 0.86
_RECORDED = {"washer": "washingmachine", "dishwasher": "dishwasher", "dryer": "laundrydryer"}


def _place(*kinds: str, recorded: bool = True) -> Neighbourhood:
    if recorded and DATA.is_dir():
        files = [
            f for kind in kinds for f in sorted(DATA.glob(f"appliances/*_{_RECORDED[kind]}_*"))
        ]
        cycles = load_cycles(files)
        hours = read_start_hours(DATA / "usage/refit_washer_start_hour_share_by_house.csv")
    else:
        cycles = [cycle for kind in kinds for cycle in generated_cycles(kind, 8, int(recorded))]
        hours = MORNING_PEAK
    by_minute = [(cycle.appliance, cycle.minute_kw) for cycle in cycles]
    return Neighbourhood(by_minute, hours, HOMES, 0.6, RATE_ERROR, POWER_ERROR)


def _scenario(
    place: Neighbourhood,
    surge: float,
    window: str = "07:45-09:15",
    fraction: float = 0.8,
    told: Prior | None = None,
) -> Scenario:
    start, end = map(unix_s, parse_window_s(window))
    cap_kw = fraction * float(place.expected_kw.max())
    cap = Cap(cap_kw=cap_kw, start=start, end=end, ask_probability=0)
    return Scenario(place, [cap], surge, told=told)


def _cases() -> Iterator[tuple[str, Scenario]]:
    washers, others = _place("washer"), _place("washer", recorded=False)
    mixed = _place(*_RECORDED)
    for surge in (0.85, 0.95, 1.0, 1.05, 1.1, 1.25):
        yield f"washers --surge {surge:g}", _scenario(washers, surge)
    evening = "--window 18:00-20:00 --cap-fraction 0.45"
    for surge in (0.85, 1.25):
        yield f"other washers and hours --surge {surge:g}", _scenario(others, surge)
        yield (
            f"three classes --surge {surge:g} {evening}",
            _scenario(mixed, surge, "18:00-20:00", 0.45),
        )
    shares, starts = washers.start_shares, HOMES * washers.cycles_per_day
    wrong = Prior.from_cycles(others.cycles, shares, starts)
    yield "washers --surge 1.1, told of other machines", _scenario(washers, 1.1, told=wrong)
    yield "three classes, told nothing", _scenario(mixed, 1.0, told=cautious_prior(HOMES))


def rows() -> list[dict[str, str | float | bool]]:
    """The last two cases are beyond the targets' range, and are held to them all the same."""
    found: list[dict[str, str | float | bool]] = []
    for world, scenario in _cases():
        summary = summarise(scenario, simulate(scenario, RUNS, seed=0))
        names = "over_cap_share", "cap_used", "cap_used_where_demanded", "rebound", "mean_delay_min"
        figures = {
            name: round(float(summary[name]), 3) for name in names if summary[name] is not None
        }
        used = figures.get("cap_used_where_demanded", 1.0)
        met = figures["over_cap_share"] <= MOST_OVER and used >= LEAST_USED
        found.append({"world": world, **figures, "met": met})
    return found
