"""Tanks and heated rooms under a plan, in one home."""

import pytest

from tests.gateway.world.appliances import WATER_J_PER_L_K, Freezer, Room, Tank
from tests.gateway.world.sensors import Thermometer
from tests.gateway.world.trace import HOUR, MINUTE, drawing
from tests.gateway.world.world import World

ROOM = {"regulation": {"low_c": 19, "high_c": 22}}
TANK = {"regulation": {"low_c": 50, "high_c": 65}}


def home_with_room(folder, choices=None, step_s=60, **more):
    """Its gateway has had six hours to learn the room."""
    world = World(folder, step_s=step_s, hour=0)
    room = world.add(Room(**more), ROOM | (choices or {}), sensor=Thermometer())
    world.run(hours=6)
    return world, room


def tell(world, chance, hours):
    world.operator.dispatch = chance
    world.run(hours=hours)


def test_a_room_is_filled_and_drained_inside_its_band_and_is_its_own_again_in_silence(tmp_path):
    world, room = home_with_room(tmp_path)
    tell(world, 1.0, 6)
    assert room.temperature.min(since=10 * HOUR) >= 20.8
    tell(world, 0.0, 6)
    assert "as your operator's plan has it" in world.status_of(room)["reason"]
    assert room.power.seconds(drawing, 12 * HOUR + 20 * MINUTE, 13.5 * HOUR) == 0
    assert room.temperature.max(since=15 * HOUR) <= 20.2
    tell(world, None, 5)
    assert room.temperature.max(since=18 * HOUR) >= 21.8
    assert room.temperature.min() >= 19 and room.temperature.max() <= 22
    assert len(room.relay.times) < 2 * 23 / 1.5


def test_a_tank_told_to_rest_for_ever_keeps_water_in_hand_and_is_heated_through(tmp_path):
    world = World(tmp_path, step_s=120, hour=0)
    tank = Tank(thermostat_c=72, litres=200, draw_offs=((7, 12), (13, 12), (20, 12)))
    world.add(tank, TANK, sensor=Thermometer())
    world.run(hours=24)
    tell(world, 0.0, 50)
    assert tank.temperature.min(since=26 * HOUR) >= 50
    assert len(tank.temperature.spells(lambda degrees: degrees >= 61, since=26 * HOUR)) >= 2
    assert tank.temperature.seconds(lambda degrees: degrees < 58, since=26 * HOUR) > 30 * HOUR


def test_what_is_counted_is_the_heat_that_the_room_truly_holds_and_loses(tmp_path):
    world, room = home_with_room(tmp_path)
    world.run(hours=12)
    counts = world.operator.counts("heat")[-1]
    assert counts["room.usual_w"] == pytest.approx(45 * (20.5 + 3), rel=0.05)
    band_wh = 3 * room.loss_w_per_k * room.time_constant_s / HOUR
    assert 0.6 * band_wh < counts["room.storage_wh"] < 0.9 * band_wh
    assert counts["room.rated_w"] == 2000


def test_a_tanks_need_is_the_water_drawn_and_outlasts_a_restart(tmp_path):
    world = World(tmp_path, step_s=120, hour=0)
    tank = world.add(Tank(thermostat_c=72), TANK, sensor=Thermometer())
    world.run(hours=36)
    world.restart(killed=False)
    world.run(minutes=10)
    drawn_w = sum(n for _, n in tank.draw_offs) * WATER_J_PER_L_K * 0.9 * (58 - 10) / (24 * HOUR)
    usual_w = world.operator.counts("heat")[-1]["tank.usual_w"]
    assert usual_w == pytest.approx(drawn_w + 1.5 * 38, rel=0.2)


@pytest.mark.parametrize(
    ("kind", "choices", "options"),
    [
        (Room, ROOM | {"planning": {"shift": False}}, {}),
        (Room, ROOM, {"follow_operator": False}),
        (Freezer, {"regulation": {"low_c": -22, "high_c": -18}}, {}),
        (Freezer, {"regulation": {"low_c": -22, "high_c": -18}, "appliance": "other"}, {}),
    ],
    ids=["no shift", "not following", "freezer", "unnamed freezer"],
)
def test_what_is_kept_out_of_the_plan_is_neither_counted_nor_moved(
    tmp_path, kind, choices, options
):
    def run(chance):
        (folder := tmp_path / str(chance)).mkdir()
        world = World(folder, step_s=120)
        world.set("planning", **options)
        world.judge.waived |= {"longest off"} if "appliance" in choices else set()
        load = world.add(kind(), choices, sensor=Thermometer())
        tell(world, chance, 9)
        assert not any(world.operator.counts("heat"))
        return load.relay.times

    assert run(0.0) == run(None)


def test_a_room_too_small_to_store_is_bought_for_and_left_alone(tmp_path):
    world, room = home_with_room(tmp_path, time_constant_s=2.5 * HOUR)
    tell(world, 0.0, 2)
    assert world.operator.counts("heat")[-1].keys() == {"fixed.usual_w", "fixed.need_w"}
    assert room.temperature.max(since=7 * HOUR) >= 21.7


@pytest.mark.parametrize(
    ("fields", "regulates"),
    [
        ({"beside_regulation": False}, True),
        ({"beside_regulation": True, "heat_reserved": 1}, True),
        ({"beside_regulation": True}, False),
    ],
    ids=["unforeseen", "reserved", "left to the plan"],
)
def test_a_load_follows_the_plan_or_a_signal_and_is_never_counted_for_both(
    tmp_path, fields, regulates
):
    world, room = home_with_room(tmp_path)
    tell(world, 0.0, 3)
    assert "heaters.loads" in world.operator.counts("regulation")[-1]
    world.operator.dispatch_fields, world.operator.regulation = fields, 0.0
    world.run(hours=4)
    assert ("heaters.loads" in world.operator.counts("regulation")[-1]) == regulates
    assert (room.temperature.max(since=9 * HOUR) > 21) == regulates


def test_the_homes_limit_outranks_a_plan_that_heats(tmp_path):
    world, room = home_with_room(tmp_path)
    tell(world, 0.0, 3)
    world.set("limit", limit=1500)
    tell(world, 1.0, 1)
    assert room.power.max(since=9 * HOUR + 2 * MINUTE) == 0
    counts = world.operator.counts("heat")[-1]
    assert counts["room.most_w"] == counts["room.least_w"], "it offers the plan nothing"
