"""The zone's load when collectors die, lose their homes, or have too few."""

import logging

from gridflock_controller.zones.load import kw_of
from gridflock_protocol.load import LOAD
from gridflock_protocol.uplink import Batch, Withheld
from tests.support.clock import ManualClock
from tests.support.zone import running_zone

NOW = 1_800_000_000.0


async def minutes(bench, count, *collectors, **more):
    """Each collector is its kW, or its reason for sending none."""
    for _ in range(count):
        await bench.pass_s(60)
        for said in collectors:
            if isinstance(said, str):
                bench.zone.on_batch(Batch(withheld=Withheld(end=bench.zone.clock.now(), why=said)))
            else:
                bench.total(LOAD, {"metered": 1000 * said} if said else {}, **more)


async def recorded(bench, series="load_kw"):
    await bench.pass_s(10)
    points = await bench.zone.history.read(f"zone.{series}", 0, 2 * NOW)
    return [((time - NOW) / 60, value) for time, value in points]


def load_kw(bench):
    return kw_of(bench.zone.level(LOAD))


async def test_a_dead_collectors_load_ages_lapses_and_is_recorded_once(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    async with running_zone(tmp_path, ManualClock(NOW), {}) as bench:
        await minutes(bench, 2, 146)
        await minutes(bench, 2)
        assert (load_kw(bench), bench.zone.load.age_s(), bench.alarms()) == (146, 120, {})
        await minutes(bench, 2)
        assert (load_kw(bench), bench.zone.load.age_s()) == (None, 240)
        assert bench.alarms()["collector_silent"].severity == "critical"
        await minutes(bench, 10)
        await minutes(bench, 1, 47)
        assert (load_kw(bench), bench.alarms()) == (47, {})
        assert await recorded(bench) == [(1, 146), (2, 146), (17, 47)]
    said = [record.getMessage() for record in caplog.records if "alarm" in record.getMessage()]
    assert len(said) == 2 and said[1].endswith("collector_silent is over")


async def test_one_dead_collector_of_two_is_missed_across_a_restart_until_a_recount(tmp_path):
    clock = ManualClock(NOW)
    async with running_zone(tmp_path, clock, {}) as bench:
        await minutes(bench, 1, 100, 46)
        await minutes(bench, 4, 100)
        assert (load_kw(bench), kw_of(bench.zone.load.heard())) == (None, 100)
        assert (
            "1 of the zone's 2 collectors for 4 min" in bench.alarms()["collector_silent"].message
        )
    async with running_zone(tmp_path, clock, {}) as bench:
        await minutes(bench, 1, 100)
        assert (load_kw(bench), bench.zone.load.age_s(), bench.alarms()) == (None, 300, {})
        await minutes(bench, 3, 100)
        assert list(bench.alarms()) == ["collector_silent"]
        assert await recorded(bench) == [(1, 146)]
        assert (6, 100) in await recorded(bench, "partial_load_kw")
        bench.zone.load.recount()
        assert (load_kw(bench), bench.alarms()) == (100, {})


async def test_a_collector_that_was_there_briefly_is_missed_for_an_hour(tmp_path):
    async with running_zone(tmp_path, ManualClock(NOW), {}) as bench:
        await minutes(bench, 1, 100, 46)
        await minutes(bench, 60, 100)
        assert load_kw(bench) is None
        await minutes(bench, 6, 100)
        assert (load_kw(bench), bench.alarms()) == (100, {})


async def test_a_minute_waits_for_a_collector_that_is_always_late(tmp_path):
    async with running_zone(tmp_path, ManualClock(NOW), {}) as bench:
        for _ in range(3):
            bench.total(LOAD, {"metered": 100_000})
            await bench.pass_s(40)
            bench.total(LOAD, {"metered": 46_000}, behind_s=40)
            await bench.pass_s(20)
        assert (await recorded(bench))[1:] == [(1, 146), (2, 146)]


async def test_too_small_a_crowd_is_named_and_is_neither_a_dead_collector_nor_no_load(tmp_path):
    async with running_zone(tmp_path, ManualClock(NOW), {}) as bench:
        await minutes(bench, 5, "too_few_homes")
        assert (load_kw(bench), list(bench.alarms())) == (None, ["crowd_too_small"])
        await minutes(bench, 1, 0, min_homes=5)
        assert (load_kw(bench), list(bench.alarms())) == (None, ["crowd_too_small"])
        await minutes(bench, 1, 30, "too_few_homes", min_homes=5)
        assert (load_kw(bench), list(bench.alarms())) == (30, ["crowd_too_small"])
        assert await recorded(bench) == [(7, 30)]
        assert await recorded(bench, "deferrable_kw") == []


async def test_homes_that_fall_silent_behind_a_living_collector_are_missed(tmp_path):
    async with running_zone(tmp_path, ManualClock(NOW), {}) as bench:
        await minutes(bench, 1, 100, 46)
        await minutes(bench, 1, 100, "homes_silent")
        assert (load_kw(bench), list(bench.alarms())) == (None, ["homes_silent"])
        await minutes(bench, 1, 100, 10, homes=60)
        assert "Only 120 of 200 homes" in bench.alarms()["homes_missing"].message


async def test_a_broker_that_is_away_is_not_blamed_on_the_collector(tmp_path):
    async with running_zone(tmp_path, ManualClock(NOW), {}) as bench:
        await minutes(bench, 1, 146)
        bench.lose_broker()
        await minutes(bench, 5)
        assert (load_kw(bench), list(bench.alarms())) == (None, ["broker_down"])
        bench.regain_broker()
        assert bench.alarms() == {}
