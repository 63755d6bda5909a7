import math

import pytest

from gridflock_gateway.loads.cycles import CycleDetector, find_cycles

MINUTE = 60


def tumbling(minutes):
    return [(15, 150), (5, 4)] * (3 * minutes)


# 72 minutes: 500 Wh of heating, 40 Wh of spinning and 51 minutes of tumbling at 113.5 W.
HEAT, SPIN = (15 * MINUTE, 2000), (6 * MINUTE, 400)
WASH = [*tumbling(5), HEAT, *tumbling(46), SPIN]
WASH_S, WASH_WH = 72 * MINUTE, 500 + 40 + 113.5 * 51 / 60
HOUR_OFF = (3600, 0)


def readings(*steps, every_s=5, idle_w=0):
    """With `every_s=None`, a reading only when the power changes."""
    rows, time_s = [], 0
    for seconds, watts in steps:
        for offset_s in range(0, seconds, every_s or seconds):
            rows.append((time_s + offset_s, max(watts, idle_w)))
        time_s += seconds
    return [*rows, (time_s, rows[-1][1])]


def assert_is_the_wash(cycle, start_s=3600, longer_s=0):
    assert cycle.start_s == start_s
    assert cycle.duration_s == WASH_S + longer_s
    assert cycle.energy_wh == pytest.approx(WASH_WH, rel=0.02)
    assert sum(cycle.minute_w) / 60 == pytest.approx(cycle.energy_wh)


@pytest.mark.parametrize("idle_w", [0, 2, 8, 20])
def test_standby_power_is_no_part_of_a_cycle(idle_w):
    (cycle,) = find_cycles(readings(HOUR_OFF, *WASH, HOUR_OFF, idle_w=idle_w))
    assert_is_the_wash(cycle)


@pytest.mark.parametrize("minutes", [5, 15, 28])
def test_soaking_pause_does_not_split_a_cycle(minutes):
    steps = [*tumbling(5), HEAT, (minutes * MINUTE, 3), *tumbling(46), SPIN]
    (cycle,) = find_cycles(readings(HOUR_OFF, *steps, HOUR_OFF))
    assert_is_the_wash(cycle, longer_s=minutes * MINUTE)


@pytest.mark.parametrize("period_s", [60, 120, 300, 600])
def test_anti_crease_tumbling_neither_lengthens_a_cycle_nor_makes_one(period_s):
    creasing = [(period_s - 10, 3), (10, 160)] * (5400 // period_s)
    (cycle,) = find_cycles(readings(HOUR_OFF, *WASH, *creasing, HOUR_OFF))
    assert_is_the_wash(cycle)


@pytest.mark.parametrize("between", [[(15 * MINUTE, 2)], [(80, 3), (10, 160)] * 30 + [(180, 0)]])
def test_second_load_is_a_second_cycle(between):
    first, second = find_cycles(readings(HOUR_OFF, *WASH, *between, *WASH, HOUR_OFF))
    assert_is_the_wash(first)
    assert_is_the_wash(second, start_s=3600 + WASH_S + sum(seconds for seconds, _ in between))


def test_plug_that_reports_only_changes_gives_the_same_cycle():
    (cycle,) = find_cycles(readings(HOUR_OFF, *WASH, HOUR_OFF, every_s=None))
    assert_is_the_wash(cycle)


def test_long_silence_at_steady_power_counts_as_that_power():
    rows = readings(HOUR_OFF, (70 * MINUTE, 2000), HOUR_OFF)
    (cycle,) = find_cycles(row for row in rows if not 4200 < row[0] < 7200)
    assert cycle.energy_wh == pytest.approx(2000 * 70 / 60)


def test_logger_that_fails_during_heating_invents_no_energy():
    rows = readings(HOUR_OFF, *WASH, HOUR_OFF)
    (cycle,) = find_cycles(row for row in rows if not 4500 < row[0] < 9000)
    assert cycle.energy_wh == pytest.approx(2000 / 6 + 113.5 / 12, rel=0.02)


@pytest.mark.parametrize("spike_w", [3000, 10_000])
def test_single_spikes_change_nothing(spike_w):
    clean = readings(HOUR_OFF, *WASH, HOUR_OFF)
    spiked = {600, 3500, 6000, 8000, 10_000}
    (cycle,) = find_cycles((t, spike_w if t in spiked else watts) for t, watts in clean)
    assert_is_the_wash(cycle)


def test_unavailable_plug_does_not_split_a_cycle():
    rows = readings(HOUR_OFF, *WASH, HOUR_OFF)
    (cycle,) = find_cycles((t, math.nan if 4000 < t < 4300 else watts) for t, watts in rows)
    assert_is_the_wash(cycle)


def test_cycle_cut_by_either_end_of_a_recording_is_kept():
    rows = readings(*WASH)
    (head,), (tail,) = find_cycles(rows[:241]), find_cycles(rows[240:])
    assert (head.duration_s, tail.duration_s) == (1200, WASH_S - 1200)
    assert head.energy_wh + tail.energy_wh == pytest.approx(WASH_WH)


@pytest.mark.parametrize(
    "steps",
    [[(86_400, 6)], [HOUR_OFF, (40, 80), HOUR_OFF], [(2700, 0), (900, 140)] * 8],
    ids=["standby", "a drain pump", "a fridge"],
)
def test_day_without_a_programme_has_no_cycle(steps):
    assert find_cycles(readings(*steps, every_s=20)) == []


def test_cycle_runs_through_a_soak_and_ends_with_no_further_reading():
    detector = CycleDetector()
    for time_s, watts in readings(*WASH, (5, 0)):
        assert detector.add(time_s, watts) is None
    assert detector.tick(WASH_S + 1500) is None
    assert detector.running and not detector.drawing
    assert_is_the_wash(detector.tick(WASH_S + 2000), start_s=0)
    assert not detector.running


def test_time_on_hold_is_no_part_of_the_cycle():
    detector, rows = CycleDetector(), readings(*WASH)
    for time_s, watts in rows[:3]:
        detector.add(time_s, watts)
    detector.pause(10)
    assert detector.tick(7000) is None
    detector.resume(7210)
    for time_s, watts in rows[2:]:
        detector.add(time_s + 7200, watts)
    cycle = detector.finish()
    assert_is_the_wash(cycle, start_s=0)
    assert cycle.held_s == 7200
