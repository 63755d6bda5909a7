"""A home's planning service, with the firmware's core in each plug."""

import json
from random import Random

import pytest

from gridflock_controller.services.planning.policy.steering import CHARGES
from gridflock_gateway.home.home import Home
from gridflock_gateway.home.service import House
from gridflock_gateway.loads.load import Now
from gridflock_gateway.services.limit.service import Limit
from gridflock_gateway.services.planning.service import Planning
from gridflock_hil.light.home import LightHome
from gridflock_protocol.planning.cohorts import key_of
from gridflock_protocol.planning.messages import Cutoff, Dispatch
from gridflock_protocol.planning.metering import MeterReport, Verdict
from gridflock_protocol.signing import Received
from gridflock_runtime.drops import Dropped
from gridflock_runtime.errors import InputError
from gridflock_runtime.mqtt import Delivery

MIDNIGHT = 20_003 * 86_400
NIGHT_RATE = "01:00-04:00=0.10; 0.30"


def at(hours):
    return Now(MIDNIGHT + hours * 3600, hours * 3600)


def tell(home, body, hours):
    home.receive(Received(body, at(hours).wall, 1300.0, b""), at(hours))


def coming_slot(hours):
    return int(at(hours).wall + 100) // 900


def run(home, start_h, end_h, dispatch=None):
    """`dispatch` makes the broadcast for a slot."""
    for step in range(round(start_h * 120) + 1, round(end_h * 120) + 1):
        if dispatch:
            tell(home.logic, dispatch(coming_slot(step / 120)), step / 120)
        home.advance(at(step / 120))


def metered(plug):
    drawn = []
    plug.on_energy = lambda start, end, wh: drawn.append((start / 3600, wh)) if wh > 3 else None
    return drawn


def home_with_dishwasher(asked_h, max_delay="8 h", **options):
    home = LightHome(at(asked_h - 0.5), 1, [Planning])
    home.logic.set_options("planning", options)
    plug = home.add_plug(
        "d", {"appliance": "dishwasher", "role": "deferrable", "max_delay": max_delay}
    )
    plug.play([0, 3600], [2000, 0], at(asked_h).monotonic)
    return home, metered(plug)


def home_with_pump(**options):
    home = LightHome(at(12), 1, [Planning])
    home.logic.set_options("planning", options)
    choices = {"appliance": "pump", "role": "interruptible", "planning": {"run": "2 h"}}
    plug = home.add_plug("p", choices)
    plug.appliance.draw = 1000
    return home, metered(plug)


def test_a_dishwasher_waits_for_the_night_rate_and_the_saving_is_shown():
    home, drawn = home_with_dishwasher(20, tariff=NIGHT_RATE, currency="EUR")
    run(home, 19.5, 21)
    assert "cheapest start, at 01:00" in home.logic.status(at(21))["plugs"][0]["reason"]
    run(home, 21, 27)
    assert 25 <= drawn[0][0] < 25.1
    status = home.logic.status(at(27))["services"]["planning"]
    assert status["saved"] == pytest.approx(2 * 0.2, abs=0.02)
    assert status["figures"]["Saved by waiting"].endswith("EUR")


@pytest.mark.parametrize("options", [{}, {"tariff": NIGHT_RATE}])
def test_a_start_that_cannot_gain_is_never_held(options):
    home, drawn = home_with_dishwasher(12, max_delay="3 h", **options)
    run(home, 11.5, 13.5)
    assert drawn[0][0] < 12.01


def test_published_prices_decide_and_an_unknown_one_is_not_waited_for():
    home, drawn = home_with_dishwasher(12)
    hours = {11: 0.3, 12: 0.3, 13: 0.2, 14: -0.1, 15: -0.1, 16: 0.4}
    intervals = [(at(h).wall, at(h + 1).wall, price) for h, price in hours.items()]
    home.logic.service("planning").publish(intervals, "EUR", at(11.5))
    run(home, 11.5, 16)
    assert 14 <= drawn[0][0] < 14.1


def cutoff_from(hours):
    def dispatch(slot):
        last = slot if slot >= coming_slot(hours) else 0
        clusters = [f"s:5:9:{slack}:0" for slack in (10, 12, 24, 32)]
        return Dispatch(slot=slot, cutoffs=dict.fromkeys(clusters, Cutoff(slot=last, ratio=0)))

    return dispatch


def test_a_held_start_is_counted_and_goes_when_the_cut_off_passes_it():
    home, drawn = home_with_dishwasher(12.1)
    run(home, 11.6, 15.5, cutoff_from(14))
    sent = [(m.tally, m.counts) for m in home.logic.house.uplink if m.counts]
    assert sent[0] == ("arrivals", {"s:5:9:24:0": 6})
    assert ("fleet", {"s:5:9:24:3": 6}) in sent
    assert 14 <= drawn[0][0] < 14.1


def test_a_start_goes_by_its_deadline_however_long_the_operator_holds():
    home, drawn = home_with_dishwasher(12.1, max_delay="3 h")
    run(home, 11.6, 16, cutoff_from(99))
    assert 14.5 < drawn[0][0] <= 15.1


@pytest.mark.parametrize("silent", [True, False])
def test_a_held_start_goes_when_the_operator_falls_silent_or_lets_go(silent):
    home, drawn = home_with_dishwasher(12.1)
    run(home, 11.6, 13.05, cutoff_from(99))
    if not silent:
        tell(home.logic, Dispatch(slot=0, released=True), 13.05)
    run(home, 13.05, 14)
    assert 13.05 <= drawn[0][0] < (13.35 if silent else 13.1)


def test_a_pump_has_its_run_in_the_cheap_hours():
    home, drawn = home_with_pump(tariff=NIGHT_RATE)
    run(home, 12, 30.9)
    assert sum(wh for _, wh in drawn) == pytest.approx(2000, abs=30)
    assert sum(wh for hour, wh in drawn if 25 <= hour < 28) > 1950


def test_a_pump_that_is_never_dispatched_still_has_its_run_and_the_day_is_reported():
    home, drawn = home_with_pump()
    run(home, 12, 31, lambda slot: Dispatch(slot=slot))
    assert sum(wh for _, wh in drawn) == pytest.approx(2000, abs=30)
    assert sum(wh for hour, wh in drawn if hour > 28.5) > 1950
    report = next(m for m in home.logic.house.uplink if isinstance(m, MeterReport))
    assert (report.day.day, report.day.home_wh) == (20_003, None)
    verdict = Verdict(
        day=20_003, method="sub_meter", followed=True, dispatched_kwh=0, measured_kwh=0
    )
    tell(home.logic, verdict, 31)
    summary = home.logic.status(at(31))["services"]["planning"]["summary"]
    assert "On 2024-10-07 your home followed the plan." in summary


def home_with(device, hours=18, seed=1, **options):
    home = Home(House(Random(seed)), [Planning, Limit], at(hours))
    home.set_options("planning", {"devices": [{"name": "garage", **device}], **options})
    return home


def exchange(home, hours, messages):
    """What the gateway publishes after it has heard these."""
    for topic, payload in messages.items():
        home.hear(Delivery(topic, payload.encode(), False), at(hours))
    home.step(at(hours))
    sent, home.house.local = home.house.local, []
    assert not any(delivery.retained for delivery in sent)
    return {delivery.topic: delivery.payload.decode() for delivery in sent}


EVCC = {"dialect": "evcc", "topic": "evcc/loadpoints/1", "power": "11 kW", "energy": "14 kWh"}
LIMIT = "gridflock/set/garage/max_power_w"
PLUGGED_IN = {"evcc/loadpoints/1/connected": "true"}


@pytest.mark.parametrize("car_w", [11_000, 3_700])
def test_evcc_charges_a_car_by_morning_across_a_restart_even_if_the_car_is_slow(car_w):
    home, limit_w, taken = home_with(EVCC, tariff=NIGHT_RATE), 0, []
    for hours in (18 + step / 120 for step in range(13 * 120)):
        if hours == 26:
            saved = json.loads(json.dumps(home.house.devices["garage"].save(at(hours))))
            home = home_with(EVCC, hours, tariff=NIGHT_RATE)
            home.house.devices["garage"].restore(saved, at(hours))
        power_w = min(car_w, limit_w) if limit_w > 1380 and sum(taken) < 14_000 else 0
        sent = exchange(home, hours, PLUGGED_IN | {"evcc/loadpoints/1/chargePower": str(power_w)})
        limit_w = int(sent[LIMIT])
        taken.append(power_w / 120)
    assert sum(taken) >= 14_000
    assert sum(taken[7 * 120 : 10 * 120]) > min(14_000, 3 * car_w) - 400


@pytest.mark.parametrize("way", ["pause", "charge_now", "silence"])
def test_a_waiting_wallbox_is_handed_back(way):
    home = home_with(EVCC, tariff=NIGHT_RATE)
    assert exchange(home, 18, PLUGGED_IN) == {LIMIT: "1"}
    home.pause(way == "pause")
    home.set_options("planning", {"charge_now": way == "charge_now"})
    assert exchange(home, 18.3 if way == "silence" else 18.01, {}) == {LIMIT: "11000"}


def test_the_homes_limit_outranks_a_wallboxes_deadline():
    home = home_with(EVCC, 30.5, tariff=NIGHT_RATE)
    home.set_options("limit", {"limit": "6 kW", "other_load": "1 kW"})
    sent = exchange(home, 30.5, PLUGGED_IN | {"evcc/loadpoints/1/chargePower": "0"})
    assert 4800 < int(sent[LIMIT]) <= 5000


def test_a_battery_discharges_as_dispatched_down_to_its_reserve():
    home = home_with({"kind": "battery", "topic": "cellar", "power": "3 kW", "energy": "10 kWh"})
    assert exchange(home, 18.05, {"cellar/state": '{"soc_percent": 55, "power_w": 0}'}) == {}
    assert home.house.uplink[0].counts == {"b:12:6": 30}
    tell(home, Dispatch(slot=coming_slot(18.25), ratios={"b:12:6": -1}), 18.25)
    sent = exchange(home, 18.28, {})
    assert json.loads(sent["cellar/set"]) == {"power_w": -3000, "lease_s": 90}
    sent = exchange(home, 18.3, {"cellar/state": '{"soc_percent": 10}'})
    assert json.loads(sent["cellar/set"])["power_w"] == 0
    with pytest.raises(Dropped):
        exchange(home, 18.3, {"cellar/state": '{"soc_percent": 1e9}'})


@pytest.mark.parametrize("tariff", ["01:00-04:00=0.1", "cheap at night", "25:00-04:00=1; 2"])
def test_a_tariff_that_will_not_do_is_refused_with_an_example(tariff):
    with pytest.raises(InputError, match=r"like|Write"):
        home_with(EVCC, tariff=tariff)


def test_no_broadcast_switches_a_fleet_of_wallboxes_on_in_one_step():
    everyone = dict.fromkeys(map(key_of, CHARGES), 1.0)
    began = []
    for seed in range(20):
        home = home_with(EVCC, 18.05, seed, tariff=NIGHT_RATE)
        exchange(home, 18.05, PLUGGED_IN)
        tell(home, Dispatch(slot=coming_slot(18.1), ratios=everyone), 18.1)
        began.append(
            next(s for s in range(99) if exchange(home, 18.1 + s / 3600, {}) == {LIMIT: "11000"})
        )
    assert max(began.count(second) for second in began) <= 4
