"""Hundreds of light homes on one connection to a real broker."""

import asyncio
from collections.abc import Iterable

from gridflock_gateway.home.service import AnyService
from gridflock_gateway.loads.load import Now
from gridflock_gateway.services import SERVICES
from gridflock_hil.light.home import LightHome
from gridflock_protocol import topics
from gridflock_protocol.inbox import open_unsigned
from gridflock_protocol.messages import Broadcast, encode
from gridflock_protocol.regulation.messages import RegulationSignal
from gridflock_protocol.signing import Verifier, parse_public_key
from gridflock_runtime.clock import Clock
from gridflock_runtime.drops import Drops
from gridflock_runtime.mqtt import BrokerSettings, Connection, Delivery

#: Real time.
REST_S = 0.02
HOMES_PER_TURN = 25


def _relays(home: LightHome) -> list[bool]:
    return [plug.control.relay_closed for plug in home.plugs.values()]


class Street:
    """A zone's broadcast is checked once for all of its homes; an answer by the home it is for."""

    def __init__(
        self, broker: BrokerSettings, zone: str, collector: str, public_key: str, clock: Clock
    ) -> None:
        self.homes: dict[str, LightHome] = {}
        self.drops = Drops()
        #: The most that a home has been kept waiting for its step, on the clock.
        self.worst_lag_s = 0.0
        self._zone, self._collector, self._clock = zone, collector, clock
        self._keys = [parse_public_key(public_key)]
        self._kinds = {kind for service in SERVICES for kind in service.receives}
        self._verifier = Verifier(zone, self._keys, self._kinds)
        self._inboxes: dict[str, Verifier] = {}
        self._listeners: dict[type[Broadcast], list[str]] = {}
        self._due_at: dict[str, float] = {}
        self._broadcasts = topics.broadcasts(zone)
        listened = [self._broadcasts, topics.home_inbox(collector, None)]
        self.connection = Connection(broker, listened, self._deliver, self.drops)

    def now(self) -> Now:
        return Now(self._clock.now(), self._clock.monotonic())

    def add_home(self, name: str, seed: int, services: Iterable[type[AnyService]]) -> LightHome:
        """Give it only the services that it has appliances for: each costs time at every step."""
        home = self.homes[name] = LightHome(self.now(), seed, services)
        self._inboxes[name] = Verifier(self._zone, self._keys, self._kinds)
        self._due_at[name] = self._clock.monotonic()
        for service in home.logic.services.values():
            for kind in service.receives:
                self._listeners.setdefault(kind, []).append(name)
        return home

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.connection.run())
            while True:
                for count, name in enumerate(self.due(), 1):
                    lag_s = self._clock.monotonic() - self._due_at[name]
                    self.worst_lag_s = max(self.worst_lag_s, lag_s)
                    self.advance(name)
                    # The bench's radios and meters share this event loop.
                    if count % HOMES_PER_TURN == 0:
                        await asyncio.sleep(0)
                await asyncio.sleep(REST_S)

    def due(self) -> list[str]:
        now = self._clock.monotonic()
        return [name for name, at in self._due_at.items() if at <= now]

    def advance(self, name: str) -> None:
        home = self.homes[name]
        now, before = self.now(), _relays(home)
        home.advance(now)
        # As a gateway does, it reports a relay that has moved at its next step.
        moved = _relays(home) != before
        self._due_at[name] = min(home.due_at, now.monotonic + 1) if moved else home.due_at
        uplink = home.logic.house.uplink
        for message in uplink:
            self.connection.publish(topics.home_outbox(self._collector, name), encode(message), 0)
        uplink.clear()

    def _deliver(self, delivery: Delivery) -> None:
        now = self.now()
        if delivery.topic == self._broadcasts:
            if received := self._verifier.open(delivery.payload, now.wall, delivery.retained):
                body = received.body
                for name in self._listeners.get(type(body), ()):
                    self.homes[name].logic.receive(received, now)
                    # A gateway steps every second, so a call does not wait for the next reading.
                    if isinstance(body, RegulationSignal) and body.call:
                        self._due_at[name] = min(self._due_at[name], now.monotonic)
            return
        name = topics.subject(delivery.topic)
        inbox = self._inboxes.get(name)
        received = open_unsigned(delivery.payload, now.wall)
        if inbox and (
            received := received or inbox.open(delivery.payload, now.wall, delivery.retained)
        ):
            self.homes[name].logic.receive(received, now)
            self.advance(name)
