from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from gridflock_controller.services.planning.policy.forecast import (
    dated,
    expected_arrivals,
    heat_need_w,
)
from gridflock_controller.services.planning.policy.terms import PlanningSettings
from gridflock_protocol.crowds import in_crowds
from gridflock_protocol.messages import Total
from gridflock_protocol.planning.cohorts import cohort_of
from gridflock_protocol.planning.heat import Heat
from gridflock_protocol.planning.messages import ARRIVALS

#: Its days begin half a day before those of UTC.
ZONE = ZoneInfo("Pacific/Auckland")


def slot(day, hour=0):
    """Of January 2024, which begins on a Monday."""
    return int(datetime(2024, 1, day, hour, tzinfo=ZONE).timestamp()) // 900


def forecast(days_counted, first_day, **settings):
    arrivals = {
        slot(day, 11 if day % 7 in (6, 0) else 18): {"c:60:600": 30 if day % 7 in (6, 0) else 70}
        for day in range(1, 1 + days_counted)
    }
    counted, ahead = (
        range(slot(1), slot(1 + days_counted)),
        range(slot(first_day), slot(first_day + 2)),
    )
    found = expected_arrivals(arrivals, counted, ahead, ZONE, PlanningSettings(**settings))
    return {n / 4: pytest.approx(sum(counts.values())) for n, counts in enumerate(found) if counts}


def test_a_plan_that_runs_into_another_kind_of_day_expects_each_as_its_like():
    assert forecast(9, 12) == {18: 70, 24 + 11: 30}
    assert forecast(9, 14) == {11: 30, 24 + 18: 70}


def test_weekdays_stand_in_until_a_weekend_has_been_seen():
    assert forecast(3, 6) == {18: 70, 24 + 18: 70}


def test_a_log_is_split_too_until_a_day_has_been_counted(tmp_path):
    days = [(day, 11 if day > 5 else 18) for day in (1, 2, 3, 4, 5, 6, 6, 7, 7)]
    rows = [f"2024-01-0{day} {hour}:00,2024-01-0{day} 23:00,7.2" for day, hour in days]
    (tmp_path / "log.csv").write_text("\n".join(["start,end,kWh", *rows]))
    found = forecast(0, 12, vehicles=9, sessions=tmp_path / "log.csv")
    assert found == {18: 7 * 72, 24 + 11: 14 * 72}


def test_hot_water_is_expected_when_like_days_drew_it_at_the_size_of_the_fleet_now():
    def need_w(n):
        local = datetime.fromtimestamp(900 * n, ZONE)
        return 2400 * (local.hour == (10 if local.weekday() >= 5 else 7))

    counted = {n: {"tank.usual_w": 100, "tank.need_w": need_w(n)} for n in range(slot(1), slot(8))}
    found = heat_need_w("tank", Heat(200), counted, range(slot(12), slot(14)), ZONE)
    assert (found[7 * 4 + 1], found[31 * 4 + 1], found[34 * 4 + 1]) == (4800, 0, 4800)
    assert found.mean() == pytest.approx(200)


def test_arrivals_that_were_held_back_go_to_the_slots_in_which_they_waited():
    counts = {"s:4:5:8:0": 50, "c:60:600": 7000}
    total = Total(
        tally="arrivals", start=900 * 96, end=900 * 101, homes=9, counts=counts, min_homes=5
    )
    found = {(n, key[0]): units for n, key, units in dated(total, {"c3": 99, "s": 80})}
    assert found == pytest.approx({(n, "s"): 10 for n in range(96, 101)} | {(100, "c"): 7000})


def test_a_short_stay_is_never_averaged_with_a_night_and_a_crowd_keeps_its_energy():
    homes = [{f"c:{work}:{slack}": 70} for work in (30, 60, 90, 120, 150) for slack in (15, 720)]
    counts = in_crowds(ARRIVALS, homes[1:], 5)
    assert counts == {"c:90:720": 350}
    total = Total(tally="arrivals", start=0, end=900, homes=9, counts=counts, min_homes=5)
    found = [(cohort_of(key).work_min, units) for _, key, units in dated(total, {})]
    assert len({work for work, _ in found}) == 3
    assert sum(work * units for work, units in found) == pytest.approx(90 * 350, rel=0.03)
