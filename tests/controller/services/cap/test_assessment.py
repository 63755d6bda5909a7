"""A cap is stored first and assessed afterwards, however slow the search is."""

import asyncio
import threading
from datetime import UTC, datetime

import pytest

from gridflock_controller.errors import Conflict
from gridflock_controller.services.cap.documents import CapRequest, CapSettings
from gridflock_controller.services.cap.policy import feasibility
from gridflock_controller.services.cap.service import CapService, assessments
from gridflock_protocol.cap.messages import StartSignal
from tests.support.caps import at
from tests.support.clock import ManualClock
from tests.support.operator import operating
from tests.support.waiting import until
from tests.support.zone import running_zone

SERVICES = {CapService: CapSettings(homes=100)}


def cap(name, cap_kw=1.0):
    start, end = (datetime.fromtimestamp(at(hours), UTC) for hours in (8, 8.5))
    return CapRequest(id=name, cap_kw=cap_kw, start=start, end=end)


@pytest.fixture
def search(monkeypatch):
    """Each step of a search waits until this is set. `tried` has the kW of the steps begun."""
    gate, rehearse = threading.Event(), feasibility.rehearse
    gate.tried = []

    def slowly(zone, terms, *more):
        gate.tried.append(terms.cap_kw)
        gate.wait(60)
        return rehearse(zone, terms, *more)

    monkeypatch.setattr(feasibility, "rehearse", slowly)
    yield gate
    gate.set()


async def test_a_release_voids_the_caps_that_are_being_assessed(tmp_path, search):
    clock = ManualClock(at(8))
    async with running_zone(tmp_path, clock, SERVICES) as bench:
        service = bench.service(CapService)
        adding = [asyncio.create_task(service.add_cap(cap(name))) for name in "abc"]
        await until(lambda: search.tried)
        bench.zone.release()
        for task in adding:
            with pytest.raises(Conflict, match="released"):
                await task
        search.set()
        assert (await service.add_cap(cap("later", 500))).feasibility.feasible
        service.cancel_cap("later")
        await clock.advance(60)
        assert {view.state for view in service.caps()} == {"cancelled"}
        assert bench.broadcasts(StartSignal)[-1].start_probability == {}
    assert search.tried == [1, 500]


async def test_a_slow_assessment_comes_later_even_after_a_restart(tmp_path, search, monkeypatch):
    monkeypatch.setattr(assessments, "ANSWER_WITHIN_S", 0.05)
    clock = ManualClock(at(8))
    async with running_zone(tmp_path, clock, SERVICES) as bench:
        accepted = await bench.service(CapService).add_cap(cap("a"))
        assert (accepted.state, accepted.feasibility.feasible) == ("active", None)
    search.set()
    async with running_zone(tmp_path, clock, SERVICES) as bench:
        service = bench.service(CapService)
        await until(lambda: service.cap("a").feasibility.feasible is False)
        assert [alarm.name for alarm in service.alarms()] == ["cap_infeasible"]
        service.cancel_cap("a")
        assert not service.alarms()


async def test_a_cap_that_is_replaced_gets_its_own_verdict(tmp_path, search):
    async with running_zone(tmp_path, ManualClock(at(8)), SERVICES) as bench:
        service = bench.service(CapService)
        service.store_cap(cap("a", 500))
        await until(lambda: search.tried)
        service.store_cap(cap("a", 1))
        search.set()
        await until(lambda: service.cap("a").feasibility.feasible is False)


async def test_many_slow_checks_take_one_thread_and_leave_slots_and_plans_alone(
    tmp_path, search, monkeypatch
):
    monkeypatch.setattr(assessments, "MAX_WAITING_CHECKS", 40)
    clock = ManualClock(at(8))
    async with running_zone(tmp_path, clock, SERVICES) as bench:
        service = bench.service(CapService)
        checks = [asyncio.create_task(service.check(cap(None, 500))) for _ in range(40)]
        service.store_cap(cap("a", 400))
        await until(lambda: len(search.tried) == 2)
        with pytest.raises(Conflict, match="under way"):
            await service.check(cap(None))
        before = len(bench.broadcasts(StartSignal))
        await clock.advance(60)
        assert await asyncio.wait_for(asyncio.to_thread(lambda: "free"), 30) == "free"
        assert len(bench.broadcasts(StartSignal)) == before + 1
        assert sorted(search.tried) == [400, 500]
        search.set()
        assert all(found.feasible for found in await asyncio.gather(*checks))


async def test_the_api_and_the_command_answer_before_the_search_has_ended(
    tmp_path, search, monkeypatch, cli
):
    async with operating(tmp_path) as operator:
        window = {"start": "2026-10-25T07:00:00Z", "end": "2026-10-25T08:00:00Z"}
        adding = asyncio.create_task(
            operator.api.post("/zones/home/caps", json={"cap_kw": 5, **window})
        )
        await until(lambda: search.tried)
        await operator.call("POST", "/release")
        assert (await adding).status_code == 409

        monkeypatch.setattr(assessments, "ANSWER_WITHIN_S", 0.05)
        monkeypatch.setenv("GRIDFLOCK_TOKEN", operator.token)

        async def say(*words):
            place = "--zone", "home", "--config", operator.config
            return (await asyncio.to_thread(cli, "cap", *words, *place)).stdout

        assert "is not known yet" in await say(
            "add", "--cap-kw", 5, "--window", "00:00-00:30", "--max-delay", "1min"
        )
        assert "being assessed" in await say("list")
        search.set()
        service = operator.controller.zones["home"].service(CapService)
        await until(lambda: service.caps()[0].feasibility.feasible is not None)
        assert "cannot be kept" in await say("list")
