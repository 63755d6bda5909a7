"""The service in a light home: the gateway's arbiter and the plug's own core are both real."""

import itertools
from datetime import UTC, datetime

import pytest

from gridflock_gateway.loads.load import Now
from gridflock_gateway.services.limit.service import Limit
from gridflock_gateway.services.regulation.service import Regulation
from gridflock_hil.light.home import LightHome
from gridflock_hil.mains.room import Room
from gridflock_protocol.regulation.messages import LEVELS, RegulationSignal
from gridflock_protocol.signing import Received
from gridflock_runtime.errors import InputError

MIDNIGHT = datetime(2026, 1, 5, tzinfo=UTC).timestamp()
HOUR = 3600
HEATER = {
    "appliance": "space_heater",
    "role": "thermostatic",
    "sensor": "sensor",
    "regulation": {"low_c": 20, "high_c": 22},
}
PUMP = {"appliance": "pump", "role": "interruptible", "regulation": {"hours_per_day": 6}}


class Bench:
    def __init__(self, choices, watts=2000.0, services=(Regulation,), **room):
        self.seconds = 0.0
        self.home = LightHome(self.now, 1, services)
        self.plug = self.home.add_plug("load", choices)
        self.plug.appliance.draw = watts
        self.room = Room(self.plug.appliance, **{"temperature_c": 21.0, **room})
        self.home.sensors["sensor"] = self.room.read
        self.sent = {}

    @property
    def now(self):
        return Now(MIDNIGHT + self.seconds, self.seconds)

    def run(self, seconds, step_s=20, signal=None):
        """The relay and the temperature after each step."""
        relay, degrees = [], []
        for _ in range(round(seconds / step_s)):
            self.seconds += step_s
            if signal:
                body = RegulationSignal(**signal(self.plug.control.relay_closed))
                self.home.logic.receive(Received(body, self.now.wall, 30, b""), self.now)
            self.home.advance(self.now)
            for message in self.home.logic.house.uplink:
                assert all(map(LEVELS.accepts, message.counts))
                self.sent = message.counts
            self.home.logic.house.uplink.clear()
            relay.append(self.plug.control.relay_closed)
            degrees.append(self.room.temperature_c)
        assert not [key for key in self.home.logic.house.notices if key.startswith("fault")]
        return relay, degrees


def contrary(closed):
    return {"call": -30, "tilt": -30} if closed else {"call": 30, "tilt": 30}


def switches(relay):
    return sum(a != b for a, b in itertools.pairwise(relay))


def test_a_heater_learns_its_room_and_reports_its_baseline():
    bench = Bench(HEATER)
    bench.run(HOUR / 2)
    assert not bench.sent
    bench.run(4 * HOUR)
    assert bench.sent["heaters.baseline_w"] == pytest.approx(45 * (21 - 4), rel=0.05)
    assert bench.sent["heaters.storage_wh"] == pytest.approx(2e6 / 3600, rel=0.1)


def test_a_heater_answers_calls_within_its_band_and_budget_and_then_goes_back_to_normal():
    bench = Bench(HEATER)
    bench.run(3 * HOUR)
    relay, degrees = bench.run(24 * HOUR, signal=contrary)
    assert 60 < switches(relay) <= 100
    assert min(degrees) >= 19.95 and max(degrees) <= 22.05
    relay, degrees = bench.run(6 * HOUR)
    assert switches(relay) < 10 and min(degrees) > 19.95 and max(degrees) > 21.8


def test_a_compressor_keeps_its_minimum_times():
    fridge = HEATER | {"appliance": "fridge", "regulation": {"low_c": 3, "high_c": 6}}
    cabinet = {"outside_c": 22, "loss_w_per_c": 2, "heat_capacity_j_per_c": 4e4, "efficiency": -1}
    bench = Bench(fridge, 100.0, temperature_c=4.0, **cabinet)
    bench.run(3 * HOUR)
    relay, degrees = bench.run(4 * HOUR, signal=contrary)
    spells = [20 * len(list(group)) for _, group in itertools.groupby(relay)][1:-1]
    assert 300 <= min(spells) < 400
    assert min(degrees) >= 2.9 and max(degrees) <= 6.1


@pytest.mark.parametrize("fault", [lambda now: None, lambda now: 21.05], ids=["silent", "stuck"])
def test_a_lost_sensor_hands_the_heater_back_to_its_own_thermostat(fault):
    bench = Bench(HEATER)
    bench.run(3 * HOUR)
    bench.home.sensors["sensor"] = fault
    bench.run(2 * HOUR, signal=lambda _: {"call": -30})
    relay, _ = bench.run(HOUR, signal=lambda _: {"call": -30})
    assert all(relay) and not bench.sent
    assert "no working sensor" in bench.home.logic.house.notices["sensor:load"]


def test_the_room_is_warm_for_its_times_of_use_and_cooler_between():
    wishes = HEATER["regulation"] | {"times_of_use": "18:00-23:00"}
    _, degrees = Bench(HEATER | {"regulation": wishes}).run(23 * HOUR)
    assert min(degrees[18 * 180 :]) > 19.95
    assert min(degrees) > 16.9 and max(degrees[9 * 180 : 14 * 180]) < 19.1


def test_a_pump_gets_its_hours_though_the_signal_always_asks_it_to_stop():
    bench = Bench(PUMP, 1000.0)
    bench.run(24 * HOUR, 150, lambda _: {"tilt": -30})  # It may begin hours ahead or behind.
    relay, _ = bench.run(5 * 24 * HOUR, 150, lambda _: {"tilt": -30})
    assert 30 - 3 * 2.5 < sum(relay) / 24 < 30
    assert bench.sent["pumps.baseline_w"] == 250 and bench.sent["pumps.storage_wh"] == 3000


def test_a_household_that_does_not_take_part_ignores_the_signal_and_reports_nothing():
    bench, alone = Bench(HEATER), Bench(HEATER)
    bench.home.logic.set_options("regulation", {"take_part": False})
    assert bench.run(4 * HOUR, signal=contrary) == alone.run(4 * HOUR)
    assert alone.sent and not bench.sent


def test_the_homes_limit_outranks_the_fleet_and_the_load_is_no_longer_offered():
    bench = Bench(HEATER, services=(Limit, Regulation))
    bench.run(3 * HOUR)
    bench.home.logic.set_options("limit", {"limit": "1 kW"})
    relay, _ = bench.run(2 * HOUR, signal=lambda _: {"call": 30})
    assert not any(relay[-180:]) and not bench.sent


def test_a_restart_keeps_the_rooms_model():
    bench, again = Bench(HEATER), Bench(HEATER)
    bench.run(3 * HOUR)
    saved = bench.home.logic.plug("load").save(bench.now)
    again.home.logic.plug("load").restore(saved, again.now)
    again.run(120)
    assert again.sent["heaters.baseline_w"] == bench.sent["heaters.baseline_w"]


@pytest.mark.parametrize(
    ("wishes", "words"),
    [({"low_c": 22, "high_c": 20}, "above low_c"), ({"times_of_use": "mornings"}, "07:45-09:15")],
)
def test_impossible_wishes_are_refused_with_the_fix(wishes, words):
    with pytest.raises(InputError, match=words):
        Bench(HEATER | {"regulation": wishes})
