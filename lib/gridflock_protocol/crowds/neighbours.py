"""Which keys of each tally are neighbours."""

import math

from gridflock_protocol.cap import reports as cap
from gridflock_protocol.crowds.merging import Ladder, Point, Pool, Rule
from gridflock_protocol.frequency import messages as frequency
from gridflock_protocol.load import LOAD
from gridflock_protocol.messages import Tally
from gridflock_protocol.planning.cohorts import (
    SLOT_S,
    Battery,
    Charge,
    Cycle,
    cohort_of,
    family_of_arrival,
    key_of,
)
from gridflock_protocol.planning.messages import ARRIVALS, FLEET
from gridflock_protocol.planning.metering import METERED
from gridflock_protocol.regulation import messages as regulation

_Place = tuple[str, Point] | None
_WEEK_S = 7 * 86400.0
_TURN_PER_QUARTER = math.tau / cap.QUARTERS


def _rung(key: str) -> _Place:
    """Of a key that ends in its number, such as "on.12" or "w3"."""
    family = key.rstrip("0123456789")
    return None if family == key else (family, (float(key[len(family) :]),))


def _rung_at(family: str, point: Point) -> str:
    return f"{family}{round(point[0])}"


def _time_of_day(key: str) -> _Place:
    """On a circle, so that the quarters either side of midnight are neighbours."""
    appliance, quarter = key.split(".")
    angle = int(quarter) * _TURN_PER_QUARTER
    return appliance, (math.cos(angle), math.sin(angle))


def _time_of_day_at(appliance: str, point: Point) -> str:
    quarter = round(math.atan2(point[1], point[0]) / _TURN_PER_QUARTER)
    return f"{appliance}.{quarter % cap.QUARTERS}"


def _cycle_bin(key: str) -> _Place:
    """Powers are merged within one age only: when a machine heats is what the cap must know."""
    if ".e" in key:
        return _rung(key)
    age, _, level = key.rpartition(".")
    return (age, (cap.LEVELS_W[int(level)],)) if int(level) < len(cap.LEVELS_W) else None


def _cycle_bin_at(family: str, point: Point) -> str:
    if family.endswith(".e"):
        return _rung_at(family, point)
    levels = range(len(cap.LEVELS_W))
    return f"{family}.{min(levels, key=lambda level: abs(cap.LEVELS_W[level] - point[0]))}"


def _event_start(key: str) -> _Place:
    start, name = key.split(".")
    return name, (float(start),)


def _event_start_at(name: str, point: Point) -> str:
    return f"{round(point[0])}.{name}"


def _cohort(key: str) -> _Place:
    """Running load has none: merging a thin tail of slots would make a spike that is not there."""
    match cohort_of(key):
        case Charge(work_min, slack_min):
            return "charge", (work_min, slack_min)
        case Cycle(run_slots, front_tenths, slack, waited):
            return "cycle", (run_slots, front_tenths, slack - waited, waited)
        case Battery(full, level):
            return "battery", (full, level)
    return None


def _arrival(key: str) -> _Place:
    placed = _cohort(key)
    return placed and (f"{placed[0]} {family_of_arrival(key)}", placed[1])


def _arrival_at(family: str, point: Point) -> str:
    return _cohort_at(family.split()[0], point)


def _cohort_at(family: str, point: Point) -> str:
    if family == "charge":
        work_min, slack_min = point
        return key_of(Charge.of(60 * work_min, 60 * (work_min + slack_min)))
    if family == "cycle":
        run_slots, front_tenths, left, waited = point
        slack = round(left + waited)
        return key_of(Cycle.of(run_slots * SLOT_S, front_tenths / 10, slack, round(waited)))
    full, level = point
    return key_of(Battery.of(full * SLOT_S, level / full))


_RUNGS = Ladder(place=_rung, key_at=_rung_at)
_RULES: dict[str, Rule] = {
    # A cap steers by `deferrable`, and most machines are idle most of the time.
    LOAD.name: Pool(rest="metered", pure="deferrable", read_by_all="deferrable"),
    regulation.LEVELS.name: _RUNGS,
    frequency.READY.name: _RUNGS,
    # Homes' clocks differ by up to a minute, and plugs come back over several.
    frequency.EVENTS.name: Ladder(
        place=_event_start, key_at=_event_start_at, reach=60 / frequency.EVENT_STEP_S, gather_s=300
    ),
    cap.STARTS.name: Ladder(place=_time_of_day, key_at=_time_of_day_at, wait_s=_WEEK_S),
    # The smallest crowd would leave one mean power at each age, and no spread.
    cap.CYCLES.name: Ladder(place=_cycle_bin, key_at=_cycle_bin_at, wait_s=_WEEK_S, gather_s=86400),
    FLEET.name: Ladder(place=_cohort, key_at=_cohort_at),
    ARRIVALS.name: Ladder(place=_arrival, key_at=_arrival_at),
    METERED.name: _RUNGS,
}


def rule_of(tally: Tally) -> Rule:
    return _RULES.get(tally.name) or Rule()
