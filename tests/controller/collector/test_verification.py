import json

from benchmarks.planning_verification import LOADS, error_rates
from gridflock_collector.meter_reports import MeterReports
from gridflock_collector.verification import judge, measured_and_baseline
from gridflock_hil.light.plug import SteppedClock
from gridflock_protocol.planning.metering import METERED, MeterDay, MeterReport

MONDAY = 20_003


def charging_at(slot, wh=1800):
    return [wh * (slot <= n < slot + 4) for n in range(96)]


def day(number=MONDAY, drawn_at=8, wh=1800, steered=True):
    drawn = charging_at(drawn_at, wh)
    return MeterDay(day=number, steered=steered, dispatched_wh=charging_at(8), appliances_wh=drawn)


def test_a_sub_meter_tells_whether_the_load_came_when_it_was_dispatched():
    assert judge(MeterReport(day=day(wh=1700))).followed is True
    assert judge(MeterReport(day=day(drawn_at=72))).followed is False


def test_a_whole_home_meter_seldom_errs_and_says_when_it_cannot_tell():
    assert max(error_rates(LOADS["wallbox"], homes=100).values()) <= 0.02
    assert error_rates([10] * 4, homes=20)["undecided"] == 1


def test_the_baseline_is_the_mean_of_ten_like_days_that_were_not_steered():
    weekdays = [MONDAY - 7 * week + n for week in (1, 2, 3) for n in range(5)]
    weekdays.sort(reverse=True)
    earlier = [day(n, wh=9000) for n in weekdays[:2]] + [day(MONDAY - 1, wh=9000, steered=False)]
    earlier += [day(n, 72, wh=100 * k, steered=False) for k, n in enumerate(weekdays[2:], 1)]
    _, baseline = measured_and_baseline(MeterReport(day=day(), earlier=earlier))
    assert baseline == charging_at(72, 550)


def test_each_home_hears_its_verdict_but_readings_go_up_only_in_a_crowd_and_once():
    told, counted, clock = {}, [], SteppedClock((MONDAY + 1) * 86_400.0)
    reports = MeterReports(clock, 3, told.__setitem__, lambda _, sent: counted.append(sent.counts))
    for home, drawn_at in (("a", 8), ("b", 72), ("a", 8), ("c", 8)):
        assert not counted
        reports.hear(home, MeterReport(day=day(drawn_at=drawn_at)))
        clock.seconds += 3600
        reports.tick()
    verdicts = {
        home: json.loads(text.partition(b" ")[2])["followed"] for home, text in told.items()
    }
    assert verdicts == {"a": True, "b": False, "c": True}
    assert [counts.get(f"{MONDAY}:verified:8") for counts in counted] == [1800, None, 1800]
    assert all(METERED.accepts(key) for counts in counted for key in counts)
