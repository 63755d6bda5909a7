import pytest

from gridflock_controller.zones.service import Service
from gridflock_hil.wrong_clock import WrongClock
from gridflock_protocol.load import LOAD
from gridflock_protocol.messages import Tally
from gridflock_protocol.regulation.messages import RegulationSignal
from gridflock_runtime.settings import Settings
from tests.support.clock import ManualClock
from tests.support.zone import running_zone

NOW = 1_800_000_000.0
EVENTS = Tally("events", 60, "a", 5)


class Counting(Service):
    name, tallies = "counting", (EVENTS,)


async def hear(bench, *behind_s):
    """A minute, in which collectors whose clocks are so far behind speak one after another."""
    seen = set()
    for seconds in behind_s:
        bench.total(LOAD, {"metered": 1000}, behind_s=seconds)
        seen.add(bench.zone.delivery())
    for _ in range(6):
        await bench.pass_s(10)
        seen.add(bench.zone.delivery())
    return seen


@pytest.mark.parametrize(
    ("behind_s", "name", "words", "delivery"),
    [
        ([200], "clock_skew", "200 s ahead of", "in_doubt"),
        ([-200], "clock_skew", "200 s behind", "in_doubt"),
        ([86400, 86400, 0], "clock_skew", "86,400 s ahead of", "in_doubt"),
        ([60], "clock_drift", "60 s ahead of", "sent"),
        ([200, 0], "collector_clock", "200 s behind the controller's", "sent"),
        ([-200, 0, 1], "collector_clock", "200 s ahead of the controller's", "sent"),
    ],
)
async def test_the_clock_that_most_disagree_with_is_named(
    tmp_path, behind_s, name, words, delivery
):
    async with running_zone(tmp_path, ManualClock(NOW), {}) as bench:
        await hear(bench, *behind_s)
        for _ in range(4):
            assert await hear(bench, *behind_s) == {delivery}
        assert list(bench.alarms()) == [name]
        assert words in bench.alarms()[name].message


async def test_resent_events_and_one_late_total_are_no_wrong_clock(tmp_path):
    async with running_zone(tmp_path, ManualClock(NOW), {Counting: Settings()}) as bench:
        bench.total(EVENTS, {"a": 1}, behind_s=3000)
        assert bench.alarms() == {}
        assert await hear(bench, 0) | await hear(bench, 150) | await hear(bench, 0) == {"sent"}


async def test_a_clock_behind_by_a_whole_lease_is_critical(tmp_path):
    async with running_zone(tmp_path, ManualClock(NOW), {}) as bench:
        await hear(bench, -40)
        assert list(bench.alarms()) == ["clock_drift"]
        bench.zone.broadcast(RegulationSignal(), 30)
        assert list(bench.alarms()) == ["clock_skew"]


async def test_a_step_shows_at_once_and_is_told_even_if_the_collector_shares_it(tmp_path):
    right = ManualClock(NOW)
    clock = WrongClock(right, tmp_path / "error")
    clock.advance = right.advance
    async with running_zone(tmp_path, clock, {}) as bench:
        await hear(bench, 0)
        clock.set_error(200)
        assert list(bench.alarms()) == ["clock_skew"]
        for _ in range(2):
            await hear(bench, 0)
        assert "set 200 s forward" in bench.alarms()["clock_stepped"].message


@pytest.mark.parametrize("error_s", [200, -200])
async def test_under_a_wrong_clock_the_load_ages_and_no_collector_is_blamed(tmp_path, error_s):
    right = ManualClock(NOW)
    clock = WrongClock(right, tmp_path / "error")
    clock.advance = right.advance
    async with running_zone(tmp_path, clock, {}) as bench:
        await hear(bench, 0)
        clock.set_error(error_s)
        for _ in range(4):
            await hear(bench, error_s)
        assert bench.zone.level(LOAD) is None and bench.zone.load.age_s() >= 300
        clock.set_error(0)
        assert list(bench.alarms()) == ["clock_stepped"]
