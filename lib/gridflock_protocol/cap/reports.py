"""What homes add to the anonymous tallies from which the controller learns a zone."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence

from gridflock_protocol.cap.messages import ApplianceClass
from gridflock_protocol.messages import Counts, Tally

QUARTER_S = 900
QUARTERS = 96
#: Edges of the bins of a cycle's age. Heating comes early, so the first hour has narrow ones.
AGE_EDGES_MIN = (*range(0, 60, 3), *range(60, 301, 10))
LEVELS_W = (0, 100, *range(250, 3501, 250), 4500, 6000, 7500)
#: A minute counts as this many parts, shared between the two levels nearest to its power.
PARTS_PER_MINUTE = 20
ENERGY_STEP_WH = 200
ENERGY_STEPS = 50

_CLASS = "(washer|dishwasher|dryer)"

#: "washer.31": a start that a household wanted in that quarter of an hour of the UTC day.
STARTS = Tally("starts", period_s=QUARTER_S, key_pattern=_CLASS + r"\.[1-9]?\d", max_per_home=3)
#: "washer.e3": a cycle of about 3 steps of energy. "washer.4.9": time in age bin 4 at level 9.
CYCLES = Tally(
    "cycles",
    period_s=3600,
    key_pattern=_CLASS + r"\.(e[1-5]?\d|[1-4]?\d\.1?\d)",
    max_per_home=3 * 10 * PARTS_PER_MINUTE,
)
TALLIES = (STARTS, CYCLES)


def start_counts(appliance: ApplianceClass, wanted_at: float) -> Counts:
    """For every start, capped or not. `wanted_at` is the Unix time before any holding."""
    return STARTS.counts({f"{appliance}.{int(wanted_at // QUARTER_S) % QUARTERS}": 1})


def cycle_counts(appliance: ApplianceClass, minute_w: Sequence[float]) -> Counts:
    """For a finished cycle, from its mean power in each minute. It carries no time of day."""
    counts: Counter[str] = Counter()
    for age_min, measured_w in enumerate(minute_w[: AGE_EDGES_MIN[-1]]):
        watts = min(max(measured_w, 0.0), LEVELS_W[-1])
        above = min(bisect_right(LEVELS_W, watts), len(LEVELS_W) - 1)
        low_w, high_w = LEVELS_W[above - 1], LEVELS_W[above]
        parts_above = round(PARTS_PER_MINUTE * (watts - low_w) / (high_w - low_w))
        age = bisect_right(AGE_EDGES_MIN, age_min) - 1
        counts[f"{appliance}.{age}.{above}"] += parts_above
        counts[f"{appliance}.{age}.{above - 1}"] += PARTS_PER_MINUTE - parts_above
    steps = round(max(sum(minute_w), 0.0) / 60 / ENERGY_STEP_WH)
    counts[f"{appliance}.e{min(steps, ENERGY_STEPS)}"] = 1
    return CYCLES.counts(+counts)
