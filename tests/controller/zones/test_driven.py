import asyncio

import pytest
from pydantic import BaseModel

from gridflock_controller.errors import Conflict
from gridflock_controller.store.state import Journal, State, StoreUnavailable
from gridflock_controller.zones.service import Reservation, Service
from gridflock_protocol.load import LOAD
from gridflock_protocol.messages import Tally, Total
from gridflock_protocol.uplink import Batch
from gridflock_runtime.settings import Settings
from tests.support.clock import ManualClock
from tests.support.waiting import until
from tests.support.zone import running_zone

NOW = 1_800_000_000.0
EVENTS = Tally("events", 60, "a|b", 5)


class Note(BaseModel):
    count: int = 0


class Counter(Service):
    name, tallies = "counter", (EVENTS,)

    def on_total(self, total):
        self.state.put("note", Note(count=self.count + total.counts["a"]))

    @property
    def count(self):
        return (self.state.get("note", Note) or Note()).count


def total(tally, counts, end=NOW, homes=10):
    return Total(tally=tally.name, start=end - 60, end=end, homes=homes, counts=counts)


def promiser(name, pools, capacity_kw, *promises):
    found = [Reservation(id=name, start=start, end=end, kw=kw) for start, end, kw in promises]
    methods = {"capacity_kw": lambda _: capacity_kw, "reservations": lambda _: found}
    return type(name, (Service,), {"name": name, "pools": frozenset(pools), **methods})


async def test_a_repeated_batch_counts_once_even_across_a_restart(tmp_path):
    batch = Batch(totals=[total(EVENTS, {"a": 3})])
    for _ in range(2):
        async with running_zone(tmp_path, ManualClock(NOW), {Counter: Settings()}) as bench:
            bench.zone.on_batch(batch)
            bench.zone.on_batch(batch)
            assert bench.service(Counter).count == 3
            await until(lambda: any(batch.id.encode() in sent for _, sent in bench.sent))


async def test_totals_that_make_no_sense_are_dropped_by_cause(tmp_path):
    async with running_zone(tmp_path, ManualClock(NOW), {Counter: Settings()}) as bench:
        strange = [
            total(Tally("other", 60, "a", 1), {"a": 1}),
            total(EVENTS, {"a": 1, "number-12": 1}),
            total(EVENTS, {"a": 1}, end=NOW + 600),
            total(EVENTS, {"a": 1}, end=NOW - 86400),
        ]
        bench.zone.on_batch(Batch(totals=strange))
        assert bench.service(Counter).count == 0
        causes = bench.zone.drops.by_cause
    assert causes == {"unknown_tally": 1, "unknown_key": 1, "out_of_date": 2}


async def test_a_level_is_the_sum_of_all_collectors_and_never_of_half_of_them(tmp_path):
    clock = ManualClock(NOW)
    async with running_zone(tmp_path, clock, {Counter: Settings()}) as bench:

        def after(watts, end):
            bench.zone.on_batch(Batch(totals=[total(LOAD, {"metered": watts}, end)]))
            return bench.service(Counter).zone.level(LOAD).counts["metered"]

        assert [after(100, NOW - 60), after(20, NOW - 60)] == [100, 120]
        assert [after(300, NOW), after(40, NOW)] == [120, 340]
        await clock.advance(1000)
        assert bench.service(Counter).zone.level(LOAD) is None


async def test_no_kilowatt_is_offered_twice(tmp_path):
    asking = promiser("asking", ["thermostatic", "interruptible"], 100)
    rival = promiser("rival", ["thermostatic"], 0, (0, 100, 30), (50, 150, 40), (150, 200, 60))
    apart = promiser("apart", ["deferrable"], 0, (0, 200, 1000))
    services = dict.fromkeys([asking, rival, apart], Settings())
    async with running_zone(tmp_path, ManualClock(NOW), services) as bench:
        service = bench.service(asking)
        spans = [(0, 50), (0, 200), (100, 200), (200, 300), (50, 50)]
        assert [service.free_kw(*span) for span in spans] == [70, 30, 40, 100, 30]
        service.require_free(30, 0, 200)
        with pytest.raises(Conflict, match=r"rival.*30\.0 kW is left"):
            service.require_free(31, 0, 200)


async def test_a_failing_service_leaves_the_others_running(tmp_path, caplog):
    class Broken(Counter):
        name = "broken"

        def on_total(self, total):
            raise RuntimeError("a bug")

        def release(self):
            raise RuntimeError("a bug")

    services = dict.fromkeys([Broken, Counter], Settings())
    async with running_zone(tmp_path, ManualClock(NOW), services) as bench:
        bench.total(EVENTS, {"a": 2})
        assert (bench.service(Counter).count, bench.zone.release()) == (2, ["broken"])
    assert "the broken service failed" in caplog.text


async def test_history_outlives_a_restart(tmp_path):
    clock = ManualClock(NOW)
    for value in (1.5, 2.5):
        async with running_zone(tmp_path, clock, {Counter: Settings()}) as bench:
            service = bench.service(Counter)
            service.record(seen=value, undefined=float("nan"))
            points = await bench.zone.history.read("counter.seen", NOW, NOW + 100)
            await clock.advance(10)
    assert points == [(NOW, 1.5), (NOW + 10, 2.5)]


async def test_nothing_counts_as_stored_until_the_database_has_taken_it(monkeypatch):
    monkeypatch.setattr("gridflock_controller.store.state.RETRY_S", 0)
    journal, attempts = Journal({}), []
    state = State(journal, "s")

    async def write(changes):
        attempts.append(dict(changes))
        if len(attempts) == 1:
            state.put("a", Note(count=2))
            raise StoreUnavailable("away")

    writer = asyncio.create_task(journal.run(write))
    state.put("a", Note(count=1))
    state.put("b", Note(count=1))
    await journal.stored()
    writer.cancel()
    assert attempts[1:] == [{("s", "a"): '{"count":2}', ("s", "b"): '{"count":1}'}]
