"""The judge finds each fault when it is made by hand, with no gateway to prevent it."""

import math

import pytest

from tests.gateway.world.appliances import Appliance, Freezer, Room, Tank, Washer, wash
from tests.gateway.world.trace import HOUR, MINUTE
from tests.gateway.world.world import World


def switch(world, appliance, on):
    appliance.plug.control.switch(world.now, on)


@pytest.mark.parametrize(
    ("kind", "safe_h", "unsafe_h", "rule"),
    [
        (Freezer, 0.9, 1.5, "longest off"),
        (Tank, 23, 25, "tank power daily"),
        (Room, 30, 48, "frost"),
    ],
)
def test_a_load_left_off_breaks_its_bound(tmp_path, kind, safe_h, unsafe_h, rule):
    world = World(tmp_path, step_s=5 * MINUTE)
    appliance = world.add(kind())
    world.restart(math.inf)
    switch(world, appliance, False)
    world.run(hours=safe_h)
    with pytest.raises(AssertionError, match=rf"\[{rule}\]"):
        world.run(hours=unsafe_h - safe_h)


def test_blips_of_power_do_not_make_up_for_a_freezers_time_off(tmp_path):
    world = World(tmp_path, step_s=MINUTE)
    freezer = world.add(Freezer())
    world.restart(math.inf)
    for at in range(0, 2 * HOUR, 45 * MINUTE):
        world.after(at, switch, world, freezer, False)
        world.after(at + 40 * MINUTE, switch, world, freezer, True)
    with pytest.raises(AssertionError, match=r"\[longest off\]"):
        world.run(hours=2)


def test_a_cut_in_a_soak_is_a_cut(tmp_path):
    world = World(tmp_path, step_s=MINUTE)
    washer = world.add(Washer())
    world.start(washer, wash(soak_min=35, soak_after_min=25))
    world.run(minutes=50)
    switch(world, washer, False)
    with pytest.raises(AssertionError, match=r"\[cycle cut\]"):
        world.run(minutes=2)


def test_a_load_that_stays_on_over_the_limit_is_found(tmp_path):
    world = World(tmp_path)
    world.set("limit", limit=1500)
    switch(world, world.add(Appliance(rated_w=2000)), True)
    with pytest.raises(AssertionError, match=r"\[limit\]"):
        world.run(minutes=3)
