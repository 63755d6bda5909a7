"""The demo's day, with all that the controller receives, logs and stores written down."""

import logging
import re
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from itertools import pairwise

from gridflock_controller.services.cap.documents import CapRequest
from gridflock_controller.zones.demand import Prior
from gridflock_gateway.services import SERVICES
from gridflock_tools.demo.cap_day import WINDOW_MIN, CapDay, start_shares
from gridflock_tools.simulators.traces import generated_cycles
from tests.support.clock import ManualClock
from tests.support.in_step import in_step

MIDNIGHT = 1_799_971_200.0
HOMES = [f"number-{n}" for n in range(16)]
DAY_MIN = 6 * 60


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


async def play_day(stack, caplog, day, behaviours, stops_min, idle=None):
    """The record so far at each stop.

    `behaviours[n]` says whose washing, luck and choices the home HOMES[n] has. The behaviour
    `idle` leaves its washing undone.
    """
    for name, behaviour in zip(HOMES, behaviours, strict=True):
        home = stack.street.add_home(name, behaviour, SERVICES)
        plug = home.add_plug(f"plug-of-{name}", {"appliance": "washer", "role": "deferrable"})
        if behaviour != idle:
            start = day.starts[behaviour]
            plug.play(start.cycle.seconds, start.cycle.watts, start.at_s)
        pump = {"appliance": "pump", "role": "interruptible", "regulation": {"hours_per_day": 12}}
        home.add_plug(f"pump-of-{name}", pump).appliance.draw = 600 + 50 * behaviour

    caps = stack.zone.services["admission"]
    examples = [(cycle.appliance, cycle.minute_kw) for cycle in cycles()]
    caps.set_prior(Prior.from_cycles(examples, start_shares(), len(HOMES)))
    start, end = (datetime.fromtimestamp(MIDNIGHT + 60 * minute, UTC) for minute in WINDOW_MIN)
    await caps.add_cap(
        CapRequest(cap_kw=2 * day.cap_kw, start=start, end=end, ask_probability=0.5, id="peak")
    )
    records = []
    for before_min, stop_min in pairwise([0, *stops_min]):
        await stack.pass_minutes(stop_min - before_min)
        records.append(await record_of(stack, caplog))
    return records


async def test_swapping_two_homes_changes_nothing_at_the_controller(tmp_path, monkeypatch, caplog):
    for package in ("gridflock_controller", "gridflock_collector"):
        caplog.set_level(logging.DEBUG, package)
    washing = CapDay(cycles(), [], len(HOMES) + 1, seed=1)

    async def play(name, *arguments, **options):
        caplog.clear()
        async with in_step(tmp_path / name, monkeypatch, ManualClock(MIDNIGHT)) as stack:
            return await play_day(stack, caplog, washing, *arguments, **options)

    usual = list(range(len(HOMES)))
    earliest = min(usual, key=lambda behaviour: washing.starts[behaviour].at_s)
    early_min = int(washing.starts[earliest].at_s // 60) + 30
    morning, day = await play("usual", usual, [early_min, DAY_MIN])
    swapped = await play("swapped", [usual[-1], *usual[1:-1], usual[0]], [early_min, DAY_MIN])
    for after_swap, before in zip(swapped, [morning, day], strict=True):
        assert after_swap.received == before.received
        assert after_swap.logged == before.logged
        assert after_swap.stored == before.stored
    [after_change] = await play("changed", usual, [early_min], idle=earliest)

    # The record is no empty one: it has the day in it, and it does notice other washing.
    everything = "\n".join([*day.received, *day.logged, *day.stored])
    tallies = ("load", "starts", "cycles", "regulation", "fleet", "arrivals")
    for sign in ('"kind":"ask"', "returned", "cap peak", *(f'"tally":"{t}"' for t in tallies)):
        assert sign in everything
    assert after_change.received != morning.received
    assert after_change.stored != morning.stored
    assert not re.search("number-|plug-of|pump-of|elm-street", everything)
