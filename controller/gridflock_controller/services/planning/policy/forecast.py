"""What is usual at each time of a weekday and of a weekend, by the zone's clock."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime, tzinfo
from functools import lru_cache

import numpy as np

from gridflock_controller.services.planning.policy.clusters import arrival_counts, logged_vehicles
from gridflock_controller.services.planning.policy.terms import Counts, PlanningSettings
from gridflock_controller.services.planning.policy.typical import typical_sessions
from gridflock_protocol.messages import Total
from gridflock_protocol.planning.cohorts import SLOT_S, Charge, cohort_of, family_of_arrival, key_of
from gridflock_protocol.planning.heat import Heat
from gridflock_protocol.planning.metering import DAY_SLOTS
from gridflock_recordings.prices import midnight_s
from gridflock_recordings.sessions import read_sessions
from gridflock_runtime.arrays import Floats

#: Ten weekdays and two weekends.
LEARNING_DAYS = 14
#: Of a crowd of vehicles, a third need this share more than the mean, and a third as much less.
_SPREAD = 0.6
_MOST_SPREAD_GROUPS = 8
#: 11 kW. A key with more than two crowds of those is one that many homes truly share.
_MOST_VEHICLE_UNITS = 110
#: Whether it is a weekend, and the quarter of an hour of the clock.
Time = tuple[bool, int]


def time_of(slot: int, zone: tzinfo) -> Time:
    moment = datetime.fromtimestamp(slot * SLOT_S, zone)
    return moment.weekday() >= 5, (moment.hour * 3600 + moment.minute * 60) // SLOT_S


def _like(time: Time, seen: Mapping[Time, object]) -> Time:
    """The other kind of day stands in for one that has not been seen."""
    return time if time in seen else (not time[0], time[1])


@lru_cache(maxsize=16)
def _assumed(settings: PlanningSettings, zone: tzinfo) -> dict[Time, Counts]:
    if not settings.vehicles:
        return {}
    log = read_sessions(settings.sessions, zone) if settings.sessions else typical_sessions()
    ordinary_day_s, rate_kw = midnight_s(date(2024, 1, 15), zone), settings.charger_power / 1000
    days = [(False, log, 1.0)]
    if settings.sessions and 0 < log.weekend.sum() < len(log):
        parts = (False, log.select(~log.weekend), 5), (True, log.select(log.weekend), 2)
        days = [(weekend, part, 7 / n * len(part) / len(log)) for weekend, part, n in parts]
    found: dict[Time, Counts] = {}
    for weekend, part, busyness in days:
        vehicles = logged_vehicles(
            part, settings.vehicles * busyness, rate_kw, ordinary_day_s, zone
        )
        found |= {(weekend, n): c for n, c in enumerate(arrival_counts(vehicles, DAY_SLOTS))}
    return found


def expected_arrivals(
    arrivals: Mapping[int, Counts],
    counted: range,
    ahead: range,
    zone: tzinfo,
    settings: PlanningSettings,
) -> list[Counts]:
    """For each slot ahead, the mean of the slots like it among those counted."""
    usual: Mapping[Time, Counts]
    if len(counted) < DAY_SLOTS:
        usual = _assumed(settings, zone)
    else:
        times = [time_of(slot, zone) for slot in counted]
        days = Counter(times)
        usual = means = {time: defaultdict[str, float](float) for time in days}
        for slot, time in zip(counted, times, strict=True):
            for key, units in arrivals.get(slot, {}).items():
                means[time][key] += units / days[time]
    return [usual.get(_like(time_of(slot, zone), usual), {}) for slot in ahead]


def dated(total: Total, last_came: Mapping[str, int]) -> Iterator[tuple[int, str, float]]:
    """The slots in which a total's arrivals are likely to have come, with the keys and the units.

    A collector holds each family back until it is a crowd, so all but the last slot together
    had one home too few. `last_came` has the slot of each family's last total.
    """
    last = round(total.end / SLOT_S) - 1
    oldest = min(max(round(total.start / SLOT_S), last - DAY_SLOTS), last)
    keys = Counter(map(family_of_arrival, total.counts))
    for key, units in total.counts.items():
        family = family_of_arrival(key)
        # With several families, the total's start is that of the one that has waited longest.
        first = oldest if len(keys) == 1 else max(oldest, min(last_came.get(family, 0) + 1, last))
        crowd = total.min_homes
        held = (crowd - 1) / crowd / keys[family] if crowd > 1 else 1 - 1 / (last - first + 1)
        held *= first < last
        is_merged = crowd > 1 and units < 2 * crowd * _MOST_VEHICLE_UNITS
        alike = _unmerged(key, keys[family]) if is_merged else [key]
        for like in alike:
            yield last, like, units / len(alike) * (1 - held)
            for slot in range(first, last):
                yield slot, like, units / len(alike) * held / (last - first)


def _unmerged(key: str, groups: int) -> list[str]:
    """A crowd's mean vehicle fits into the cheapest hour better than its vehicles do.

    So its need is spread out again, by less the more groups its family was cut into.
    """
    if not isinstance(cohort := cohort_of(key), Charge) or groups > _MOST_SPREAD_GROUPS:
        return [key]
    spread, slack_s = _SPREAD / groups**0.5, 60 * cohort.slack_min
    works_s = (60 * cohort.work_min * (1 + side * spread) for side in (-1, 0, 1))
    return [key_of(Charge.of(work_s, work_s + slack_s)) for work_s in works_s]


def heat_need_w(
    kind: str, now: Heat, counted: Mapping[int, Counts], ahead: Sequence[int], zone: tzinfo
) -> Floats:
    """The last day's mean, which follows the weather and the fleet, in the shape of like days."""
    sums: defaultdict[Time, Floats] = defaultdict(lambda: np.zeros(2))
    for slot, counts in counted.items():
        if (then := Heat.of(counts, kind)).usual_w:
            sums[time_of(slot, zone)] += then.need_w, then.usual_w
    usual = {time: need_w / usual_w for time, (need_w, usual_w) in sums.items()}
    shape = np.array([usual.get(_like(time_of(slot, zone), usual), 1.0) for slot in ahead])
    # One slot's need is a small difference of large numbers, and its errors undo each other.
    smoothed = np.convolve(np.pad(shape, 1, "edge"), [0.25, 0.5, 0.25], "valid").clip(0)
    kept = max(shape.sum(), 0.0) / (smoothed.sum() or 1.0)
    return np.asarray(now.usual_w * smoothed * kept)
