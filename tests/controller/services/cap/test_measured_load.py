"""The service, with totals of load as collectors really send them."""

from datetime import UTC, datetime

import pytest

from gridflock_controller.services.cap.documents import CapRequest, CapSettings
from gridflock_controller.services.cap.policy.decisions import CapPolicy
from gridflock_controller.services.cap.policy.terms import Feasibility
from gridflock_controller.services.cap.service import CapService
from gridflock_protocol.load import LOAD
from gridflock_protocol.messages import Total
from gridflock_protocol.uplink import Batch
from tests.support.caps import at, neighbourhood
from tests.support.clock import ManualClock
from tests.support.zone import running_zone

PLACE = neighbourhood(forecast_error=0.1)
SERVICES = {CapService: CapSettings()}


@pytest.fixture(autouse=True)
def quick_verdicts(monkeypatch):
    verdict = Feasibility(True, 0.0, 0.0, 1.0, "Not looked into.")
    monkeypatch.setattr(CapPolicy, "checking", lambda *_: lambda: verdict)


async def capped(bench, cap_kw=1e5, first_h=8):
    """By default so high that nothing is held, and the load is the free one."""
    service = bench.service(CapService)
    service.set_prior(PLACE.prior)
    start, end = (datetime.fromtimestamp(at(hours), UTC) for hours in (first_h, 12))
    await service.add_cap(CapRequest(cap_kw=cap_kw, start=start, end=end, ask_probability=0))
    return service


async def report(bench, minutes, surge=1.25, collectors=(10_000,) * 3, **fields):
    """Each collector's total comes two seconds after its minute."""
    clock = bench.zone.clock
    for _ in range(minutes):
        await clock.advance(60 - clock.now() % 60)
        end = clock.now()
        await clock.advance(2)
        kw = surge * PLACE.expected_kw[int(end // 60 - 1) % 1440]
        for homes in collectors:
            counts = {"deferrable": 50 * round(20 * kw * homes / PLACE.homes)}
            total = {"start": end - 60, "end": end, "homes": homes, "counts": counts} | fields
            bench.zone.on_batch(Batch(totals=[Total(tally=LOAD.name, **total)]))


def surge_of(service):
    return service.status()["decision"]["surge"]


def alarms_of(service):
    return {alarm.name: alarm for alarm in service.alarms()}


async def test_a_busy_day_is_found_and_outlasts_lost_collectors_and_a_restart(tmp_path):
    clock = ManualClock(at(7.5))
    async with running_zone(tmp_path, clock, SERVICES) as bench:
        service = await capped(bench)
        await report(bench, 30)
        assert surge_of(service) == pytest.approx(1.25, abs=0.04)
        assert not service.alarms()

        await report(bench, 20, collectors=(10_000,) * 2)
        assert surge_of(service) == pytest.approx(1.25, abs=0.04)
        assert "20,000 of 30,000 homes" in alarms_of(service)["cap_blind"].message

        await report(bench, 15, collectors=())
        assert service.status()["load_kw"] is None
        assert not service.status()["decision"]["measured"]
        assert surge_of(service) == pytest.approx(1.25, abs=0.04)
        assert "No load is reported" in alarms_of(service)["cap_blind"].message
        assert len(await bench.zone.history.read("admission.load_kw", at(0), at(24))) == 30

    async with running_zone(tmp_path, clock, SERVICES) as bench:
        await report(bench, 5, collectors=(15_000,))
        assert surge_of(bench.service(CapService)) == pytest.approx(1.25, abs=0.08)


@pytest.mark.parametrize(
    ("minutes", "fault"),
    [
        (1, {"counts": {"deferrable": 0}}),
        (5, {"counts": {"deferrable": 10**12}}),
        (5, {"counts": {"deferrable": -(10**6)}}),
        (5, {"homes": 0}),
        (1, {"homes": 10**9}),
        (5, {"counts": {"deferrable": 0}, "noise_variance": 1e14}),
        (5, {"counts": {"deferrable": 0}, "end": at(7)}),
    ],
)
async def test_totals_that_cannot_be_believed_change_little(tmp_path, minutes, fault):
    async with running_zone(tmp_path, ManualClock(at(7.5)), SERVICES) as bench:
        service = await capped(bench)
        await report(bench, 20, collectors=(30_000,))
        await report(bench, minutes, collectors=(30_000,), **fault)
        for _ in range(3):
            await report(bench, 1, collectors=(30_000,))
            assert surge_of(service) == pytest.approx(1.25, rel=0.15)
        assert not service.alarms()


async def test_after_a_recount_the_homes_that_are_left_are_the_zone(tmp_path):
    async with running_zone(tmp_path, ManualClock(at(7.5)), SERVICES) as bench:
        service = await capped(bench)
        await report(bench, 3)
        await report(bench, 4, collectors=(10_000,) * 2)
        assert "cap_blind" in alarms_of(service)
        bench.zone.load.recount()
        await report(bench, 3, collectors=(10_000,) * 2)
        assert not service.alarms()


async def test_a_few_homes_that_report_are_not_taken_for_the_zone(tmp_path):
    async with running_zone(tmp_path, ManualClock(at(7.5)), SERVICES) as bench:
        service = await capped(bench)
        await report(bench, 6, collectors=(50,))
        assert surge_of(service) == 1
        assert "Only 50 of" in alarms_of(service)["cap_blind"].message


async def test_a_load_over_the_cap_stops_starts_and_raises_an_alarm_until_it_falls(tmp_path):
    async with running_zone(tmp_path, ManualClock(at(9)), SERVICES) as bench:
        # The forecast alone would leave a quarter of it free.
        cap_kw = 1.35 * PLACE.expected_kw[540]
        service = await capped(bench, cap_kw, first_h=9)
        await report(bench, 4, surge=1.8)
        assert service.status()["decision"]["start_probability"]["washer"] < 0.5
        assert alarms_of(service)["cap_exceeded"].severity == "critical"
        await report(bench, 1, surge=1.0)
        assert not service.alarms()


async def test_a_sum_that_was_kept_back_is_not_given_as_zero(tmp_path):
    async with running_zone(tmp_path, ManualClock(at(9)), SERVICES) as bench:
        service = await capped(bench)
        await report(bench, 4, counts={"metered": 900}, min_homes=5)
        assert (service.status()["load_kw"], service.status()["load_age_s"]) == (None, 2)
        assert await bench.zone.history.read("admission.load_kw", at(0), at(24)) == []
