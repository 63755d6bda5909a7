"""A real controller, collector and homes, in step on a clock that the test moves.

They talk through a broker in memory, so that a day can be repeated exactly.
"""

import asyncio
import concurrent.futures
import contextlib

from paho.mqtt.client import topic_matches_sub

from gridflock_collector.collector import Collector
from gridflock_collector.settings import load_collector_settings
from gridflock_controller.controller import Controller
from gridflock_controller.settings import load_controller_settings
from gridflock_hil.light.street import Street
from gridflock_hil.servers import Servers
from gridflock_runtime.mqtt import BrokerSettings, Delivery
from tests.support.waiting import until

COLLECTOR = "elm-street"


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


class InStep:
    def __init__(self, servers, clock):
        self.config, self.clock = servers.config, clock
        self.controller = Controller(load_controller_settings(servers.config), clock)
        self.collector = Collector(load_collector_settings(servers.collector_config), clock)
        self.street = Street(BrokerSettings(), "home", COLLECTOR, servers.public_key, clock)

    @property
    def zone(self):
        return self.controller.zones["home"]

    async def pass_minutes(self, minutes):
        for _ in range(minutes):
            await self.clock.advance(60)
            await self._settle()
            for name in self.street.homes:
                self.street.advance(name)
            await self._settle()

    async def _settle(self):
        for _ in range(2):
            await self.clock.advance(0)
            await self.zone.journal.stored()


@contextlib.asynccontextmanager
async def in_step(folder, monkeypatch, clock, zone_settings=""):
    """The zone `home`. From here on, `asyncio.to_thread` runs its work on the event loop."""
    connection = memory_broker()
    for module in ("controller.controller", "collector.collector", "hil.light.street"):
        monkeypatch.setattr(f"gridflock_{module}.Connection", connection)
    monkeypatch.setattr("gridflock_collector.uplink.LINGER_S", 0)
    monkeypatch.setattr("gridflock_collector.uplink.RESEND_AFTER_S", 1000)
    asyncio.get_running_loop().set_default_executor(InlineExecutor())
    options = {"collector_name": COLLECTOR, "zone_settings": zone_settings, "min_homes": 5}
    stack = InStep(Servers(folder, BrokerSettings(), **options), clock)
    await stack.controller.open()
    tasks = [asyncio.create_task(daemon.run()) for daemon in (stack.controller, stack.collector)]
    try:
        await until(lambda: stack.controller.zones)
        await clock.advance(0)
        yield stack
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        stack.controller.database.close()
