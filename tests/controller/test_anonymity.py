"""The demo's day, with all that the controller receives, logs and stores written down."""

import json
import logging
import re
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache

from gridflock_controller.services.cap.documents import CapRequest
from gridflock_controller.services.frequency.policy.response import Response
from gridflock_controller.zones.demand import Prior
from gridflock_gateway.services import SERVICES
from gridflock_hil.light.grid_plug import GridPlug
from gridflock_hil.mains.room import Room
from gridflock_hil.servers import iso_utc
from gridflock_tools.demo.cap_day import WINDOW_MIN, CapDay, start_shares
from gridflock_tools.simulators.traces import generated_cycles
from tests.support.clock import ManualClock
from tests.support.in_step import in_step

MIDNIGHT = 1_799_971_200.0
HOMES = [f"number-{n}" for n in range(16)]
DAY_MIN = 6 * 60
DIP_MIN = 250
CHEAP_MIN = range(240, 300)
SETTINGS = '[zones.home.planning.prices]\nfile = "../prices.csv"'
#: The one behaviour that has a heated room.
HEATED = 3


@cache
def cycles():
    return generated_cycles("washer", 8, 1)


@dataclass
class Record:
    received: list
    logged: list
    stored: list


async def record_of(stack, caplog):
    await stack.zone.history.names()  # Stores the points that are still in memory.
    with closing(sqlite3.connect(stack.controller.database.url.database)) as database:
        # These only say how long the test has run, and which process and port it has.
        database.execute("UPDATE zones SET beats = 0, owner = '', url = ''")
        stored = list(database.iterdump())
    received = stack.controller.connection.heard
    # A batch's id is random, as a ticket is. Each is replaced by its place in the day.
    ids = {re.search(r'"id":"(\w+)"', line)[1]: f"#{n}" for n, line in enumerate(received)}

    def numbered(lines):
        return [re.sub("[0-9a-f]{32}", lambda m: ids.get(m[0], m[0]), line) for line in lines]

    ours = [r for r in caplog.records if "collector" not in r.name and "gateway" not in r.name]
    return Record(numbered(received), [r.getMessage() for r in ours], sorted(numbered(stored)))


def write_prices(folder):
    minutes = range(-24 * 60, 72 * 60, 60)
    rows = [f"{iso_utc(MIDNIGHT + 60 * m)},{5 if m in CHEAP_MIN else 200}" for m in minutes]
    (folder / "prices.csv").write_text("\n".join(["time,price [EUR/MWh]", *rows]))


def add_heated_room(home, now, room_c):
    band = {"low_c": 20, "high_c": 22}
    choices = {"appliance": "space_heater", "role": "thermostatic", "regulation": band}
    heater = home.add_plug("heater", choices | {"sensor": "hall"}).appliance
    heater.draw = 2000
    home.sensors["hall"] = Room(heater, room_c).read
    learnt = {"model": [2e6 / 45, 4, 4 + 2000 / 45], "allowance": 9}
    home.logic.plug("heater").restore({"band": learnt, "working_w": 2000}, now)


async def play_day(stack, caplog, day, behaviours, stops_min, idle=None):
    """The record so far at each stop.

    `behaviours[n]` says whose washing, luck and choices the home HOMES[n] has. The behaviour
    `idle` leaves its washing undone.
    """
    pumps, dishwashers = [], []
    for name, behaviour in zip(HOMES, behaviours, strict=True):
        home = stack.street.add_home(name, behaviour, SERVICES)
        plug = home.add_plug(f"plug-of-{name}", {"appliance": "washer", "role": "deferrable"})
        if behaviour != idle:
            start = day.starts[behaviour]
            plug.play(start.cycle.seconds, start.cycle.watts, start.at_s)
        pump = {"appliance": "pump", "role": "interruptible", "regulation": {"hours_per_day": 12}}
        pumps.append(home.add_plug(f"pump-of-{name}", pump, GridPlug))
        pumps[-1].appliance.draw = 600 + 50 * behaviour
        dishes = {"appliance": "dishwasher", "role": "deferrable", "max_delay": "6 h"}
        dishwashers.append(home.add_plug(f"dishes-of-{name}", dishes))
        dishwashers[-1].play([0, 1800], [1500 + 20 * behaviour, 0], 60 * 215 + behaviour)
        if behaviour == HEATED:
            add_heated_room(home, stack.street.now(), 21)
    stack.zone.services["frequency"].choose(Response(nominal_hz=50, mode="threshold"))

    caps = stack.zone.services["admission"]
    examples = [(cycle.appliance, cycle.minute_kw) for cycle in cycles()]
    caps.set_prior(Prior.from_cycles(examples, start_shares(), len(HOMES)))
    start, end = (datetime.fromtimestamp(MIDNIGHT + 60 * minute, UTC) for minute in WINDOW_MIN)
    await caps.add_cap(
        CapRequest(cap_kw=2 * day.cap_kw, start=start, end=end, ask_probability=0.5, id="peak")
    )
    records = []
    for minute in range(1, stops_min[-1] + 1):
        await stack.pass_minutes(1)
        now = stack.clock.monotonic()
        for pump in pumps:
            pump.feel(now - (5 if minute == DIP_MIN else 60), now, dips=minute == DIP_MIN)
        if minute == CHEAP_MIN.start - 5:
            assert all(plug.appliance.energy_wh < 10 for plug in dishwashers), "not dispatched"
        if minute in stops_min:
            records.append(await record_of(stack, caplog))
    assert any("heaters.stored_wh" in line for line in stack.collector.connection.heard)
    return records


async def test_swapping_two_homes_changes_nothing_at_the_controller(tmp_path, monkeypatch, caplog):
    for package in ("gridflock_controller", "gridflock_collector"):
        caplog.set_level(logging.DEBUG, package)
    washing = CapDay(cycles(), [], len(HOMES) + 1, seed=1)
    write_prices(tmp_path)

    async def play(name, *arguments, **options):
        caplog.clear()
        async with in_step(tmp_path / name, monkeypatch, ManualClock(MIDNIGHT), SETTINGS) as stack:
            return await play_day(stack, caplog, washing, *arguments, **options)

    usual = list(range(len(HOMES)))
    earliest = min(usual, key=lambda behaviour: washing.starts[behaviour].at_s)
    early_min = int(washing.starts[earliest].at_s // 60) + 30
    morning, day = await play("usual", usual, [early_min, DAY_MIN])
    other = [{HEATED: usual[-1], usual[-1]: HEATED}.get(n, n) for n in usual]
    swapped = await play("swapped", other, [early_min, DAY_MIN])
    for after_swap, before in zip(swapped, [morning, day], strict=True):
        assert after_swap.received == before.received
        assert after_swap.logged == before.logged
        assert after_swap.stored == before.stored
    [after_change] = await play("changed", usual, [early_min], idle=earliest)

    # The record is no empty one: it has the day in it, and it does notice other washing.
    everything = "\n".join([*day.received, *day.logged, *day.stored])
    for sign in ('"kind":"ask"', "returned", "cap peak", "planning.dispatched_kw", "event/"):
        assert sign in everything
    totals = [t for line in day.received for t in json.loads(line.partition(" ")[2])["totals"]]
    assert {total["tally"] for total in totals if total["counts"]} >= {
        *("load", "starts", "cycles", "regulation", "fleet", "arrivals"),
        *("frequency_ready", "frequency_events"),
    }
    # One home's room is in no sum of its own.
    keys = {key for total in totals for key in total["counts"]}
    assert "pumps.power_w" in keys
    assert not [key for key in keys if re.match(r"heaters\.|on\.|off\.|thermostatic", key)]
    assert after_change.received != morning.received
    assert after_change.stored != morning.stored
    assert not re.search("number-|plug-of|pump-of|dishes-of|elm-street", everything)
