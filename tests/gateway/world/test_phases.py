"""A main fuse of 16 A, which is 3680 W, on each of three phases."""

import pytest

from tests.gateway.world.appliances import Appliance, Washer, wash
from tests.gateway.world.devices import Wallbox
from tests.gateway.world.plug import Plug
from tests.gateway.world.sensors import Meter
from tests.gateway.world.trace import off
from tests.gateway.world.world import World


def fused(tmp_path, gives_phases=True, meter_s=1):
    world = World(tmp_path)
    world.set("limit", fuse_amps=16, phases=3)
    world.add_meter(Meter(meter_s, gives_phases=gives_phases))
    return world


def heater(world, phase, priority, given=True, period_s=1):
    choices = {"priority": priority} | ({"phase": phase} if given else {})
    return world.add(Appliance(f"Heater on {phase}", phase), choices, Plug(period_s))


def test_only_a_load_on_the_overloaded_phase_is_shed(tmp_path):
    world = fused(tmp_path)
    first, second = heater(world, "L1", 10), heater(world, "L2", 90)
    world.run(seconds=30)
    world.use(2000, 120, "L2")
    world.run(seconds=6)
    assert world.phases_w == [2000, 2000, 0]
    assert "your main fuse of 3.68 kW on L2" in world.status_of(second)["reason"]
    world.run(minutes=4)
    assert second.watts and first.relay.seconds(off) == 0


@pytest.mark.parametrize(("meter_s", "plug_s"), [(1, 1), (10, 1), (1, 30), (30, 10)])
def test_a_phase_is_learnt_and_remembered(tmp_path, meter_s, plug_s):
    world = fused(tmp_path, meter_s=meter_s)
    first, second = (heater(world, p, n, False, plug_s) for p, n in (("L1", 10), ("L2", 90)))
    world.run(minutes=2)
    world.use(2000, None, "L2")
    world.run(minutes=8)
    assert world.phases_w == [2000, 2000, 0]
    world.restart()
    world.run(seconds=30)
    assert [world.status_of(each)["phase"] for each in (first, second)] == ["L1", "L2"]


def test_a_start_waits_for_room_on_its_own_phase(tmp_path):
    world = fused(tmp_path)
    washer = world.add(Washer(phase="L3"), {"phase": "l3"})
    oven = world.use(2500, None, "L3")
    world.run(seconds=30)
    run = world.start(washer, wash())
    world.run(minutes=2)
    assert run.started_at is None
    oven.phase = "L1"
    world.run(seconds=70)
    assert run.started_at is not None


def test_a_three_phase_wallbox_follows_the_fullest_phase(tmp_path):
    world = fused(tmp_path)
    box = world.connect(Wallbox())
    box.arrive(40)
    world.run(minutes=1)
    world.use(2000, None, "L1")
    world.run(seconds=8)
    assert 3 * 1500 < box.watts <= 3 * 1680 and not box.stops


def test_with_no_reading_of_the_phases_the_given_ones_still_count_and_status_says_so(tmp_path):
    world = fused(tmp_path, gives_phases=False)
    first, second, third = heater(world, "L1", 10), heater(world, "L2", 20), heater(world, "L2", 30)
    world.run(seconds=30)
    assert [bool(each.watts) for each in (first, second, third)] == [True, False, True]
    assert "No meter gives the phases" in world.status()["services"]["limit"]["summary"][1]
