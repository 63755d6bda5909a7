import pytest

from gridflock_controller.services.frequency import routes
from gridflock_controller.services.frequency.policy.response import chosen_response
from gridflock_controller.services.frequency.service import FrequencyService
from gridflock_protocol.crowds import in_crowds
from gridflock_protocol.frequency.messages import EVENTS, READY, FrequencySignal
from gridflock_protocol.messages import Total
from gridflock_protocol.uplink import Batch
from gridflock_runtime.errors import InputError
from gridflock_runtime.settings import Settings
from tests.support.clock import ManualClock
from tests.support.waiting import until
from tests.support.zone import running_zone

NOW = 1_800_000_000


def zone(folder):
    return running_zone(folder, ManualClock(NOW), {FrequencyService: Settings()})


def response(**choices):
    return chosen_response({"nominal_hz": 50, **choices})


def collect(bench, tally, homes):
    """What a collector with the usual crowd makes of these homes' counts."""
    now, counts = bench.zone.clock.now(), in_crowds(tally, homes, 5)
    total = Total(
        tally=tally.name, start=now - 60, end=now, homes=len(homes), counts=counts, min_homes=5
    )
    bench.zone.on_batch(Batch(totals=[total]))


async def test_gain_is_checked_against_the_fleet_that_stands_ready(tmp_path):
    async with zone(tmp_path) as bench:
        service = bench.service(FrequencyService)
        bench.total(READY, {"w0": 200_000, "w9": 600_000, "ready": 400})
        assert service.status()["ready_kw"] == 800
        with pytest.raises(InputError, match=r"unstable for a fleet of 0\.8 MW"):
            service.choose(response(base_mw=1))
        assert bench.broadcasts(FrequencySignal) == []
        service.choose(response(base_mw=1, gain=0.5))
        assert bench.broadcasts(FrequencySignal)[-1].settings.line == (0, *[62] * 9, 250)


async def test_gain_is_lowered_when_the_fleet_outgrows_it(tmp_path):
    async with zone(tmp_path) as bench:
        service = bench.service(FrequencyService)
        service.choose(response(base_mw=1))
        bench.total(READY, {"w5": 1_000_000, "ready": 500})
        await service.zone.clock.advance(60)
        assert service.status()["gain_in_force"] == pytest.approx(0.4)
        assert [alarm.name for alarm in service.alarms()] == ["gain_lowered"]
        first, last = (bench.broadcasts(FrequencySignal)[at] for at in (0, -1))
        assert last.settings.step == pytest.approx(0.3 * first.settings.step, abs=1)


async def test_totals_of_one_event_are_joined_and_survive_a_restart_as_does_a_release(tmp_path):
    start = (NOW - 300) // 10
    async with zone(tmp_path) as bench:
        service = bench.service(FrequencyService)
        service.choose(response())
        for at, plugs in ((start, 3), (start + 1, 1), (start - 100, 2), (0, 9)):
            sums = {
                "plugs": 1,
                "shed": 1,
                "w": 500,
                "delay_ds": 2,
                "depth": 400,
                "t2": 210,
                "n2": 1,
            }
            bench.total(EVENTS, {f"{at}.{name}": n * plugs for name, n in sums.items()})
        service.release()
    async with zone(tmp_path) as bench:
        newest, older = bench.service(FrequencyService).events()
        assert (newest.plugs, newest.shed_kw, newest.shed_after_s, older.plugs) == (4, 2, 0.2, 2)
        assert newest.nadir_hz == 49.6
        assert [(point.time_s, point.frequency_hz) for point in newest.trace] == [(0, 49.79)]
        assert (await until(lambda: bench.broadcasts(FrequencySignal)))[0].settings is None


async def test_selling_more_than_stands_ready_warns_at_once_and_when_the_fleet_shrinks(tmp_path):
    async with zone(tmp_path) as bench:
        service = bench.service(FrequencyService)
        bench.total(READY, {"w5": 90_000, "ready": 60})
        [warning] = (await routes.set_response({"nominal_hz": 50, "sold_kw": 1e6}, service))[
            "warnings"
        ]
        assert "90" in warning
        answer = await routes.set_response({"nominal_hz": 50, "sold_kw": 85}, service)
        assert answer["warnings"] == []
        for _ in range(2):
            await service.zone.clock.advance(60)
            bench.total(READY, {"w5": 34_000, "ready": 25})
            answer = await routes.show_response(service)
        [warning] = answer["warnings"]
        assert ("85" in warning, "34" in warning) == (True, True)


async def test_a_gain_that_overshoots_and_a_response_that_had_to_stop_are_alarms(tmp_path):
    async with zone(tmp_path) as bench:
        service = bench.service(FrequencyService)
        service.choose(response(fleet_mw=60))
        assert service.alarms() == []
        service.choose(response(fleet_mw=120))
        assert "give a gain of 0.667" in service.status()["warnings"][0]
        service.choose(response(base_mw=0.001))
        bench.total(READY, {"w5": 1_000_000, "ready": 500})
        await service.zone.clock.advance(60)
        assert bench.broadcasts(FrequencySignal)[-1].settings is None
        assert [(a.name, a.severity) for a in service.alarms()] == [("stopped", "critical")]
        service.stop()
        assert service.alarms() == []


async def test_bands_that_a_collector_merges_each_keep_a_place_in_line(tmp_path):
    """Their watts go up under a band that no home has."""
    async with zone(tmp_path) as bench:
        collect(bench, READY, [{"w5": 1000, "ready": 1}] * 6 + [{"w0": 1000, "ready": 1}] * 2)
        service = bench.service(FrequencyService)
        service.choose(response())
        settings = bench.broadcasts(FrequencySignal)[-1].settings
        first, usual = map(settings.tuning, (0, 50))
        assert 0 == first.line_from < first.line_to <= usual.line_from < usual.line_to < 200
        assert service.status()["ready_kw"] == 8


async def test_a_large_fleet_of_one_priority_keeps_nearly_all_of_the_line(tmp_path):
    async with zone(tmp_path) as bench:
        collect(bench, READY, [{"w5": 1000, "ready": 1}] * 1000)
        bench.service(FrequencyService).choose(response())
        usual = bench.broadcasts(FrequencySignal)[-1].settings.tuning(50)
        assert usual.line_to - usual.line_from >= 240


async def test_an_event_says_nothing_of_sums_that_were_too_thin_to_come(tmp_path):
    start = (NOW - 600) // 10

    def home(at, **more):
        sums = {"plugs": 1, "depth": 400, "t2": 210, "n2": 1, "n0": 1, **more}
        return {f"{at}.{name}": count for name, count in sums.items()}

    async with zone(tmp_path) as bench:
        service = bench.service(FrequencyService)
        service.choose(response())
        homes = [home(start + n % 2, shed=1, w=500, t0=30 * (n < 2)) for n in range(4)]
        collect(bench, EVENTS, [*homes, home(start + 2)])
        [event] = service.events()
        assert (event.plugs, event.plugs_shed, event.nadir_hz, event.min_homes) == (5, 0, 49.6, 5)
        assert [(point.time_s, point.frequency_hz) for point in event.trace] == [(0, 49.79)]

        late = {f"{start + 9}.shed": 1, f"{start + 9}.w": 500, f"{start - 500}.w": 1}
        collect(bench, EVENTS, [late] * 6)
        [event] = service.events()
        assert (event.plugs, event.plugs_shed, event.shed_kw) == (6, 6, 3)
        assert event.shed_after_s is None
