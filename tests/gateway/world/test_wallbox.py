"""A wallbox and a battery, in the same line as the plugs."""

import pytest

from tests.gateway.world.appliances import Appliance
from tests.gateway.world.devices import Battery, Wallbox
from tests.gateway.world.sensors import Meter
from tests.gateway.world.trace import HOUR, MINUTE, off
from tests.gateway.world.world import World

DIALECTS = pytest.mark.parametrize("dialect", ["plain", "evcc"])


def charging(tmp_path, limit_w=5000, meter=None, priority=50, **box):
    """A home that draws 300 W besides, a minute after the car has come."""
    world = World(tmp_path)
    world.add_meter(meter or Meter(1))
    world.set("limit", limit=limit_w)
    world.use(300)
    box = world.connect(Wallbox(**box), priority=priority)
    world.run(seconds=max(20, 2 * box.period_s))
    box.arrive(60)
    world.run(minutes=1)
    return world, box


def over_s(world, limit_w, since=0):
    return [end - start for start, end in world.power.spells(lambda w: w > limit_w, since)]


@DIALECTS
@pytest.mark.parametrize("offset_s", range(5))
def test_a_wallbox_throttles_within_8_s_and_never_overshoots(tmp_path, dialect, offset_s):
    world, box = charging(tmp_path, dialect=dialect, phase="L1", amps=32)
    assert 4300 < box.watts <= 4700
    world.run(seconds=offset_s)
    world.use(2000, 210)
    world.run(seconds=200)
    assert 2300 < box.watts <= 2700
    world.run(minutes=2)
    assert box.watts > 4300 and not box.stops
    [spell_s] = over_s(world, 5000)
    assert spell_s <= 8 and len(box.set_points.values) <= 5


@DIALECTS
@pytest.mark.parametrize("offset_s", [0, 1, 4])
def test_on_three_phases_it_stops_once_under_its_least_current_and_rests(
    tmp_path, dialect, offset_s
):
    world, box = charging(tmp_path, dialect=dialect)
    assert 4140 <= box.watts <= 4700
    world.run(seconds=offset_s)
    world.use(2000, 60)
    world.run(minutes=7)
    [spell_s] = over_s(world, 5000)
    assert spell_s <= 8 and len(box.stops) == 1 and box.watts >= 4140
    assert box.power.longest(off, since=80) >= 295


def test_it_does_not_stop_while_its_least_current_fits(tmp_path):
    world, box = charging(tmp_path, limit_w=6500)
    world.use(2000, 100)
    world.run(minutes=1)
    assert 4140 <= box.watts <= 4200 and not box.stops


@pytest.mark.parametrize(
    ("meter_s", "lag_s", "box_s"), [(1, 10, 5), (10, 1, 1), (30, 3, 10), (1, 0, 30), (60, 0, 60)]
)
def test_it_settles_at_any_report_period(tmp_path, meter_s, lag_s, box_s):
    world, box = charging(
        tmp_path, 7000, Meter(meter_s, lag_s), phase="L1", amps=32, period_s=box_s
    )
    world.run(minutes=3)
    world.use(2000, 6 * MINUTE)
    world.run(minutes=5)
    assert 4200 < box.watts <= 4700
    world.run(minutes=6)
    assert box.watts > 6200 and not box.stops
    [spell_s] = over_s(world, 7000)
    assert spell_s <= meter_s + lag_s + box_s + 3


def test_an_oven_that_cycles_all_day_costs_the_car_few_stops(tmp_path):
    world, box = charging(tmp_path)
    world.step_s, box.need_wh = 20, 1e6
    for at in range(0, 12 * HOUR, 8 * MINUTE):
        world.after(at, world.use, 2000, MINUTE)
    world.run(hours=12)
    assert 5 < len(box.stops) <= 8 + 16


@pytest.mark.parametrize("priority", [50, 100])
@pytest.mark.parametrize("phase", ["L1", "all"])
def test_a_car_does_not_starve_a_heater(tmp_path, phase, priority):
    world, box = charging(tmp_path, phase=phase, amps=32 if phase == "L1" else 16)
    heater = world.add(Appliance(), {"priority": priority})
    world.run(minutes=1)
    world.ask(heater, False, 10 * MINUTE)
    world.run(minutes=9)
    assert box.watts > 4100
    since = world.run(minutes=1.5)
    world.step_s = 10
    world.run(hours=1.5)
    assert heater.relay.seconds(off, since) == 0 and not over_s(world, 5000, 2 * MINUTE)
    assert box.watts > 2300 if phase == "L1" else not box.watts


def test_a_car_of_higher_priority_takes_a_heaters_room_until_it_is_full(tmp_path):
    world, box = charging(tmp_path, priority=90)
    heater = world.add(Appliance(), {"priority": 10})
    world.run(minutes=2)
    assert not heater.watts and box.watts > 4100
    box.need_wh = 0
    world.run(minutes=8)
    assert heater.watts and len(heater.relay.values) == 3


def test_a_car_is_ready_in_time_although_a_limit_halves_its_power(tmp_path):
    world = World(tmp_path, step_s=60, hour=22)
    world.set("limit", limit=5000, other_load=300)
    world.set("planning", tariff="03:00-07:00=0.09; 01:00-03:00=0.2; 0.28")
    box = world.connect(Wallbox())
    box.arrive(20)
    world.run(hours=9)
    assert box.need_wh == 0 and box.power.max(2 * MINUTE, 2.9 * HOUR) == 0


def test_a_restart_does_not_let_a_wallbox_go(tmp_path):
    world, box = charging(tmp_path, limit_w=None)
    world.operator.limit(5000, HOUR)
    since = world.run(minutes=1)
    world.restart(10)
    world.run(minutes=3)
    assert box.watts > 4100 and not over_s(world, 5000, since)


@DIALECTS
def test_a_battery_is_said_to_discharge_only_if_it_can_be_told_to(tmp_path, dialect):
    world = World(tmp_path, step_s=10)
    battery = world.connect(Battery(dialect=dialect, soc_percent=80))
    world.operator.dispatch = 0.0
    world.run(minutes=25)
    doing = world.status()["services"]["planning"]["devices"]["battery"]
    ledger = world.gateway.home.service("planning").save(world.gateway.now)["ledger"]["today"]
    assert doing.startswith("discharging" if dialect == "plain" else "left to its own control")
    assert battery.watts == (-3000 if dialect == "plain" else -200)
    assert sum(ledger["dispatched_wh"]) == pytest.approx(sum(ledger["appliances_wh"]), abs=20)
