"""The bounds of a hot-water tank and of a heated room."""

import pytest

from tests.gateway.world.appliances import Room, Tank
from tests.gateway.world.sensors import Thermometer
from tests.gateway.world.trace import DAY, HOUR, off
from tests.gateway.world.world import World

LUKEWARM = {"regulation": {"low_c": 35, "high_c": 42}}
ROOM = {"regulation": {"low_c": 19, "high_c": 21}}


def test_a_lukewarm_tank_is_made_hot_each_week_and_the_household_is_told(tmp_path):
    world = World(tmp_path, step_s=300)
    tank = world.add(Tank(degrees=40), LUKEWARM, sensor=Thermometer())
    for day in range(9):
        world.after(day * DAY + 5 * HOUR, world.restart)
    world.run(hours=9 * 24)
    assert len(tank.temperature.spells(lambda degrees: degrees >= 60)) == 2
    assert tank.temperature.seconds(lambda degrees: degrees > 45) < 2 * DAY
    assert "against Legionella" in world.status_of(tank)["warnings"][0]


@pytest.mark.parametrize(
    "sensor",
    [None, {}, {"stuck_at_c": 65}, {"offset_c": 25}],
    ids=["none", "good", "stuck", "warm"],
)
def test_a_limit_does_not_keep_a_tank_off_for_over_a_day(tmp_path, sensor):
    world = World(tmp_path, step_s=120)
    choices = {"regulation": {"low_c": 50, "high_c": 58}}
    tank = world.add(Tank(), choices, sensor=None if sensor is None else Thermometer(**sensor))
    world.set("limit", limit=1500)
    world.run(hours=50)
    assert 20 * HOUR < tank.relay.longest(off) <= DAY
    # With no sensor to go by, it runs until its own thermostat opens.
    assert tank.temperature.max(since=20 * HOUR) >= (
        64.9 if sensor is None else 60 - 25 * bool(sensor)
    )


def test_only_the_household_waives_a_tanks_bounds(tmp_path):
    world = World(tmp_path, step_s=300)
    tank = world.add(Tank(degrees=40), LUKEWARM | {"hygiene": False}, sensor=Thermometer())
    world.run(hours=48)
    assert tank.temperature.max() < 45
    assert "You have waived" in world.status_of(tank)["warnings"][0]
    world.choose(tank, hygiene=True)
    world.ask(tank, False, 4 * HOUR)
    world.run(hours=4)
    assert tank.temperature.max() >= 60


def test_a_tank_whose_own_thermostat_is_too_low_raises_an_alarm(tmp_path):
    world = World(tmp_path, step_s=300)
    tank = world.add(Tank(degrees=40, thermostat_c=50), LUKEWARM, sensor=Thermometer())
    world.run(hours=40)
    assert "Turn its own thermostat up" in world.notices_of(tank)[0]


@pytest.mark.parametrize(
    ("sensor", "limit_w"),
    [
        ({}, 1000),
        (None, 1000),
        ({"stuck_at_c": 18}, 1000),
        ({"elsewhere_c": 24}, None),
        ({"stuck_at_c": 25}, None),
    ],
    ids=["good", "none", "stuck", "somewhere warmer", "stuck high"],
)
def test_a_room_does_not_freeze(tmp_path, sensor, limit_w):
    world = World(tmp_path, step_s=300)
    room = world.add(
        Room(around_c=-8), ROOM, sensor=None if sensor is None else Thermometer(**sensor)
    )
    world.set("limit", limit=limit_w)
    world.run(hours=60)
    assert room.temperature.min() > 2
    if sensor == {}:
        # A thermometer that works lets the limit hold until there is a real danger.
        assert room.temperature.min() < 5.1 and room.temperature.max(since=30 * HOUR) < 8


def test_a_heater_in_a_warm_room_is_left_nearly_alone(tmp_path):
    world = World(tmp_path, step_s=300)
    room = world.add(Room(around_c=22, degrees=22, thermostat_c=30), ROOM, sensor=Thermometer())
    world.run(hours=48)
    assert room.power.seconds(bool) < 2 * HOUR
