import asyncio
import threading
from datetime import UTC, datetime

import pytest

from gridflock_controller.errors import Conflict
from gridflock_controller.services.cap.documents import CapRequest, CapSettings
from gridflock_controller.services.cap.policy.decisions import CapPolicy
from gridflock_controller.services.cap.policy.terms import Feasibility
from gridflock_controller.services.cap.service import CapService
from gridflock_controller.zones.service import Reservation, Service
from gridflock_protocol.cap.messages import Answers, StartSignal
from gridflock_protocol.load import LOAD
from gridflock_protocol.uplink import Batch
from gridflock_runtime.errors import InputError
from gridflock_runtime.settings import Settings
from tests.support.clock import ManualClock
from tests.support.waiting import until
from tests.support.wire import new_ask
from tests.support.zone import running_zone

NOON = 1_800_014_400.0


@pytest.fixture(autouse=True)
def quick_verdicts(request, monkeypatch):
    """Finding the lowest cap that can be kept takes seconds, and only one test looks at it."""
    if "forecast" not in request.node.name:
        verdict = Feasibility(False, 99.0, 0.0, 1.0, "Not looked into.")
        monkeypatch.setattr(CapPolicy, "checking", lambda *_: lambda: verdict)


SERVICES = {CapService: CapSettings(homes=100)}


def cap(from_s=0, to_s=7200, cap_kw=1.0, **more):
    start, end = (datetime.fromtimestamp(NOON + s, UTC) for s in (from_s, to_s))
    return CapRequest(cap_kw=cap_kw, start=start, end=end, **{"policy": "paper", **more})


async def test_a_signal_goes_out_each_slot_until_the_window_ends(tmp_path):
    clock = ManualClock(NOON)
    async with running_zone(tmp_path, clock, SERVICES) as bench:
        await clock.advance(0)
        assert not bench.broadcasts(StartSignal)
        accepted = await bench.service(CapService).add_cap(cap(to_s=300))
        for _ in range(10):
            await clock.advance(60)
        chances = [signal.start_probability for signal in bench.broadcasts(StartSignal)]
    assert not accepted.feasibility.feasible
    assert [chance.get("washer") for chance in chances] == [0, 0, 0, 0, 0, None]


async def test_a_restart_in_mid_window_loses_neither_the_cap_nor_the_count(tmp_path):
    clock, asks = ManualClock(NOON), [new_ask() for _ in range(80)]
    async with running_zone(tmp_path, clock, SERVICES) as bench:
        await bench.service(CapService).add_cap(cap(cap_kw=40, ask_probability=1, id="noon"))
        bench.zone.on_batch(Batch(asks=asks))
        granted = {a.granted[0] for a in await until(lambda: bench.answers(Answers))}
    assert 0 < len(granted) < len(asks)

    await clock.advance(20)
    async with running_zone(tmp_path, clock, SERVICES) as bench:
        service = bench.service(CapService)
        bench.zone.on_batch(Batch(asks=[*asks, new_ask()]))
        assert {a.granted[0] for a in await until(lambda: bench.answers(Answers))} == granted
        assert [(view.id, view.state) for view in service.caps()] == [("noon", "active")]
        status = service.status()
        assert (status["running"], status["waiting"]) == (len(granted), 81 - len(granted))
        assert bench.broadcasts(StartSignal)[0].ask_probability == 1


async def test_release_grants_the_queue_frees_all_starts_and_cancels_later_caps(tmp_path):
    clock, ask = ManualClock(NOON), new_ask()
    async with running_zone(tmp_path, clock, SERVICES) as bench:
        service = bench.service(CapService)
        await service.add_cap(cap(cap_kw=0.01, ask_probability=1))
        await service.add_cap(cap(20_000, 30_000))
        bench.zone.on_batch(Batch(asks=[ask]))
        assert service.status()["waiting"] == 1
        assert bench.zone.release() == []
        assert await until(lambda: bench.answers(Answers)) == [Answers(granted=[ask.ticket])]
        await clock.advance(21_000)
        assert bench.broadcasts(StartSignal)[-1].start_probability == {}
        assert [view.state for view in service.caps()] == ["cancelled", "cancelled"]
        assert service.reservations() == []


async def test_a_cancelled_cap_ends_now_but_the_policy_still_paces_its_backlog(tmp_path):
    clock = ManualClock(NOON)
    async with running_zone(tmp_path, clock, SERVICES) as bench:
        service = bench.service(CapService)
        await service.add_cap(cap(cap_kw=5, policy="default", id="c"))
        for _ in range(30):
            await clock.advance(60)
        assert service.cancel_cap("c").end.timestamp() == clock.now()
        await clock.advance(60)
        assert service.status()["cap_kw"] is None
        assert bench.broadcasts(StartSignal)[-1].start_probability


async def test_slots_and_answers_do_not_wait_for_a_plan(tmp_path, monkeypatch):
    clock, planning, finish = ManualClock(NOON), threading.Event(), threading.Event()

    def stuck(*_):
        planning.set()
        finish.wait(60)
        raise RuntimeError("no plan")

    async with running_zone(tmp_path, clock, SERVICES) as bench:
        monkeypatch.setattr("gridflock_controller.services.cap.policy.decisions.plan_starts", stuck)
        await bench.service(CapService).add_cap(cap(cap_kw=500, policy="default"))
        await until(planning.is_set)
        before = len(bench.broadcasts(StartSignal))
        await clock.advance(60)
        await clock.advance(60)
        bench.zone.on_batch(Batch(asks=[new_ask()]))
        assert await until(lambda: bench.answers(Answers))
        assert len(bench.broadcasts(StartSignal)) == before + 2
        finish.set()
        await asyncio.sleep(0)


async def test_the_first_forecast_follows_the_number_of_homes(tmp_path):
    clock = ManualClock(NOON)
    async with running_zone(tmp_path, clock, {CapService: CapSettings()}) as bench:
        service = bench.service(CapService)
        assert "No homes have reported" in (await service.check(cap())).message
        bench.total(LOAD, {"deferrable": 9000}, homes=300)
        found = await service.check(cap(cap_kw=20))
        assert (found.feasible, "300 homes" in found.message) == (False, True)
        with pytest.raises(InputError, match="already ended"):
            await service.check(cap(-7200, -1))


async def test_a_cap_may_not_take_what_another_service_has_promised_unless_forced(tmp_path):
    class Promiser(Service):
        name, pools = "promiser", frozenset({"deferrable"})

        def reservations(self):
            return [Reservation(id="sold", start=NOON, end=NOON + 600, kw=8)]

    services = SERVICES | {Promiser: Settings()}
    async with running_zone(tmp_path, ManualClock(NOON), services) as bench:
        service = bench.service(CapService)
        with pytest.raises(Conflict, match="sold"):
            await service.add_cap(cap(cap_kw=5))
        await service.add_cap(cap(600, 1200, cap_kw=5))
        await service.add_cap(cap(cap_kw=5, force=True))
        ceilings = bench.service(Promiser).reservations_of_others(NOON, NOON + 60)
        assert [found.ceiling_kw for found in ceilings] == [5]
