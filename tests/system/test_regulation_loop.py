"""The real controller, collector and gateways' logic in step, over a network that nobody described.

The score is of what the heaters truly draw.
"""

import asyncio
import contextlib
import heapq
import itertools
from random import Random

import numpy as np
import pytest

from gridflock_controller.services.regulation.documents import OfferRequest
from gridflock_controller.services.regulation.policy.score import score
from gridflock_controller.services.regulation.policy.signals import fast_signal
from gridflock_gateway.services.regulation.service import Regulation
from gridflock_hil.mains.room import Room
from gridflock_runtime.drops import Dropped
from gridflock_tools.simulators.regulation.heaters import RANGES
from tests.support.clock import ManualClock
from tests.support.in_step import in_step

OUTSIDE_C, LOW_C, HIGH_C = 4.0, 20.25, 21.75
HEATER = {
    "appliance": "space_heater",
    "role": "thermostatic",
    "sensor": "sensor",
    "regulation": {"low_c": LOW_C, "high_c": HIGH_C},
}


class HeatedStreet:
    """A heater in each home, whose gateway has learnt its room before."""

    def __init__(self, stack, homes, seed=0):
        self.stack, self.service = stack, stack.zone.services["regulation"]
        self.delay_s = self.jitter_s = self.loss = 0.0
        self.hears_broadcasts = True
        self.plugs, self.baseline_w, self.usual_switches_per_s, self.switches = [], 0.0, 0.0, 0
        self._random, self._flying, self._numbers = Random(seed), [], itertools.count()
        self._last_at = {}
        for number in range(homes):
            self._add_home(f"home-{number}")
        connection = stack.street.connection
        publish, deliver = connection.publish, connection.on_message
        connection.publish = lambda topic, *rest: self._send(topic, publish, topic, *rest)
        connection.on_message = lambda m: self.hears_broadcasts and self._send("", deliver, m)

    def _add_home(self, name):
        street, random = self.stack.street, self._random
        watts, loss, mass = (random.uniform(*span) for span in list(RANGES.values())[:3])
        home = street.add_home(name, random.getrandbits(32), [Regulation])
        plug = home.add_plug("heater", HEATER)
        plug.appliance.draw = watts
        room = Room(plug.appliance, random.uniform(LOW_C, HIGH_C), OUTSIDE_C, loss, mass)
        home.sensors["sensor"] = room.read
        model = [mass / loss, OUTSIDE_C, OUTSIDE_C + watts / loss]
        learnt = {"band": {"model": model, "allowance": 12}, "working_w": watts}
        home.logic.plug("heater").restore(learnt, street.now())
        held_w, band_j = loss * ((LOW_C + HIGH_C) / 2 - OUTSIDE_C), mass * (HIGH_C - LOW_C)
        self.plugs.append(plug)
        self.baseline_w += held_w
        self.usual_switches_per_s += 2 / (band_j / held_w + band_j / (watts - held_w))

    def _send(self, sender, arrive, *message):
        """As over MQTT, one sender's messages keep their order."""
        if self._random.random() >= self.loss:
            at = self.stack.clock.now() + self.delay_s + self._random.uniform(0, self.jitter_s)
            at = self._last_at[sender] = max(at, self._last_at.get(sender, at))
            heapq.heappush(self._flying, (at, next(self._numbers), arrive, message))

    async def _tick(self, seconds):
        clock, street = self.stack.clock, self.stack.street
        await clock.advance(seconds)
        before = [plug.control.relay_closed for plug in self.plugs]
        for _ in range(2):
            while self._flying and self._flying[0][0] <= clock.now():
                _, _, arrive, message = heapq.heappop(self._flying)
                with contextlib.suppress(Dropped):
                    arrive(*message)
            for name in street.due():
                street.advance(name)
            await asyncio.sleep(0)
        after = (plug.control.relay_closed for plug in self.plugs)
        self.switches += sum(was != now for was, now in zip(before, after, strict=True))

    async def settle(self):
        """Every relay starts closed, and it takes a few cycles until the rooms are out of step."""
        for seconds in [60] * 180 + [1] * 30:
            await self._tick(seconds)

    async def follow(self, signal, capacity):
        """`signal` has a value for each 2 s. Returns the score and the ratio of switching."""
        self.service.offer(OfferRequest(capacity_kw=capacity * self.baseline_w / 1000))
        self.switches, responses_w = 0, []
        for value in signal.tolist():
            self.service.set_signal(value)
            await self._tick(1)
            await self._tick(1)
            responses_w.append(sum(p.appliance.power_w for p in self.plugs) - self.baseline_w)
        found = score(-capacity * self.baseline_w * signal[::5], np.array(responses_w[::5]))
        return found, self.switches / (2 * len(signal) * self.usual_switches_per_s)


@pytest.fixture
async def stack(tmp_path, monkeypatch):
    async with in_step(tmp_path, monkeypatch, ManualClock(1_800_000_000.0)) as running:
        yield running


async def test_the_daemons_measure_a_delay_of_ten_seconds_each_way_and_track_through_it(stack):
    street = HeatedStreet(stack, homes=120)
    await street.settle()
    street.delay_s, street.jitter_s, street.loss = 10, 2, 0.05
    found, switching = await street.follow(fast_signal(1200, np.random.default_rng(0)).values, 0.3)
    view = street.service.view()
    assert found.composite >= 0.85 and switching <= 2.5
    # 11 s each way, a second in the home, and the waits for the next total and the next step.
    assert (view.state, view.measured_delay_s) == ("following", pytest.approx(25.5, abs=2.5))


async def test_homes_that_hear_nothing_are_given_up_and_then_tried_again(stack):
    street = HeatedStreet(stack, homes=40)
    await street.settle()
    street.hears_broadcasts = False
    swings = np.repeat([1.0, -1.0] * 3, 55)
    await street.follow(swings, 0.4)
    view = street.service.view()
    assert view.state == "backed_off" and view.retry_at.timestamp() > stack.clock.now()
    assert view.measured_delay_s is None
    [alarm] = [alarm for alarm in stack.zone.alarms() if alarm.name == "backed_off"]
    assert "no answer" in alarm.message and alarm.message in view.warnings

    street.hears_broadcasts = True
    await street.follow(np.zeros(round(view.retry_at.timestamp() - stack.clock.now()) // 2), 0.4)
    found, _ = await street.follow(swings, 0.4)
    assert found.composite >= 0.85 and street.service.view().state == "following"
    assert "backed_off" not in [alarm.name for alarm in stack.zone.alarms()]
