"""Carrying batches to the controller, directly or through other collectors, and theirs for them."""

import asyncio
import hashlib
import random
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from gridflock_collector.settings import CollectorSettings
from gridflock_protocol import onion, topics
from gridflock_protocol.cap.messages import Ask, TicketUpdate
from gridflock_protocol.load import LOAD
from gridflock_protocol.messages import Tally, Total, encode
from gridflock_protocol.uplink import MAX_BATCH_TICKETS, Batch, Withheld
from gridflock_runtime.drops import Dropped, Drops
from gridflock_runtime.key_files import read_key
from gridflock_runtime.rate_limits import Seen

# These are the transport's times, and so real ones.
LINGER_S = 0.025
MIX_S = 0.05
RESEND_AFTER_S = 1.0
KEEP_TRYING_S = 3600.0
MAX_UNACKNOWLEDGED = 10_000
#: Asks that the controller has not acknowledged in this time are taken for lost.
IN_FLIGHT_FOR_S = 5.0
_RESENDS_AT_ONCE = 200
_CROWD_STEP = 10
#: On the collector's clock. A home repeats its levels within 6 minutes, even if they are steady.
HOME_SILENT_AFTER_S = 390.0


def _have_fallen_silent(tally: Tally, heard_at: Mapping[str, float], monotonic_s: float) -> bool:
    """Whether most of the homes whose levels still stand have missed a repeat."""
    lasts_s = tally.level_lasts_s or 0.0
    if lasts_s <= HOME_SILENT_AFTER_S:
        return False
    standing = [at for at in heard_at.values() if monotonic_s - at <= lasts_s]
    return 2 * sum(monotonic_s - at > HOME_SILENT_AFTER_S for at in standing) > len(standing)


@dataclass
class _Unacknowledged:
    batch: Batch
    made_at: float
    sent_at: float


class Uplink:
    """Events and ticket updates are sent until acknowledged. Asks and levels come again anyway."""

    def __init__(
        self, settings: CollectorSettings, publish: Callable[[str, bytes], bool], drops: Drops
    ) -> None:
        self._settings, self._publish, self._drops = settings, publish, drops
        relay = settings.relay
        self._controller_key = None
        if relay.controller_key is not None:
            self._controller_key = onion.parse_encryption_key(relay.controller_key)
        self.key = None if relay.key_file is None else read_key(relay.key_file, X25519PrivateKey)
        self._peers = [
            (name, onion.parse_encryption_key(key))
            for name, key in relay.peers.items()
            if name != settings.name
        ]
        self._rng = random.SystemRandom()
        self._tickets: list[Ask | TicketUpdate] = []
        self._mixing: list[tuple[str, bytes]] = []
        self._relayed = Seen(100_000)
        self.unacknowledged: dict[str, _Unacknowledged] = {}
        #: By batch, the oldest first: when it left, and how many asks it has.
        self._in_flight: dict[str, tuple[float, int]] = {}
        self._asks_in_flight = 0

    def has_room(self) -> bool:
        """Whether the controller keeps up with the asks."""
        lost_before = time.monotonic() - IN_FLIGHT_FOR_S
        while self._in_flight:
            batch, (sent_at, _) = next(iter(self._in_flight.items()))
            if sent_at > lost_before:
                break
            self._asks_in_flight -= self._in_flight.pop(batch)[1]
        return self._asks_in_flight < self._settings.max_asks_in_flight

    def acknowledge(self, batch: str) -> None:
        self.unacknowledged.pop(batch, None)
        self._asks_in_flight -= self._in_flight.pop(batch, (0.0, 0))[1]

    def send_ticket(self, message: Ask | TicketUpdate) -> None:
        if not self._tickets:
            asyncio.get_running_loop().call_later(LINGER_S, self._send_tickets)
        self._tickets.append(message)
        self._asks_in_flight += isinstance(message, Ask)

    def _send_tickets(self) -> None:
        # Tickets are random, so their order keeps nothing of who spoke first.
        waiting, self._tickets = sorted(self._tickets, key=lambda message: message.ticket), []
        size = MAX_BATCH_TICKETS // 2
        for first in range(0, len(waiting), size):
            part = waiting[first : first + size]
            updates = [message for message in part if isinstance(message, TicketUpdate)]
            batch = Batch(asks=[ask for ask in part if isinstance(ask, Ask)], updates=updates)
            if batch.asks:
                self._in_flight[batch.id] = time.monotonic(), len(batch.asks)
            self._send(batch)
            if updates:
                self._keep(Batch(id=batch.id, updates=updates))

    def end_period(
        self,
        tally: Tally,
        end: float,
        totals: Sequence[Total],
        heard_at: Mapping[str, float],
        monotonic_s: float,
    ) -> None:
        """`totals` is empty for too small a crowd. `heard_at` has when each home last spoke."""
        if totals and not _have_fallen_silent(tally, heard_at, monotonic_s):
            self.send_totals(totals, events=tally.level_lasts_s is None)
        elif tally == LOAD:
            # Their levels lapse long before they are forgotten, and then leave too small a crowd.
            gone = sum(monotonic_s - at > HOME_SILENT_AFTER_S for at in heard_at.values())
            silent = totals or (
                len(heard_at) >= self._settings.min_homes and 2 * gone > len(heard_at)
            )
            withheld = Withheld(end=end, why="homes_silent" if silent else "too_few_homes")
            self._send(Batch(withheld=withheld))

    def send_totals(self, totals: Sequence[Total], events: bool) -> None:
        for total in totals:
            if self._peers and total.homes:
                # Its exact size would name the neighbourhood.
                rounded = round(total.homes / _CROWD_STEP) * _CROWD_STEP
                total = total.model_copy(update={"homes": max(rounded, self._settings.min_homes)})
            batch = Batch(totals=[total])
            self._send(batch)
            if events and total.counts:
                self._keep(batch)

    def _keep(self, batch: Batch) -> None:
        now = time.monotonic()
        self.unacknowledged[batch.id] = _Unacknowledged(batch, now, now)
        if len(self.unacknowledged) > MAX_UNACKNOWLEDGED:
            self._abandon(next(iter(self.unacknowledged)))

    def _abandon(self, batch: str) -> None:
        del self.unacknowledged[batch]
        self._drops.record(Dropped("undelivered", "the controller has been away too long"))

    def _send(self, batch: Batch) -> None:
        zone = self._settings.zone
        if self._controller_key is None:
            self._publish(topics.batches(zone), encode(batch))
            return
        path = self._rng.sample(self._peers, min(self._settings.relay.hops, len(self._peers)))
        self._publish(*onion.wrap(encode(batch), zone, self._controller_key, path))

    def resend(self) -> None:
        """Each time by a new path, and after a wait that grows with the batch's age."""
        now = time.monotonic()
        budget = _RESENDS_AT_ONCE
        for name, kept in list(self.unacknowledged.items()):
            age_s = now - kept.made_at
            if age_s > KEEP_TRYING_S:
                self._abandon(name)
            elif budget and now - kept.sent_at >= min(max(RESEND_AFTER_S, age_s / 8), 30):
                budget, kept.sent_at = budget - 1, now
                self._send(kept.batch)

    def relay(self, payload: bytes) -> None:
        """Remove our layer. What arrives within a moment leaves together, shuffled."""
        if self.key is None:
            return
        peeled = onion.peel(payload, self.key)
        # Sending one message again and again would show where it goes.
        if not self._relayed.is_new(hashlib.blake2s(payload, digest_size=16).digest()):
            raise Dropped("replayed")
        if not self._mixing:
            asyncio.get_running_loop().call_later(MIX_S, self._send_mixed)
        self._mixing.append(peeled)

    def _send_mixed(self) -> None:
        mixed, self._mixing = self._mixing, []
        self._rng.shuffle(mixed)
        for topic, payload in mixed:
            self._publish(topic, payload)
