"""Limits with the broker away or the clock wrong, judged by a gateway's own checks and ledger."""

import contextlib

import pytest

from gridflock_controller.services.limit.policy import Step
from gridflock_controller.services.limit.service import LimitService
from gridflock_hil.wrong_clock import WrongClock
from gridflock_protocol.limit.curve import parse_curve
from gridflock_protocol.limit.messages import LimitNotice
from gridflock_protocol.load import LOAD
from gridflock_protocol.signing import Verifier
from gridflock_runtime.drops import Dropped
from gridflock_runtime.settings import Settings
from tests.support.clock import ManualClock
from tests.support.light_home import EPOCH, SteppedHome
from tests.support.zone import KEY, running_zone

HOUR = 3600


class Scene:
    """A zone with the group `flex`, and one of its homes, whose clock is right."""

    def __init__(self, bench, clock):
        self.bench, self.clock, self.service = bench, clock, bench.service(LimitService)
        self.home, self.error_s = SteppedHome(), 0
        self.contract = self.home.logic.services["contract"]
        self.contract.options = self.contract.options_model(group="flex")
        self.verifier = Verifier("home", [KEY.public_key()], [LimitNotice])
        #: How long the home has been limited.
        self.limited_s = 0

    def cut(self, watts, length_s):
        self.service.cut("flex", Step(time=self.clock.now(), limit_w=watts), length_s)

    def set_error(self, seconds):
        self.error_s = seconds
        self.clock.set_error(seconds)

    async def pass_s(self, seconds):
        for step_s in [0] + [20] * (seconds // 20):
            self.limited_s += step_s * (self.home_w is not None)
            await self.bench.pass_s(step_s, step_s or 1)
            self.home.seconds += step_s
            if step_s and self.home.seconds % 60 == 0:
                self.bench.total(LOAD, {"metered": 1000}, behind_s=self.error_s)
            for _, payload in self.bench.sent:
                with contextlib.suppress(Dropped):
                    if received := self.verifier.open(payload, self.home.now.wall):
                        self.contract.receive(received, self.home.now)
            self.bench.sent.clear()

    @property
    def home_w(self):
        return self.contract.status(self.home.now)["limit_w"]

    @property
    def told(self):
        return self.service.in_force_w("flex"), self.service.delivery("flex")

    @property
    def counted_s(self):
        """How long the controller's ledger and the home's have it limited."""
        histories = self.service.schedule("flex").history(self.clock.now())
        return [
            sum(
                b - a
                for a, b, w in zip(h.times_s, h.times_s[1:], h.limits_w, strict=False)
                if w < 9000
            )
            for h in (histories, self.contract.ledger.history())
        ]


@pytest.fixture
async def scene(tmp_path):
    right = ManualClock(EPOCH)
    clock = WrongClock(right, tmp_path / "error")
    clock.advance = right.advance
    async with running_zone(tmp_path, clock, {LimitService: Settings()}) as bench:
        scene = Scene(bench, clock)
        scene.service.set_curve("flex", parse_curve("1kW:2h,3kW:4h,9kW:18h"))
        await scene.pass_s(60)
        yield scene


async def test_a_limit_set_with_no_broker_counts_only_from_when_it_is_sent(scene):
    scene.bench.lose_broker()
    scene.cut(1000, 1800)
    await scene.pass_s(600)
    assert (scene.told, scene.home_w) == ((None, "not_sent"), None)
    assert "flex should have a limit of 1 kW" in scene.service.warnings()[0]
    scene.bench.regain_broker()
    await scene.pass_s(0)
    assert (scene.told, scene.home_w, scene.service.warnings()) == ((1000, "sent"), 1000, [])
    await scene.pass_s(1500)
    assert [scene.limited_s, *scene.counted_s] == [1200] * 3
    points = await scene.bench.zone.history.read("contract.flex.limit_kw", 0, 2 * EPOCH)
    assert [(time - EPOCH, kw) for time, kw in points] == [(0, 9), (660, 1), (1860, 9)]


async def test_a_limit_that_nobody_ever_heard_of_costs_the_contract_nothing(scene):
    scene.bench.lose_broker()
    scene.cut(1000, 300)
    await scene.pass_s(400)
    scene.bench.regain_broker()
    await scene.pass_s(60)
    assert [scene.limited_s, *scene.counted_s] == [0] * 3


@pytest.mark.parametrize(("away_s", "limited_s"), [(100, 220), (600, 420)])
async def test_a_lift_that_does_not_get_out_counts_until_homes_are_free(scene, away_s, limited_s):
    scene.cut(1000, HOUR)
    await scene.pass_s(120)
    scene.bench.lose_broker()
    scene.service.release()
    await scene.pass_s(60)
    assert (scene.told, scene.home_w) == ((1000, "not_sent"), 1000)
    await scene.pass_s(away_s - 60)
    scene.bench.regain_broker()
    await scene.pass_s(60)
    assert (scene.told, scene.home_w) == ((None, "sent"), None)
    assert [scene.limited_s, *scene.counted_s] == [limited_s] * 3


async def test_a_limit_is_in_force_only_as_long_as_its_last_notice_lasts(scene):
    scene.cut(1000, HOUR)
    await scene.pass_s(0)
    scene.bench.lose_broker()
    await scene.pass_s(280)
    assert (scene.told, scene.home_w) == ((1000, "sent"), 1000)
    await scene.pass_s(20)
    assert (scene.told, scene.home_w) == ((None, "not_sent"), None)


async def test_homes_keep_their_limit_with_the_clock_ahead_and_are_freed_at_once(scene):
    scene.cut(1000, 2 * HOUR)
    await scene.pass_s(120)
    scene.set_error(200)
    await scene.pass_s(900)
    assert (scene.told, scene.limited_s) == ((None, "in_doubt"), 1020)
    assert "200 s ahead" in scene.service.warnings()[0]
    scene.service.lift("flex")
    await scene.pass_s(0)
    assert (scene.home_w, scene.contract.breaches) == (None, [])


async def test_a_collector_with_a_wrong_clock_cannot_free_homes_or_hold_them_longer(scene):
    scene.error_s = 200
    await scene.pass_s(180)
    scene.cut(1000, 600)
    await scene.pass_s(900)
    assert (scene.limited_s, scene.contract.breaches) == (600, [])
