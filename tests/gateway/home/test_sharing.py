import json
from collections import deque
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridflock_gateway.links.plug import PlugReport
from gridflock_gateway.services.limit.service import Limit
from gridflock_runtime.errors import InputError
from gridflock_runtime.mqtt import Delivery
from tests.support.light_home import WASH, SteppedHome

HOUR = 3600


class Bench(SteppedHome):
    """The firmware's own relay logic, and a meter that reads every 5 s."""

    def __init__(self, meter_lag_s=0, **options):
        super().__init__(services=[Limit])
        self.logic.set_options("limit", options)
        self.other_w, self.meter_works = 0, "meter_topic" in options
        self.totals, self.moves = [], {}
        self._seen = deque([0], maxlen=meter_lag_s // 5 + 1)

    def load(self, name, watts, priority=50, **choices):
        choices = {"role": "interruptible", "daily_switch_budget": 2000, **choices}
        plug = self.add_plug(name, {"priority": priority, **choices})
        plug.appliance.draw = watts
        self.moves[name] = []
        return plug

    def advance(self, now):
        super().advance(now)
        total_w = self.other_w + sum(plug.appliance.power_w for plug in self.plugs.values())
        self.totals.append(total_w)
        self._seen.append(total_w)
        if self.meter_works:
            self.logic.hear(Delivery("meter", str(self._seen[0]).encode(), False), now)
        for name, moves in self.moves.items():
            if self.plugs[name].control.relay_closed != (len(moves) % 2 == 0):
                moves.append(now.monotonic)

    def limit(self, limit):
        self.logic.set_options("limit", {"limit": limit})
        self.totals.clear()
        self.run(0)

    @property
    def off(self):
        return {name for name, plug in self.plugs.items() if not plug.control.relay_closed}

    @property
    def notices(self):
        return self.logic.house.notices


def test_new_limit_sheds_the_lowest_priority_at_once_and_no_more_than_needed():
    home = Bench()
    for name, watts, priority in [("lamp", 50, 0), ("pump", 1000, 10), ("heater", 2000, 90)]:
        home.load(name, watts, priority)
    home.run(60)
    home.limit("2.5 kW")
    assert home.off == {"pump"}
    status = home.logic.status(home.now)
    assert status["services"]["limit"]["limit_w"] == 2500
    assert "your limit of 2.5 kW" in status["plugs"][1]["reason"]
    json.dumps(status, allow_nan=False)


def test_load_that_would_break_the_limit_again_does_not_stop_and_start():
    home = Bench(limit="3 kW", meter_topic="meter")
    home.load("heater", 2000)
    home.other_w = 1500
    home.run(3 * HOUR)
    assert len(home.moves["heater"]) == 1
    assert "no room for its 2 kW" in home.notices["limit:off:heater"]
    home.other_w = 300
    home.run(120)
    assert not home.off and not home.notices


def test_oven_that_cycles_does_not_make_a_load_flap():
    home = Bench(limit="3 kW", meter_topic="meter")
    home.load("heater", 2000)
    for _ in range(30):
        for home.other_w in (2000, 0):
            home.run(120)
    assert 1 < len(home.moves["heater"]) <= 16


def test_loads_that_come_back_slowly_do_not_overshoot_together():
    home = Bench(limit="1 kW")

    def charger(name):
        def draw(now):
            moves = home.moves[name]
            return 2000 if not moves or now - moves[-1] > 90 else 0

        return draw

    for name in "abc":
        home.load(name, charger(name))
    home.run(600)
    assert len(home.off) == 3
    home.limit("4.5 kW")
    home.run(1800)
    assert max(home.totals) == 4000 and len(home.off) == 1


def test_loads_that_something_else_kept_off_do_not_overshoot_together():
    home = Bench()
    plugs = [home.load(name, 2000) for name in "abc"]
    home.run(60)
    for plug in plugs:
        plug.control.shed_for_frequency(home.seconds, True)
    home.run(30)
    home.limit("4.5 kW")
    home.run(300)
    for plug in plugs:
        plug.control.shed_for_frequency(home.seconds, False)
    home.run(600)
    assert max(home.totals) == home.totals[-1] == 4000


def test_meter_that_lags_does_not_shed_a_second_load():
    home = Bench(meter_lag_s=10, limit="5 kW", meter_topic="meter")
    home.load("first", 2000, 10), home.load("second", 2000, 20)
    home.run(60)
    home.other_w = 2000
    home.run(600)
    assert home.off == {"first"} and not home.moves["second"]


def test_stale_low_reading_is_not_trusted():
    home = Bench(limit="3 kW", meter_topic="meter", other_load="1.5 kW")
    home.load("heater", 2000)
    home.run(60)
    home.meter_works = False
    home.run(50)
    assert not home.off
    home.logic.hear(Delivery("meter", b"2000", True), home.now)
    home.run(50)
    assert home.off == {"heater"} and "no fresh readings" in home.notices["limit:meter"]


def test_meter_that_repeats_one_value_is_not_trusted():
    home = Bench(meter_topic="meter")
    home.load("heater", 2000)
    home.run(60)
    home.meter_works = False
    for seconds in range(0, 1200, 5):
        home.logic.hear(Delivery("meter", b"6123", False), home.now)
        if seconds == 30:
            home.limit("3 kW")
        home.run(5)
    assert len(home.moves["heater"]) == 2 and "limit:meter" in home.notices


def test_load_comes_back_after_the_meters_broker_is_lost():
    home = Bench(limit="3 kW", meter_topic="meter")
    home.load("heater", 2000)
    home.other_w = 2500
    home.run(300)
    assert home.off
    home.meter_works = False
    home.run(150)
    assert not home.off


def test_minimum_times_are_kept_and_another_load_goes_meanwhile():
    home = Bench()
    home.load("pump", 1500, 10, min_on="10 min", min_off="20 min")
    home.load("heater", 1500, 90)
    home.run(60)
    home.limit("2 kW")
    home.run(60)
    assert home.off == {"heater"}
    home.run(900)
    assert home.off == {"pump"}
    for limit in [None, "1 kW"] * 12:
        home.limit(limit)
        home.run(420)
    times = [0, *home.moves["pump"]]
    assert len(times) > 4
    assert all(b - a >= (1200 if n % 2 else 600) for n, (a, b) in enumerate(pairwise(times)))


def test_minimum_times_are_kept_for_a_plug_that_cannot_keep_them():
    home = Bench(limit="1 kW")
    report = PlugReport("shop", 0, holds_leases=False, power_w=2000, relay_closed=True)
    home.logic.report(report, home.now)
    home.logic.choose("shop", {"role": "interruptible", "min_on": "5 min"}, home.now)
    assert home.run(600, until=lambda: home.logic.plug("shop").winner) == 300


@pytest.mark.parametrize("role", ["metered", "deferrable"])
def test_machine_that_cannot_resume_is_never_interrupted(role):
    home = Bench()
    washer = home.add_washer(10, role=role, priority=0)
    home.moves["washer"] = []
    home.run(200)
    home.limit("500 W")
    home.run(100)
    assert "nothing more may be switched off" in home.notices["limit:over"]
    home.run(HOUR)
    assert washer.appliance.finished == 1 and not home.moves["washer"]
    with pytest.raises(InputError, match="must not be cut"):
        home.logic.choose("washer", {"role": "interruptible"}, home.now)


def test_start_waits_while_it_would_break_the_limit():
    home = Bench(limit="3.5 kW")
    first, second = home.add_washer(100, "first"), home.add_washer(130, "second")
    home.run(600)
    assert home.off == {"second"}
    assert "it needs 2.2 kW" in home.logic.status(home.now)["plugs"][1]["reason"]
    home.run(2 * HOUR)
    assert first.appliance.finished == second.appliance.finished == 1
    assert max(home.totals) <= 3500


def test_held_starts_are_released_one_by_one_and_by_their_deadlines():
    home = Bench(limit="1 kW")
    for name in "ab":
        home.add_washer(100, name, max_delay="1 h")
    home.run(600)
    home.limit("3 kW")
    home.run(300)
    assert len(home.off) == 1
    assert home.run(HOUR, until=lambda: not home.off) <= 100 + HOUR + 10


def test_start_of_higher_priority_takes_the_room_of_a_heater():
    home = Bench(limit="3 kW")
    home.load("heater", 2000, priority=10)
    washer = home.add_washer(100)
    home.run(600)
    assert home.off == {"heater"}
    home.run(WASH[0][-1] - 400)
    assert washer.appliance.finished == 1 and not home.off


def test_plug_that_the_household_switches_is_theirs_until_handed_back():
    home = Bench(limit="1.5 kW")
    heater = home.load("heater", 2000)
    home.run(60)
    heater.control.switch(home.seconds, True)
    home.run(HOUR)
    assert not home.off and "draws 2 kW" in home.notices["limit:household"]
    heater.control.switch(home.seconds, None)
    home.run(20)
    assert home.off == {"heater"} and not home.notices


def test_loads_take_turns_and_a_freezer_runs_even_with_no_room():
    home = Bench(limit="2.5 kW")
    home.load("pump", 2000, 10), home.load("heater", 2000, 90)
    home.run(HOUR + 300)
    assert home.off == {"heater"}
    home.run(1800)
    assert home.off == {"pump"} and max(home.totals[3:]) == 2000

    home = Bench(limit="1 kW", other_load="2 kW")
    home.load("freezer", 100, role="thermostatic", appliance="freezer")
    home.run(2 * HOUR)
    off_at, on_at = home.moves["freezer"][:2]
    assert on_at - off_at < HOUR + 120


def test_single_false_reading_sheds_nothing():
    home = Bench(fuse_amps=16, meter_topic="meter")
    home.load("heater", 2000)
    home.run(60)
    home.logic.hear(Delivery("meter", b"12000", False), home.now)
    home.logic.step(home.now)
    home.logic.hear(Delivery("meter", b"2000", False), home.now)
    home.run(60)
    status = home.logic.status(home.now)["services"]["limit"]
    assert not home.moves["heater"] and (status["limit_w"], status["power_w"]) == (3680, 2000)


def test_capacity_tariff_holds_each_quarter_hours_mean_and_uses_most_of_it():
    home = Bench(tariff_limit="2.5 kW", meter_topic="meter")
    home.load("heater", 3000)
    home.other_w = 500
    home.run(2 * HOUR)
    means_w = [sum(home.totals[n : n + 180]) / 180 for n in range(0, 1440, 180)]
    assert max(means_w) <= 2500 * 1.01 and sum(means_w) / 8 > 1900
    assert len(home.moves["heater"]) <= 2 * 8 + 1


def test_homes_do_not_return_in_one_step_when_a_limit_ends():
    times = set()
    for seed in range(8):
        home = Bench()
        home.logic.house.random.seed(seed)
        home.load("heater", 2000)
        home.limit("1 kW")
        home.run(300)
        home.limit(None)
        times.add(home.run(120, until=lambda: not home.off))  # noqa: B023
    assert len(times) > 2 and max(times) <= 370


def test_meter_and_limit_can_be_taken_away_again():
    home = Bench(limit="1 kW", meter_topic="meter", meter_field="power")
    home.logic.set_options("limit", dict.fromkeys(["limit", "meter_topic", "meter_field"]))
    home.load("heater", 2000)
    home.run(60)
    assert not home.off and not home.notices and not home.logic.topics()


def test_pause_gives_everything_back():
    home = Bench(limit="1 kW")
    home.load("heater", 2000)
    home.run(60)
    home.logic.pause(True)
    home.run(5)
    assert not home.off


@given(
    st.lists(st.tuples(st.integers(100, 3000), st.integers(0, 3)), min_size=1, max_size=6),
    st.lists(st.integers(100, 9000), min_size=1, max_size=3),
)
@settings(max_examples=30)
def test_any_home_settles_under_its_limit_with_no_load_off_that_fits(loads, limits_w):
    home = Bench()
    for number, (watts, priority) in enumerate(loads):
        home.load(str(number), watts, priority, limit={"longest_off": "24 h"})
    home.run(10)
    for limit_w in limits_w:
        home.limit(f"{limit_w} W")
        home.run(2400)
        assert max(home.totals) <= limit_w
        assert len(set(home.totals[-60:])) == 1
        assert all(loads[int(name)][0] >= limit_w - home.totals[-1] for name in home.off)


@pytest.mark.parametrize("priorities", [(50, 50, 50, 50), (50, 20, 50, 20), (10, 40, 30, 20)])
@pytest.mark.parametrize("watts", [(500, 2000, 1000, 1500), (2000, 1500, 1000, 500)])
def test_the_order_that_the_page_shows_is_the_order_of_shedding(priorities, watts):
    home = Bench()
    for name, drawn_w, priority in zip("abcd", watts, priorities, strict=True):
        home.load(name, drawn_w, priority)
    home.run(30)
    shown = [entry["id"] for entry in home.logic.status(home.now)["order"]]
    gone = []
    for _ in shown:
        home.limit(f"{home.totals[-1] - 100:.0f} W")
        gone += home.off - set(gone)
        home.run(5)
    assert gone == shown[::-1]
