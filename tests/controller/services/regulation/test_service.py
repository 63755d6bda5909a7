import asyncio
from datetime import UTC, datetime

import pytest

from gridflock_controller.services.regulation.documents import (
    OfferRequest,
    RecordingRequest,
    RegulationSettings,
)
from gridflock_controller.services.regulation.service import RegulationService
from gridflock_hil.light.plug import SteppedClock
from gridflock_protocol.load import LOAD
from gridflock_protocol.regulation.messages import LEVELS, RegulationSignal
from gridflock_runtime.drops import Dropped
from tests.support.zone import running_zone

COUNTS = {
    "heaters.loads": 100,
    "heaters.rated_w": 200_000,
    "heaters.power_w": 80_000,
    "heaters.baseline_w": 80_000,
    "heaters.storage_wh": 40_000,
    "heaters.stored_wh": 10_000,
    "on.3": 40_000,
}


class HeldClock(SteppedClock):
    """The test steps the service itself."""

    async def sleep(self, seconds):
        await asyncio.Future()


@pytest.fixture
def clock():
    return HeldClock(1_800_000_000.0)


def zone(folder, clock):
    return running_zone(folder, clock, {RegulationService: RegulationSettings()})


@pytest.mark.parametrize("lost", ["signal", "totals"])
async def test_homes_are_released_when_the_signal_or_the_totals_are_lost(tmp_path, clock, lost):
    async with zone(tmp_path, clock) as bench:
        service = bench.service(RegulationService)
        service.offer(OfferRequest(capacity_kw=20))
        for second in range(0, 60, 2):
            if not second or lost != "signal":
                service.on_input("regulation", b"0.5")
            if not second or lost != "totals":
                bench.total(LEVELS, COUNTS)
            service.step()
            if not second:
                assert (service.view().target_kw, service.view().charge) == (-10, 0.25)
            clock.seconds += 2
        sent = bench.broadcasts(RegulationSignal)
        assert -4 < sent[0].call < -3
        assert len(sent) == 17 and sent[-1] == RegulationSignal()
        assert service.view().state == f"no_{lost}"


@pytest.mark.parametrize("payload", [b"1.5", b"NaN", b"up", b'{"value": -2}', b""])
async def test_a_signal_that_makes_no_sense_is_dropped(tmp_path, clock, payload):
    async with zone(tmp_path, clock) as bench:
        service = bench.service(RegulationService)
        service.on_input("regulation", b'{"value": -0.25}')
        with pytest.raises(Dropped):
            service.on_input("regulation", payload)
        assert service.view().signal == -0.25


async def test_a_recording_goes_on_after_a_restart_until_the_offer_ends(tmp_path, clock):
    async with zone(tmp_path, clock) as bench:
        end = datetime.fromtimestamp(clock.now() + 25, UTC)
        bench.service(RegulationService).offer(OfferRequest(capacity_kw=20, end=end))
        recording = RecordingRequest(times_s=[0, 10, 20], values=[0.1, 0.2, 0.3])
        bench.service(RegulationService).play(recording)
    clock.seconds += 15
    async with zone(tmp_path, clock) as bench:
        service = bench.service(RegulationService)
        assert service.view().target_kw == -4
        clock.seconds += 11
        service.step()
        assert service.view().state == "idle" and not service.reservations()


async def test_a_gigawatt_in_an_empty_zone_is_warned_of(tmp_path, clock):
    async with zone(tmp_path, clock) as bench:
        service = bench.service(RegulationService)
        [warning] = service.offer(OfferRequest(capacity_kw=1e6)).warnings
        assert "1,000,000.0 kW" in warning
        bench.total(LEVELS, COUNTS)
        assert service.offer(OfferRequest(capacity_kw=20)).warnings == []


async def test_power_that_a_crowd_withholds_is_not_taken_for_none(tmp_path, clock):
    """Forty heaters of 2 kW, of which up to four draw."""
    counts = {"loads": 40, "rated_w": 80_000, "baseline_w": 6000, "storage_wh": 16_000}
    counts = {f"heaters.{name}": value for name, value in counts.items()} | {"off.9": 40_000}
    async with zone(tmp_path, clock) as bench:
        service = bench.service(RegulationService)
        service.offer(OfferRequest(capacity_kw=2))
        service.set_signal(0)
        bench.total(LEVELS, counts, homes=40, min_homes=5)
        service.step()
        view = service.view()
        assert (view.response_kw, view.response_doubt_kw) == (4 - 6, 4)
        assert bench.broadcasts(RegulationSignal) == [RegulationSignal()]
        assert "too small" in bench.alarms()["crowd_too_small"].message
        span = clock.now() - 60, clock.now() + 60
        assert await bench.zone.history.read("regulation.target_kw", *span)
        assert await bench.zone.history.read("regulation.response_kw", *span) == []

        # Another collector's crowd does not stand in for this one's.
        bench.total(LEVELS, COUNTS, min_homes=5)
        assert (service.view().response_kw, service.view().response_doubt_kw) == (4 - 6, 4)


@pytest.mark.parametrize("tally", [LEVELS, LOAD])
async def test_a_fleet_under_the_crowd_is_named_as_that(tmp_path, clock, tally):
    async with zone(tmp_path, clock) as bench:
        bench.total(tally, {}, homes=8, min_homes=5)
        answer = bench.service(RegulationService).offer(OfferRequest(capacity_kw=2))
        assert any("Fewer than 5 homes have a heater" in text for text in answer.warnings)
