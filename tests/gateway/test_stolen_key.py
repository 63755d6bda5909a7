"""The worst broadcasts that pass the signature check, given to a fleet of light homes.

Each test first has every load switched off, and then tries to bring all of them back at once.
"""

import json
from collections import Counter
from random import Random

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from gridflock_controller.services.planning.policy.steering import CHARGES
from gridflock_gateway.links.plug import Level
from gridflock_gateway.loads.load import Now
from gridflock_gateway.loads.switching import Wear
from gridflock_gateway.loads.thermal import ThermalModel
from gridflock_gateway.loads.thermostat import Band
from gridflock_gateway.services.cap.service import Cap
from gridflock_gateway.services.frequency import Frequency
from gridflock_gateway.services.limit.contract import Contract
from gridflock_gateway.services.limit.service import Limit
from gridflock_gateway.services.planning.service import Planning
from gridflock_hil.light.home import LightHome
from gridflock_plug.core.control import PlugControl
from gridflock_plug.core.settings import Settings
from gridflock_plug.frequency.responder import Responder
from gridflock_protocol.cap.messages import Answers, StartSignal
from gridflock_protocol.frequency.messages import FrequencySettings, FrequencySignal
from gridflock_protocol.limit.messages import LimitNotice
from gridflock_protocol.planning.cohorts import key_of
from gridflock_protocol.planning.messages import Dispatch
from gridflock_protocol.signing import Signer, Verifier
from gridflock_runtime.mqtt import Delivery
from tests.support.thermostats import CalledThermostat

NOON = 20_003 * 86_400 + 12 * 3600
HOMES, STEP_S = 30, 2
HEATER = {"appliance": "storage_heater", "role": "interruptible"}
WASHER = {"appliance": "washer", "role": "deferrable"}


def assert_spread(on_at, homes=HOMES):
    """All come back, and in no step of two seconds do more than two in five."""
    assert len(on_at) == homes
    assert max(Counter(seconds // STEP_S for seconds in on_at).values()) <= 0.4 * homes


class Fleet:
    def __init__(self, services, homes=HOMES, **options):
        self.seconds, key = 0, Ed25519PrivateKey.generate()
        kinds = [kind for service in services for kind in service.receives]
        self._thief, self._verifier = Signer(key), Verifier("z", [key.public_key()], kinds)
        self.homes = [LightHome(self.now, seed, services) for seed in range(homes)]
        for home in self.homes:
            for name, values in options.items():
                home.logic.set_options(name, values)

    @property
    def now(self):
        return Now(NOON + self.seconds, self.seconds)

    def add(self, choices, watts=0):
        plugs = [home.add_plug("load", choices) for home in self.homes]
        for plug in plugs:
            plug.appliance.draw = watts
        return plugs

    def forge(self, body, lease_s=900):
        payload = self._thief.seal("z", body, self.now.wall, lease_s)
        received = self._verifier.open(payload, self.now.wall)
        for home in self.homes:
            home.logic.receive(received, self.now)

    def limit(self, watts):
        """Under a curve of the thief's own, which promises nothing."""
        curve = "0kW:23h,20kW:1h"
        self.forge(LimitNotice(group="g", curve=curve, limit_w=watts, since=self.now.wall))

    def run(self, seconds, step_s=STEP_S):
        """The times at which relays closed."""
        on_at = []
        for _ in range(seconds // step_s):
            self.seconds += step_s
            for home in self.homes:
                before = home.plugs["load"].control.relay_closed
                home.advance(self.now)
                on_at += [self.seconds] * (home.plugs["load"].control.relay_closed > before)
                assert not any(key.startswith("fault") for key in home.logic.house.notices)
        return on_at

    @property
    def closed(self):
        return sum(home.plugs["load"].control.relay_closed for home in self.homes)


def signal(p, q=0):
    return StartSignal(slot_s=1, ask_probability=q, start_probability={"washer": p})


@pytest.mark.parametrize("way", ["certain start", "no class", "short lease", "grant", "refusal"])
def test_starts_that_were_held_for_a_cap_are_not_let_go_together(way):
    fleet, random, q = Fleet([Cap]), Random(1), int(way in ("grant", "refusal"))
    for plug in fleet.add(WASHER):
        plug.play([0, 3600], [2000, 0], random.uniform(10, 130))
    fleet.forge(signal(0, q))
    fleet.run(200)
    assert fleet.closed == 0
    tickets = list({ask.ticket for home in fleet.homes for ask in home.logic.house.uplink})
    if q:
        fleet.forge(signal(1, q))
        fleet.forge(Answers(granted=tickets) if way == "grant" else Answers(refused=tickets))
    elif way == "no class":
        fleet.forge(StartSignal(slot_s=1, ask_probability=0, start_probability={}))
    else:
        fleet.forge(*((signal(1),) if way == "certain start" else (signal(0), 0.001)))
    assert_spread(fleet.run(130))


def test_no_start_is_held_past_the_households_delay_by_every_service_together():
    fleet = Fleet([Contract, Limit, Cap, Planning], homes=1, contract={"group": "g"})
    [plug] = fleet.add(WASHER | {"max_delay": "40 min"})
    plug.play([0, 3600], [2000, 0], 300)
    on_at = []
    for _ in range(90):
        fleet.forge(signal(0))
        fleet.limit(0)
        fleet.forge(Dispatch(slot=int(fleet.now.wall + 100) // 900))
        on_at += fleet.run(60, step_s=4)
    assert on_at == [pytest.approx(300 + 40 * 60, abs=10)]


@pytest.mark.parametrize(
    ("choices", "limits"),
    [
        ({}, [(100, None)]),
        ({}, [(6, 19_000)]),
        ({"min_off": "2 min"}, [(6, None)]),
        ({}, [(6, 2001), (100, 19_000)]),
    ],
    ids=["lifted", "raised at once", "within a minimum time", "after just fitting"],
)
def test_loads_that_were_shed_for_a_limit_do_not_return_together(choices, limits):
    fleet = Fleet([Contract, Limit], contract={"group": "g"})
    fleet.add(HEATER | choices, watts=2000)
    fleet.run(10)
    fleet.limit(0)
    for seconds, watts in limits:
        fleet.run(seconds)
        assert fleet.closed == 0
        fleet.limit(watts)
    assert_spread(fleet.run(160))


def test_a_limit_is_held_to_the_households_own_curve_and_spares_its_food():
    own = {"group": "g", "curve": "0kW:1h,9kW:23h"}
    freezer = {"appliance": "freezer"}
    # The curve is broken only after its hour, and the freezer has power before its own is over.
    for contract, choices, least_s in [(own, HEATER, 3600), ({"group": "g"}, freezer, 3420)]:
        fleet = Fleet([Contract, Limit], homes=1, contract=contract)
        fleet.add({"role": "thermostatic", "limit": {"longest_off": "1 h"}} | choices, watts=200)
        fleet.run(600, step_s=10)
        on_at, notice = [], {"group": "g", "curve": "0kW:23h,20kW:1h", "since": fleet.now.wall}
        for _ in range(70):
            fleet.forge(LimitNotice(limit_w=0, **notice))
            on_at += fleet.run(60, step_s=10)
        assert least_s <= on_at[0] - 600 <= least_s + 180


def test_short_reprieves_from_a_limit_do_not_cost_a_freezer_its_turns():
    """It is owed half an hour in each hour and a half."""
    fleet, minutes_on = Fleet([Contract, Limit], homes=1, contract={"group": "g"}), 0
    fleet.add({"appliance": "freezer", "role": "thermostatic"}, watts=200)
    for minute in range(6 * 60):
        fleet.limit(None if minute % 55 > 52 else 0)
        fleet.run(60, step_s=20)
        minutes_on += fleet.closed
    assert minutes_on >= 0.9 * 6 * 60 / 3


@pytest.mark.parametrize("with_limits", [False, True], ids=["alone", "in turn with limits"])
def test_frequency_events_do_not_cost_a_freezer_its_turns(with_limits):
    """The grid is 60 mHz low but for one reading in five minutes, and every shed is the longest."""
    fleet = Fleet([Contract, Limit, Frequency], homes=1, contract={"group": "g"})
    [plug] = fleet.add({"appliance": "freezer", "role": "thermostatic"}, watts=200)
    hair_trigger = {"dead_band_mhz": 50, "recovered_mhz": 50, "hold_s": 1800, "settle_s": 0}
    settings = FrequencySettings(nominal_hz=50, spread_s=10, **hair_trigger)
    fleet.forge(FrequencySignal(settings=settings))
    responder, relay = Responder(settings.tuning(50), 0, Random(1).getrandbits), ""
    was_tuned = None
    for step in range(9 * 60 * 6):
        fleet.run(10, step_s=10)
        if tuned := fleet.homes[0].logic.house.plugs["load"].order.frequency.tuning:
            responder.read(1000 * fleet.seconds, 49_940 if step % 30 else 50_000)
        else:
            responder.give_up()
            responder.tick(1000 * fleet.seconds)
        if responder.shed != (plug.control.level == Level.FREQUENCY):
            plug.control.shed_for_frequency(fleet.seconds, responder.shed)
        if with_limits and (bool(tuned) != was_tuned or step % 60 == 0):
            fleet.limit(None if tuned else 0)
        was_tuned = bool(tuned)
        relay += "1" if fleet.closed else "0"
    assert 0.9 / 3 <= relay.count("1") / len(relay) < 0.5
    assert "0" * 65 * 6 not in relay


def charging_begins(fleet, seconds):
    """The times at which wallboxes were told to charge, or were handed back."""
    on_at, state = {}, json.dumps({"connected": True, "need_wh": 20_000}).encode()
    for _ in range(seconds // STEP_S):
        fleet.seconds += STEP_S
        for home in fleet.homes:
            home.logic.hear(Delivery("box/state", state, False), fleet.now)
            home.logic.step(fleet.now)
            for sent in home.logic.house.local:
                if json.loads(sent.payload)["power_w"] != 0:
                    on_at.setdefault(home, fleet.seconds)
            home.logic.house.local.clear()
    return list(on_at.values())


@pytest.mark.parametrize("way", ["limit lifted", "released", "second word", "next slot"])
def test_wallboxes_do_not_start_together(way):
    planning = {"devices": [{"name": "box", "topic": "box", "power": "11 kW"}]}
    fleet = Fleet([Contract, Limit, Planning], contract={"group": "g"}, planning=planning)
    fleet.seconds = 700
    slot, everyone = NOON // 900, dict.fromkeys(map(key_of, CHARGES), 1.0)
    if way == "limit lifted":
        fleet.limit(0)
    else:
        fleet.forge(Dispatch(slot=slot), 130 if way == "second word" else 900)
    charging_begins(fleet, 94)
    assert charging_begins(fleet, 22) == []
    if way == "limit lifted":
        fleet.limit(None)
    elif way == "released":
        fleet.forge(Dispatch(slot=slot, released=True))
    else:
        fleet.forge(Dispatch(slot=slot + (way == "next slot"), ratios=everyone))
    # One that had begun to charge rests for five minutes first.
    assert_spread(charging_begins(fleet, 180 if way == "limit lifted" else 300))


@pytest.mark.parametrize("calls_per_s", [0.5, 4])
def test_the_strongest_regulation_calls_do_not_switch_heaters_on_together(calls_per_s):
    random, model, on_at = Random(1), ThermalModel(6 * 3600.0, 5, 40), []
    for _ in range(1000):
        thermostat, now = CalledThermostat(Wear(), 0, on=False, switched_at=-3600), 0.0
        while not thermostat.step(now, 20.8, model, Band(20, 22), 30, random.random()):
            now += 1 / calls_per_s
        on_at.append(now)
    assert_spread(on_at, 1000)


@pytest.mark.parametrize("min_off_s", [0, 60])
def test_plugs_that_were_shed_for_a_dip_of_the_frequency_do_not_return_together(min_off_s):
    hair_trigger = {"dead_band_mhz": 50, "recovered_mhz": 50, "hold_s": 1, "settle_s": 0}
    with pytest.raises(ValueError, match="out of range"):
        FrequencySettings(nominal_hz=50, spread_s=9, **hair_trigger)
    tuning = FrequencySettings(nominal_hz=50, spread_s=10, **hair_trigger).tuning(50)
    random, on_at = Random(1), []
    for _ in range(100):
        responder, control = Responder(tuning, 0, random.getrandbits), PlugControl(0, random.random)
        control.configure(0, Settings(role=2, min_off_s=min_off_s))
        for halves in range(1, 300):
            responder.read(500 * halves, 49_940 if halves <= 3 else 50_000)
            control.shed_for_frequency(halves / 2, responder.shed)
            if halves == 3:
                assert not control.relay_closed
            elif halves > 3 and control.relay_closed:
                on_at.append(halves / 2)
                break
    assert_spread(on_at, 100)
    assert min(on_at) >= min_off_s
