"""The demo's day, with all that the controller receives, logs and stores written down.

The homes, the collector and the controller are the real ones. They run in step on a clock that the
test moves, through a broker in memory, so that a day can be repeated exactly.
"""

import asyncio
import concurrent.futures
import logging
import re
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime

from paho.mqtt.client import topic_matches_sub

from gridflock_collector.collector import Collector
from gridflock_collector.settings import CollectorSettings
from gridflock_controller.controller import Controller
from gridflock_controller.services.cap.documents import CapRequest
from gridflock_controller.settings import ControllerSettings
from gridflock_controller.site.keys import make_keys
from gridflock_controller.zones.demand import Prior
from gridflock_gateway.services import SERVICES
from gridflock_hil.light.street import Street
from gridflock_runtime.mqtt import BrokerSettings, Delivery
from gridflock_tools.demo.cap_day import WINDOW_MIN, CapDay, start_shares
from gridflock_tools.simulators.traces import generated_cycles
from tests.support.clock import ManualClock
from tests.support.waiting import until

MIDNIGHT = 1_799_971_200.0
HOMES = [f"number-{n}" for n in range(16)]
STEP_S, DAY_S = 60, 6 * 3600


class InlineExecutor(concurrent.futures.ThreadPoolExecutor):
    """A plan is then adopted in the same slot on every run."""

    def submit(self, function, /, *arguments):
        done = concurrent.futures.Future()
        done.set_result(function(*arguments))
        return done


def memory_broker():
    """A class that stands in for `Connection`. Its instances hear each other."""
    connections = []

    class Connection:
        behind_s = 0

        def __init__(self, _settings, topics, on_message, drops, qos=1, **_):
            self.on_message, self.heard, self.ready = on_message, [], asyncio.Event()
            self.listen_to(topics)
            self.ready.set()
            connections.append(self)

        def listen_to(self, topics):
            self.topics, self.wants = list(topics), {}

        async def run(self):
            await asyncio.Future()

        def publish(self, topic, payload, qos=1):
            for other in connections:
                if topic not in other.wants:
                    other.wants[topic] = any(topic_matches_sub(t, topic) for t in other.topics)
                if other.wants[topic]:
                    other.heard.append(f"{topic} {payload.decode()}")
                    delivery = Delivery(topic, payload, False)
                    asyncio.get_running_loop().call_soon(other.on_message, delivery)
            return True

    return Connection


@dataclass
class Record:
    received: list
    logged: list
    stored: list


async def play_day(folder, patch, caplog, behaviours):
    """`behaviours[n]` says whose washing, luck and choices the home HOMES[n] has."""
    connection, clock = memory_broker(), ManualClock(MIDNIGHT)
    for module in ("controller.controller", "collector.collector", "hil.light.street"):
        patch.setattr(f"gridflock_{module}.Connection", connection)
    patch.setattr("gridflock_collector.uplink.LINGER_S", 0)
    patch.setattr("gridflock_collector.uplink.RESEND_AFTER_S", 1000)
    asyncio.get_running_loop().set_default_executor(InlineExecutor())
    caplog.clear()

    make_keys(folder, folder / "root.key")
    settings = {"database": str(folder / "c.db"), "keys": folder, "zones": {"z": {}}}
    controller = Controller(ControllerSettings(**settings), clock)
    collector = Collector(CollectorSettings(name="elm-street", zone="z"), clock)
    street = Street(BrokerSettings(), "z", "elm-street", controller.keys.public_key, clock)
    cycles = generated_cycles("washer", 8, 1)
    day = CapDay(cycles, [], len(HOMES) + 1, seed=1)
    for name, behaviour in zip(HOMES, behaviours, strict=True):
        home = street.add_home(name, behaviour, SERVICES)
        plug = home.add_plug(f"plug-of-{name}", {"appliance": "washer", "role": "deferrable"})
        start = day.starts[behaviour]
        plug.play(start.cycle.seconds, start.cycle.watts, start.at_s)
        pump = {"appliance": "pump", "role": "interruptible", "regulation": {"hours_per_day": 12}}
        home.add_plug(f"pump-of-{name}", pump).appliance.draw = 600 + 50 * behaviour

    await controller.open()
    tasks = [asyncio.create_task(daemon.run()) for daemon in (controller, collector)]
    zone = (await until(lambda: controller.zones))["z"]
    examples = [(cycle.appliance, cycle.minute_kw) for cycle in cycles]
    zone.services["admission"].set_prior(Prior.from_cycles(examples, start_shares(), len(HOMES)))
    start, end = (datetime.fromtimestamp(MIDNIGHT + 60 * minute, UTC) for minute in WINDOW_MIN)
    await clock.advance(0)
    await zone.services["admission"].add_cap(
        CapRequest(cap_kw=2 * day.cap_kw, start=start, end=end, ask_probability=0.5, id="peak")
    )

    async def settle():
        for _ in range(2):
            await clock.advance(0)
            await zone.journal.stored()

    for _ in range(DAY_S // STEP_S):
        await clock.advance(STEP_S)
        await settle()
        for name in HOMES:
            street.advance(name)
        await settle()
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)
    controller.database.close()

    with closing(sqlite3.connect(folder / "c.db")) as database:
        # This counter only says how long the test has run.
        database.execute("UPDATE zones SET beats = 0")
        stored = list(database.iterdump())
    received = controller.connection.heard
    # A batch's id is random, as a ticket is. Each is replaced by its place in the day.
    ids = {re.search(r'"id":"(\w+)"', line)[1]: f"#{n}" for n, line in enumerate(received)}

    def numbered(lines):
        return [re.sub("[0-9a-f]{32}", lambda m: ids.get(m[0], m[0]), line) for line in lines]

    ours = [r for r in caplog.records if "collector" not in r.name and "gateway" not in r.name]
    return Record(numbered(received), [r.getMessage() for r in ours], sorted(numbered(stored)))


async def test_swapping_two_homes_changes_nothing_at_the_controller(tmp_path, monkeypatch, caplog):
    for package in ("gridflock_controller", "gridflock_collector"):
        caplog.set_level(logging.DEBUG, package)
    usual = list(range(len(HOMES)))
    swapped = [usual[-1], *usual[1:-1], usual[0]]
    changed = [len(HOMES), *usual[1:]]
    day, after_swap, after_change = [
        await play_day(tmp_path / str(number), monkeypatch, caplog, behaviours)
        for number, behaviours in enumerate([usual, swapped, changed])
    ]
    assert after_swap.received == day.received
    assert after_swap.logged == day.logged
    assert after_swap.stored == day.stored

    # The record is no empty one: it has the day in it, and it does notice other washing.
    everything = "\n".join([*day.received, *day.logged, *day.stored])
    tallies = ("load", "starts", "cycles", "regulation", "fleet", "arrivals")
    for sign in ('"kind":"ask"', "returned", "cap peak", *(f'"tally":"{t}"' for t in tallies)):
        assert sign in everything
    assert after_change.received != day.received
    assert after_change.stored != day.stored
    assert not re.search("number-|plug-of|pump-of|elm-street", everything)
