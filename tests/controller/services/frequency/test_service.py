import pytest

from gridflock_controller.services.frequency.policy.response import chosen_response
from gridflock_controller.services.frequency.service import FrequencyService
from gridflock_protocol.frequency.messages import EVENTS, READY, FrequencySignal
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
