"""A home reduced to its MQTT messages, and a listener on any topics, for tests of the servers."""

import asyncio
import contextlib
import secrets

from gridflock_protocol import topics
from gridflock_protocol.cap.messages import Answers, Ask, StartSignal
from gridflock_protocol.messages import encode
from gridflock_protocol.signing import KeyNotice, Verifier, parse_public_key
from gridflock_runtime.drops import Drops
from gridflock_runtime.mqtt import Connection
from tests.support.waiting import until


@contextlib.asynccontextmanager
async def connected(connection):
    task = asyncio.create_task(connection.run())
    try:
        await until(connection.ready.is_set)
        yield connection
    finally:
        task.cancel()
        await asyncio.wait([task])


@contextlib.asynccontextmanager
async def listening(broker, *wanted):
    """Yields a connection whose `heard` is the list of its deliveries."""
    heard = []
    async with connected(Connection(broker, wanted, heard.append, Drops())) as connection:
        connection.heard = heard
        yield connection


def new_ask(appliance="washer", can_wait_s=3600):
    return Ask(ticket=secrets.token_hex(16), appliance=appliance, can_wait_s=can_wait_s)


class WireHome:
    def __init__(self, broker, public_key, clock, name, zone="home", collector="street"):
        self.clock, self.drops, self.received = clock, Drops(), []
        kinds = [StartSignal, Answers, KeyNotice]
        self.verifier = Verifier(zone, [parse_public_key(public_key)], kinds)
        self.outbox = topics.home_outbox(collector, name)
        wanted = [topics.broadcasts(zone), topics.home_inbox(collector, name)]
        self.connection = Connection(broker, wanted, self._open, self.drops)
        self._connected = connected(self.connection)

    def _open(self, delivery):
        if received := self.verifier.open(delivery.payload, self.clock.now(), delivery.retained):
            self.received.append(received)

    def bodies(self, kind):
        return [received.body for received in self.received if isinstance(received.body, kind)]

    @property
    def granted(self):
        return {ticket for answers in self.bodies(Answers) for ticket in answers.granted}

    def send(self, message):
        return self.connection.publish(self.outbox, encode(message))

    async def repeat(self, message, condition):
        """Sends it again, as a home does each slot, until the condition holds."""
        async with asyncio.timeout(90):
            while not condition():
                self.send(message)
                with contextlib.suppress(TimeoutError):
                    await until(condition, timeout_s=0.4)

    async def be_granted(self):
        ask = new_ask()
        await self.repeat(ask, lambda: ask.ticket in self.granted)
        return ask.ticket

    async def __aenter__(self):
        await self._connected.__aenter__()
        return self

    async def __aexit__(self, *details):
        await self._connected.__aexit__(*details)
