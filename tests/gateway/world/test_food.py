"""A fridge or a freezer, whatever is wrong with its band, its thermometer or its gateway."""

import math

import pytest

from gridflock_runtime.errors import InputError
from tests.gateway.world.appliances import Appliance, Freezer, Fridge
from tests.gateway.world.plug import Plug
from tests.gateway.world.sensors import Thermometer
from tests.gateway.world.trace import HOUR, MINUTE, off
from tests.gateway.world.world import World

BAND = {"regulation": {"low_c": -22, "high_c": -18}}
BOTH_PLUGS = pytest.mark.parametrize("released", [False, True], ids=["today's", "released"])


def alarms(world):
    return [text for key, text in world.status()["notices"].items() if key.startswith("alarm:")]


@BOTH_PLUGS
@pytest.mark.parametrize(
    "sensor",
    [{"stuck_at_c": -22}, {"elsewhere_c": -30}, {"offset_c": -8}, {"loss": 1.0}],
    ids=["stuck", "somewhere colder", "at the back wall", "silent"],
)
def test_food_keeps_whatever_the_thermometer_says(tmp_path, released, sensor):
    world = World(tmp_path, step_s=60)
    freezer = world.add(Freezer(duty=0.5), BAND, Plug(released=released), Thermometer(**sensor))
    world.run(hours=12)
    assert freezer.relay.longest(off) <= HOUR
    if "offset_c" not in sensor:
        assert freezer.temperature.max() < -17
        assert "left to its own thermostat" in world.notices_of(freezer)[0]


def test_a_thermometer_that_lies_in_the_freezer_is_believed(tmp_path):
    world = World(tmp_path, step_s=60)
    freezer = world.add(Freezer(duty=0.45), BAND, sensor=Thermometer())
    world.run(hours=24)
    assert freezer.relay.seconds(off, since=12 * HOUR) > 4 * HOUR
    assert freezer.temperature.max() <= -18 and not world.status()["notices"]


@BOTH_PLUGS
def test_every_cause_and_every_restart_counts_towards_the_longest_time_off(tmp_path, released):
    world = World(tmp_path, step_s=10)
    freezer = world.add(Freezer(), BAND, Plug(released=released), Thermometer())
    world.operator.uses_frequency = True
    world.set("limit", other_load=1500)
    for at in range(20 * MINUTE, 6 * HOUR, 70 * MINUTE):
        world.after(at, world.lower_frequency, 25 * MINUTE)
        world.after(at + 20 * MINUTE, world.operator.limit, 1000, 45 * MINUTE)
        world.after(at + 65 * MINUTE, world.restart)
    world.run(hours=6)
    assert 30 * MINUTE < freezer.relay.longest(off) <= HOUR


def test_our_plug_keeps_the_bound_with_the_gateway_dead(tmp_path):
    world = World(tmp_path, step_s=30)
    freezer = world.add(Freezer())
    world.operator.uses_frequency = True
    world.run(minutes=10)
    world.restart(math.inf)
    world.lower_frequency(6 * HOUR)
    world.run(hours=6)
    assert 55 * MINUTE < freezer.relay.longest(off) <= HOUR


@pytest.mark.parametrize("has_timed_off", [False, True])
def test_food_is_not_switched_on_a_plug_that_cannot_come_back_by_itself(tmp_path, has_timed_off):
    world = World(tmp_path, step_s=60)
    freezer = world.add(Freezer(), plug=Plug(loss=1.0))
    facts = {"holds_leases": False, "has_timed_off": has_timed_off, "relay_closed": True}
    world.gateway.report(freezer.plug.id, facts | {"power_w": 120})
    world.set("limit", limit=1000, other_load=1000)
    world.run(minutes=10)
    assert freezer.relay.values[-1] is not has_timed_off
    assert len(world.status_of(freezer)["warnings"]) == 1 - has_timed_off


def test_the_time_that_status_gives_is_the_bound_and_not_a_lease(tmp_path):
    world = World(tmp_path, step_s=10)
    freezer, heater = world.add(Freezer()), world.add(Appliance())
    world.run(hours=2, until=lambda: freezer.watts and world.now > 400)
    world.set("limit", limit=1000, other_load=1000)
    world.run(minutes=5)
    promised_s = world.status_of(freezer)["until"] - world.wall + world.now
    assert world.status_of(heater)["until"] is None
    assert world.run(hours=2, until=lambda: freezer.watts) == pytest.approx(promised_s, abs=60)


@pytest.mark.parametrize(
    ("kind", "band"),
    [
        (Freezer, {"low_c": 18, "high_c": 22}),
        (Freezer, {"low_c": -20, "high_c": -11.5}),
        (Freezer, {"low_c": 18}),
        (Fridge, {"high_c": 8.5}),
    ],
)
def test_a_band_that_is_unsafe_for_food_is_refused(tmp_path, kind, band):
    world = World(tmp_path)
    store = world.add(kind())
    with pytest.raises(InputError, match="unsafe for food"):
        world.choose(store, regulation=band)
    world.choose(store, regulation={"low_c": kind.safe_c - 4, "high_c": kind.safe_c})


def test_a_heater_with_a_rooms_band_cannot_be_renamed_a_freezer(tmp_path):
    world = World(tmp_path)
    plug = world.add(
        Appliance(), {"role": "thermostatic", "regulation": {"low_c": 18, "high_c": 22}}
    )
    with pytest.raises(InputError, match="minus signs"):
        world.choose(plug, appliance="freezer")


def test_a_stored_band_that_is_unsafe_opens_is_not_obeyed_and_is_told(tmp_path):
    world = World(tmp_path, step_s=60)
    freezer = world.add(Freezer(), BAND, sensor=Thermometer())
    store = world.gateway._store
    unsafe = {"regulation": {"low_c": 18, "high_c": 22}}
    store.put("choices", freezer.plug.id, store.get("choices", freezer.plug.id) | unsafe)
    store.commit()
    world.restart()
    world.run(hours=6)
    assert freezer.relay.seconds(off) == 0
    assert "its band is not obeyed" in world.notices_of(freezer)[0]
    world.choose(freezer, priority=60)
    assert world.status_of(freezer)["choices"]["regulation"]["high_c"] == 22


@pytest.mark.parametrize("role", ["metered", "thermostatic"])
def test_food_that_is_too_warm_raises_an_alarm_but_an_open_door_does_not(tmp_path, role):
    world = World(tmp_path, step_s=60)
    fridge = world.add(Fridge(), {"role": role}, sensor=Thermometer(offset_c=10))
    world.run(minutes=10)
    assert not alarms(world)
    world.run(minutes=10)
    assert "Fridge is too warm" in alarms(world)[0]
    fridge.sensor.offset_c = 0
    world.run(minutes=5)
    assert not alarms(world)


def test_food_that_is_too_warm_is_cooled_whatever_the_limit(tmp_path):
    world = World(tmp_path, step_s=60)
    freezer = world.add(Freezer(degrees=-8), sensor=Thermometer())
    world.set("limit", limit=1000, other_load=1000)
    world.run(hours=2)
    assert freezer.relay.seconds(off, since=20 * MINUTE) == 0


def test_a_compressor_that_draws_nothing_raises_an_alarm_before_the_food_is_lost(tmp_path):
    world = World(tmp_path, step_s=60)
    freezer = world.add(Freezer(), {"role": "metered"})
    world.run(hours=12, until=lambda: alarms(world))
    assert not alarms(world)
    freezer.broken = True
    world.after(HOUR, world.restart)
    world.run(hours=6, until=lambda: world.gateway and alarms(world))
    assert "compressor has drawn nothing" in alarms(world)[0] and freezer.degrees < -12


@pytest.mark.parametrize(
    ("kind", "choices"),
    [(Fridge, {}), (Freezer, {"role": "metered"}), (Appliance, {"critical": True})],
)
@pytest.mark.parametrize("cause", ["button", "overload"])
def test_a_fridge_or_a_critical_plug_that_is_off_raises_an_alarm(tmp_path, kind, choices, cause):
    world = World(tmp_path, step_s=5)
    world.judge.waived = {"untouchable"}
    appliance = world.add(kind(), choices)
    world.run(minutes=1)
    assert world.status_of(appliance)["must_stay_on"] and not alarms(world)
    if cause == "button":
        appliance.plug.control.press(world.now)
    else:
        appliance.plug.control.arbiter.tripped = True
    world.run(seconds=10)
    assert alarms(world)[0].startswith(appliance.name)
    appliance.plug.control.press(world.now)
    world.judge.waived.add("minimum time")
    world.run(seconds=10)
    assert not alarms(world)


def test_a_freezer_that_cannot_be_reached_raises_an_alarm(tmp_path):
    world = World(tmp_path, step_s=60)
    freezer = world.add(Freezer(), plug=Plug(loss=1.0))
    world.gateway.report(freezer.plug.id, {"online": False, "relay_closed": True})
    world.run(minutes=12)
    assert "cannot be reached" in alarms(world)[0]
