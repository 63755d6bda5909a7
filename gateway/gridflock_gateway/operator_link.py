"""The home's connection to its operator: signed broadcasts in, tickets and counts out."""

from collections.abc import Callable, Iterable, Mapping

from gridflock_gateway.settings import OperatorSettings
from gridflock_protocol import topics
from gridflock_protocol.inbox import open_unsigned
from gridflock_protocol.messages import Broadcast, encode
from gridflock_protocol.signing import Received, Verifier, parse_public_key
from gridflock_protocol.uplink import FromHome
from gridflock_runtime.clock import Clock
from gridflock_runtime.drops import Drops
from gridflock_runtime.mqtt import Connection, Delivery


class OperatorLink:
    def __init__(
        self,
        settings: OperatorSettings,
        kinds: Iterable[type[Broadcast]],
        newest: Mapping[str, float],
        clock: Clock,
        drops: Drops,
        on_received: Callable[[Received], None],
    ) -> None:
        keys = [parse_public_key(settings.public_key)]
        self.verifier = Verifier(settings.zone, keys, kinds, newest)
        self._clock = clock
        self._on_received = on_received
        self._outbox = topics.home_outbox(settings.collector, settings.home)
        self._inbox = topics.home_inbox(settings.collector, settings.home)
        listened = [topics.broadcasts(settings.zone), self._inbox]
        self.connection = Connection(settings.broker, listened, self._open, drops)

    def _open(self, delivery: Delivery) -> None:
        payload, now = delivery.payload, self._clock.now()
        unsigned = open_unsigned(payload, now) if delivery.topic == self._inbox else None
        received = unsigned or self.verifier.open(payload, now, delivery.retained)
        if received is not None:
            self._on_received(received)

    def send(self, message: FromHome) -> bool:
        return self.connection.publish(self._outbox, encode(message))
