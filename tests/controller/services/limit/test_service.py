import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridflock_controller.errors import Conflict
from gridflock_controller.services.limit.policy import Schedule, Step
from gridflock_controller.services.limit.service import LimitService
from gridflock_protocol.limit.curve import parse_curve
from gridflock_protocol.limit.ledger import Ledger, SignedNotice
from gridflock_protocol.limit.messages import LimitNotice
from gridflock_runtime.settings import Settings
from tests.support.clock import ManualClock
from tests.support.waiting import until
from tests.support.zone import running_zone

HOUR, EPOCH = 3600, 1_800_000_000.0
CURVE = parse_curve("1kW:2h,3kW:4h,9kW:18h")


def zone(folder, clock):
    return running_zone(folder, clock, {LimitService: Settings()})


async def test_limit_is_broadcast_repeated_ended_and_remembered(tmp_path):
    clock = ManualClock(EPOCH)
    async with zone(tmp_path, clock) as bench:
        service = bench.service(LimitService)
        service.set_curve("flex", CURVE)
        service.cut("flex", Step(time=clock.now(), limit_w=1000, at_least_s=HOUR), HOUR)
        await until(lambda: [n.limit_w for n in bench.broadcasts(LimitNotice)] == [1000])
        await clock.advance(61)
        await until(lambda: [n.limit_w for n in bench.broadcasts(LimitNotice)] == [1000] * 2)
    clock.move(HOUR - 61)
    async with zone(tmp_path, clock) as bench:
        (notice,) = await until(lambda: bench.broadcasts(LimitNotice))
        assert (notice.limit_w, notice.since, notice.previous_since) == (None, clock.now(), EPOCH)
        with pytest.raises(Conflict, match=r"may last 1 h; one of 2 h may go down to 2 kW"):
            bench.service(LimitService).cut("flex", Step(time=clock.now(), limit_w=1000), 2 * HOUR)


async def test_promise_binds_the_operator_even_after_a_release(tmp_path):
    clock = ManualClock(EPOCH)
    async with zone(tmp_path, clock) as bench:
        service = bench.service(LimitService)
        service.set_curve("flex", CURVE)
        service.cut("flex", Step(time=clock.now(), limit_w=3000, at_least_s=HOUR), 2 * HOUR)
        with pytest.raises(Conflict, match="Change its curve after"):
            service.set_curve("flex", parse_curve("0kW:1h"))
        clock.move(600)
        service.release()
        assert bench.broadcasts(LimitNotice)[-1].limit_w is None
        with pytest.raises(Conflict, match="3 kW or more until"):
            service.cut("flex", Step(time=clock.now(), limit_w=2000), 60)
        service.cut("flex", Step(time=EPOCH + HOUR, limit_w=2000), 60)


def test_headroom_leaves_room_for_what_is_planned():
    empty = Schedule(curve=CURVE, steps=(Step(time=0),))
    assert [empty.longest_s(0, 0, watts) for watts in (999, 1000, 3000)] == [0, 7200, 24_000]
    assert empty.deepest_w(0, 0, 4 * HOUR) == 2000
    # The curve is 40 kWh a day short of 9 kW throughout, and this cut takes 36 of them.
    planned = empty.with_cut(0, Step(time=10 * HOUR, limit_w=3000), 16 * HOUR)
    assert planned.longest_s(0, 0, 1000) == HOUR / 2


@given(
    st.lists(
        st.tuples(st.integers(1, 8 * HOUR), st.integers(0, 8), st.sampled_from([0, 0, HOUR])),
        max_size=8,
    )
)
@settings(max_examples=25)
def test_home_finds_no_breach_in_the_longest_cuts_that_are_allowed(wishes):
    now, ledger = EPOCH + 0.1, Ledger()
    schedule, heard = Schedule(curve=CURVE, steps=(Step(time=now),)), 0
    for wait_s, limit_kw, ahead_s in [*wishes, (10 * 86_400, 0, 0)]:
        now += wait_s
        for step in [step for step in schedule.steps if heard < step.time < now]:
            notice = schedule.notice("flex", step.time)
            assert ledger.judge(ledger.add(SignedNotice(notice, step.time, ""))) == []
            heard = step.time
        start = now + ahead_s
        if length_s := schedule.longest_s(now, start, 1000 * limit_kw):
            cut = Step(time=start, limit_w=1000 * limit_kw, at_least_s=length_s / 2)
            schedule = schedule.with_cut(now, cut, start + length_s)
