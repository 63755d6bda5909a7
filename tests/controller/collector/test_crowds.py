"""Each key's crowd. Home n counts in units of 16^n, so a sum in hexadecimal shows its homes."""

import random
from collections import Counter
from dataclasses import replace

import pytest

from gridflock_collector.sums import Sum
from gridflock_collector.tallies import TALLIES
from gridflock_controller.zones.levels import Period
from gridflock_controller.zones.load import kw_of
from gridflock_protocol.cap.reports import CYCLES, LEVELS_W, STARTS, cycle_counts
from gridflock_protocol.crowds import in_crowds
from gridflock_protocol.frequency.messages import EVENTS
from gridflock_protocol.load import LOAD
from gridflock_protocol.planning.cohorts import Battery, Charge, Cycle, Running, key_of
from gridflock_protocol.planning.messages import FLEET
from gridflock_protocol.regulation.messages import LEVELS

DAY_S = 86400


def any_cohort(rng):
    slack = rng.randrange(97)
    cohorts = [
        Charge.of(rng.uniform(0, 72000), rng.uniform(72000, 150000)),
        Cycle.of(rng.uniform(0, 20000), rng.random(), slack, rng.randint(0, slack)),
        Battery.of(rng.uniform(0, 30000), rng.random()),
        Running(rng.randrange(3)),
    ]
    return key_of(rng.choice(cohorts))


def any_of(*shapes):
    """A shape is a key with a {} for each of the ranges that follow it."""

    def draw(rng):
        shape, *ranges = rng.choice(shapes)
        return shape.format(*map(rng.choice, ranges))

    return draw


CLASS = ["washer", "dryer"]
ANY_KEY = {
    "load": any_of(("{}", LOAD.key_pattern.split("|"))),
    "regulation": any_of(("{}.{}", ["on", "off"], range(30)), ("{}.power_w", ["pumps", "heaters"])),
    "frequency_ready": any_of(("w{}", range(10)), ("{}", ["ready", "shed"])),
    "frequency_events": any_of(("1799971{}.{}", range(200, 216), ["plugs", "w", "t3"])),
    "fleet": any_cohort,
    "arrivals": any_cohort,
    "heat": any_of(("{}.{}", ["tank", "room"], ["usual_w", "stored_wh"])),
    "metered": any_of(("20833:{}:{}", ["measured", "verified"], range(96)), ("20833:homes",)),
    "starts": any_of(("{}.{}", CLASS, range(100))),
    "cycles": any_of(("{}.e{}", CLASS, range(60)), ("{}.{}.{}", CLASS, range(2), range(20))),
}


def homes_in(count):
    return len(f"{count:x}".replace("0", ""))


@pytest.mark.parametrize("tally", TALLIES, ids=lambda tally: tally.name)
def test_no_sum_of_fewer_than_five_homes_goes_up(tally):
    rng, sent = random.Random(tally.name), 0
    for _ in range(25):
        total = Sum(replace(tally, max_per_home=10**12), min_homes=5)
        for period in range(1, 4):
            for home in rng.sample(range(9), rng.randint(3, 9)):
                keys = [ANY_KEY[tally.name](rng) for _ in range(5)]
                # Saying 0 must not put a home into a key's crowd.
                counts = {key: 16**home * rng.choice([0, 1, 1, 1]) for key in keys}
                total.add(f"home-{home}", counts, 0)
            for part in total.close(period * tally.period_s, 0, 9):
                assert all(map(tally.accepts, part.counts))
                assert min(map(homes_in, part.counts.values()), default=5) >= 5
                assert part.min_homes == 5
                sent += len(part.counts)
    assert sent > 25


def levels_of(kind, **more):
    usual = {"loads": 1, "rated_w": 2000, "power_w": 1990, "baseline_w": 800, "storage_wh": 500}
    return {f"{kind}.{name}": value for name, value in usual.items()} | more


def test_one_heated_room_among_four_pumps_leaves_no_trace():
    def totals(stored_wh, cluster):
        total = Sum(LEVELS, min_homes=5)
        for home in "abcd":
            total.add(home, levels_of("pumps"), 0)
        total.add("e", levels_of("heaters", **{"heaters.stored_wh": stored_wh, cluster: 2000}), 0)
        return total.close(2, 0, 5)

    assert totals(-310, "on.17") == totals(455, "on.2")
    assert totals(455, "on.2")[0].counts == {}


def test_a_ladder_keeps_its_watts_and_its_crowded_rungs():
    rungs = [1, 2, 3, 4, 5] + [12] * 5 + [13] * 6 + [20, 22, 24, 26, 28]
    homes = [{f"on.{rung}": 1000} for rung in rungs] + [{"off.7": 1000}] * 4
    assert in_crowds(LEVELS, homes, 5) == {
        "on.3": 5000,
        "on.12": 5000,
        "on.13": 6000,
        "on.24": 5000,
    }
    assert in_crowds(LEVELS, homes, 1) == sum(map(Counter, homes), Counter())


def test_the_order_in_which_homes_speak_changes_nothing():
    rng = random.Random(4)
    homes = [{any_cohort(rng): rng.randint(1, 3) for _ in range(2)} for _ in range(80)]
    merged = in_crowds(FLEET, homes, 5)
    assert len(merged) > 15
    assert in_crowds(FLEET, rng.sample(homes, len(homes)), 5) == merged


def test_merged_vehicles_keep_their_power_and_nearly_their_energy():
    rng = random.Random(1)
    needs_h = [rng.uniform(0.5, 6) for _ in range(60)]
    homes = [{key_of(Charge.of(3600 * h, 3600 * rng.uniform(6, 14))): 74} for h in needs_h]
    merged = in_crowds(FLEET, homes, 5)
    kwh = sum(units / 10 * int(key.split(":")[1]) / 60 for key, units in merged.items())
    assert sum(merged.values()) == 60 * 74
    assert kwh == pytest.approx(7.4 * sum(needs_h), rel=0.02)


@pytest.mark.parametrize(
    ("homes", "expected"),
    [
        ({"interruptible": 4, "thermostatic": 1}, {"metered": 5}),
        ({"interruptible": 9, "thermostatic": 1}, {"interruptible": 10}),
        ({"metered": 5, "interruptible": 9, "deferrable": 2}, {"metered": 7, "interruptible": 9}),
        ({"deferrable": 9, "rate_controlled": 2}, {"deferrable": 9}),
        ({"deferrable": 2, "metered": 2}, {}),
    ],
)
def test_the_zones_load_stays_whole_where_a_crowd_allows_and_the_caps_stays_pure(homes, expected):
    each = [{role: 1} for role, count in homes.items() for _ in range(count)]
    assert in_crowds(LOAD, each, 5) == expected


def test_starts_wait_for_five_homes_and_go_up_at_their_mean_time_across_midnight():
    total, sent = Sum(STARTS, min_homes=5), []
    for number, (home, quarter) in enumerate(zip("abacde", [92, 94, 95, 1, 2, 4], strict=True)):
        total.add(home, {f"washer.{quarter}": 1}, 0)
        total.add(f"quiet-{number}", {}, 0)
        sent += [(t.start, t.counts) for t in total.close(900 * (number + 1), 0, 9) if t.counts]
    assert sent == [(0, {"washer.0": 6})]


def test_events_that_never_find_their_crowd_are_forgotten():
    total = Sum(STARTS, min_homes=2)
    total.add("a", {"dryer.3": 1}, 0)
    total.close(900, 0, 9)
    total.close(7.5 * DAY_S, 0, 9)
    total.add("b", {"dryer.3": 1}, 0)
    assert total.close(7.5 * DAY_S + 900, 0, 9)[0].counts == {}


def test_two_frequency_events_are_never_merged_and_a_late_home_is_waited_for():
    total = Sum(EVENTS, min_homes=5)
    for home in "abcdefg":
        total.add(home, {}, 0)
    for home, start in zip("abcde", [100, 100, 101, 101, 101], strict=True):
        total.add(home, {f"{start}.plugs": 1, "200.plugs": int(home in "ab")}, 0)
    sent = total.close(60, 0, 7)
    total.add("f", {"103.plugs": 1}, 0)
    for minute in range(2, 9):
        sent += total.close(60 * minute, 0, 7)
    assert [part.counts for part in sent if part.counts] == [{"101.plugs": 6}]


def test_merged_cycles_keep_their_heating_apart_and_their_energy():
    total = Sum(CYCLES, min_homes=5)
    heating_w = [1700 + 100 * n for n in range(7)] + [40 * n for n in range(1, 8)]
    for home, watts in enumerate(heating_w):
        total.add(str(home), cycle_counts("washer", [watts] * 3).counts, 0)
    [sent] = total.close(3600, 0, 14)
    parts = {LEVELS_W[int(key[9:])]: n for key, n in sent.counts.items() if ".0." in key}
    assert sum(n for watts, n in parts.items() if watts > 1500) == 7 * 3 * 20
    mean_w = sum(watts * n for watts, n in parts.items()) / sum(parts.values())
    assert mean_w == pytest.approx(sum(heating_w) / 14, rel=0.05)


@pytest.mark.parametrize(
    ("machines", "watts", "expected"),
    [(19, 350, {}), (20, 350, {"deferrable": 350}), (20, 0, {"deferrable": 0})],
)
def test_one_running_machine_shows_only_among_twenty_that_are_measured(machines, watts, expected):
    total = Sum(LOAD, min_homes=5)
    for home in range(30):
        total.add(str(home), {"deferrable": 0, "thermostatic": 0}, 0)
    for home in range(machines, 30):
        total.add(str(home), {"thermostatic": 0}, 0)
    total.add("0", {"deferrable": watts, "thermostatic": 2000}, 0)
    assert total.close(60, 0, 30)[0].counts == expected


@pytest.mark.parametrize(
    ("more", "heaters_w", "expected_kw"),
    [({}, 0, 0.35), ({"thermostatic": 0}, 0, None), ({"thermostatic": 0}, 2000, None)],
)
def test_load_that_stays_behind_is_not_taken_for_none(more, heaters_w, expected_kw):
    total, period = Sum(LOAD, min_homes=5), Period()
    for home in range(20):
        heater = {"thermostatic": heaters_w} if more and home < 4 else {}
        total.add(str(home), {"deferrable": 350 * (home == 9)} | heater, 0)
    period.add(*total.close(60, 0, 20))
    assert kw_of(period.total(LOAD, 60)) == expected_kw
    assert kw_of(period.total(LOAD, 60), "deferrable") == 0.35
