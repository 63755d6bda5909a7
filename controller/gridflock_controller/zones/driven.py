"""One zone, while this process drives it: its services, their state, and their messages."""

import asyncio
import logging
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from pydantic import BaseModel

from gridflock_controller.store import zone_records
from gridflock_controller.store.database import Database
from gridflock_controller.store.state import Documents, Journal, State
from gridflock_controller.zones.history import History
from gridflock_controller.zones.levels import Level
from gridflock_controller.zones.service import Service, Zone
from gridflock_protocol import topics
from gridflock_protocol.load import LOAD
from gridflock_protocol.messages import Broadcast, Tally, Total
from gridflock_protocol.signing import MAX_CLOCK_SKEW_S, KeyNotice
from gridflock_protocol.uplink import Batch, join_answers
from gridflock_runtime.clock import Clock
from gridflock_runtime.drops import Dropped, Drops
from gridflock_runtime.rate_limits import Seen
from gridflock_runtime.settings import Settings

log = logging.getLogger(__name__)


MAX_TOTAL_AGE_S = 2 * 3600
KEY_NOTICE_EVERY_S = 600
_ANSWERS_PER_MESSAGE = 200


@dataclass(frozen=True)
class Surroundings:
    """What the process lends to each of its zones."""

    clock: Clock
    database: Database
    drops: Drops
    #: Zone, body, time and lease to a signed payload.
    seal: Callable[[str, Broadcast, float, float], bytes]
    #: Topic and payload. False if it was not sent.
    publish: Callable[[str, bytes], bool]
    keep_history_s: float


class _Receipt(BaseModel):
    """A batch whose events have been counted, lest a repeat after a restart count them again."""

    at: float


class DrivenZone:
    def __init__(
        self,
        name: str,
        timezone: str,
        epoch: int,
        documents: Documents,
        services: Mapping[type[Service], Settings],
        surroundings: Surroundings,
    ) -> None:
        self.name, self.timezone, self.epoch = name, timezone, epoch
        self.surroundings = surroundings
        self.journal = Journal(documents)
        self.history = History(name, surroundings.clock, surroundings.database)
        self._levels: dict[str, Level] = {}
        self._tallies = {tally.name: tally for kind in services for tally in kind.tallies}
        self._tallies[LOAD.name] = LOAD
        self._answers: list[tuple[str, Broadcast | None, float]] = []
        self._receipts = State(self.journal, "zone").all("batch/", _Receipt)
        self._seen = Seen(50_000)
        self.services: dict[str, Service] = {}
        for kind, settings in services.items():
            # One service that cannot start must not take the zone's others with it.
            with self._guarding(kind.name):
                self.services[kind.name] = kind(self._view(kind), settings)

    def _view(self, kind: type[Service]) -> Zone:
        return Zone(
            self.name,
            self.timezone,
            self.surroundings.clock,
            State(self.journal, kind.name),
            self.history,
            self.broadcast,
            self.answer,
            self.level,
            self.services,
            kind,
        )

    @contextmanager
    def _guarding(self, service: str) -> Iterator[None]:
        try:
            yield
        except Dropped as dropped:
            self.surroundings.drops.record(dropped)
        except Exception:
            log.exception("zone %s: the %s service failed", self.name, service)

    def topics(self) -> list[str]:
        inputs = {name for service in self.services.values() for name in service.inputs}
        return [topics.batches(self.name), *(topics.zone_input(self.name, n) for n in inputs)]

    async def run(self) -> None:
        database = self.surroundings.database
        write = zone_records.write_documents
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(
                self.journal.run(
                    lambda new: database.run("state", write, self.name, self.epoch, new)
                )
            )
            tasks.create_task(self._each_minute())
            tasks.create_task(self.history.run(self.surroundings.keep_history_s))
            for service in self.services.values():
                tasks.create_task(self._keep_running(service))

    async def _keep_running(self, service: Service) -> None:
        while True:
            with self._guarding(service.name):
                await service.run()
                return
            await asyncio.sleep(1)

    async def _each_minute(self) -> None:
        clock = self.surroundings.clock
        noticed = tidied = -math.inf
        while True:
            if clock.monotonic() > noticed + KEY_NOTICE_EVERY_S and self.announce_key():
                noticed = clock.monotonic()
            if load := self.level(LOAD):
                kw = sum(load.counts.values()) / 1000
                self.history.record("zone", load_kw=kw, homes=load.homes)
                self.history.record("zone", deferrable_kw=load.counts.get("deferrable", 0) / 1000)
            if clock.monotonic() > tidied + 3600:
                tidied = clock.monotonic()
                for batch, receipt in list(self._receipts.items()):
                    if abs(clock.now() - receipt.at) > MAX_TOTAL_AGE_S:
                        del self._receipts[batch]
            await clock.sleep(60)

    def level(self, tally: Tally) -> Total | None:
        level = self._levels.get(tally.name)
        return level.newest(self.surroundings.clock.now()) if level else None

    def broadcast(self, body: Broadcast, lease_s: float) -> bool:
        around = self.surroundings
        payload = around.seal(self.name, body, around.clock.now(), lease_s)
        return around.publish(topics.broadcasts(self.name), payload)

    def announce_key(self) -> bool:
        return self.broadcast(KeyNotice(), KeyNotice.max_lease_s)

    def answer(self, name: str, body: Broadcast | None, lease_s: float = 0) -> None:
        """With no body, acknowledge the batch of that id."""
        if not self._answers:
            asyncio.get_running_loop().call_soon(self._send_answers_once_stored)
        self._answers.append((name, body, lease_s))

    def _send_answers_once_stored(self) -> None:
        answers, self._answers = self._answers, []
        around = self.surroundings

        def send() -> None:
            for first in range(0, len(answers), _ANSWERS_PER_MESSAGE):
                now = around.clock.now()
                lines = [
                    (name, b"" if body is None else around.seal(self.name, body, now, lease_s))
                    for name, body, lease_s in answers[first : first + _ANSWERS_PER_MESSAGE]
                ]
                around.publish(topics.answers(self.name), join_answers(lines))

        self.journal.when_stored(send)

    def on_batch(self, batch: Batch) -> None:
        self.answer(batch.id, None)
        if not self._seen.is_new(batch.id) or batch.id in self._receipts:
            return
        if batch.asks or batch.updates:
            for service in self.services.values():
                with self._guarding(service.name):
                    service.on_tickets(batch.asks, batch.updates)
        for total in batch.totals:
            with self._guarding("zone"):
                self._on_total(total, batch.id)

    def _on_total(self, total: Total, batch: str) -> None:
        now = self.surroundings.clock.now()
        tally = self._tallies.get(total.tally)
        if tally is None:
            raise Dropped("unknown_tally")
        if not all(map(tally.accepts, total.counts)):
            raise Dropped("unknown_key", f"in the tally {tally.name}")
        if not -MAX_CLOCK_SKEW_S <= now - total.end <= MAX_TOTAL_AGE_S:
            raise Dropped("out_of_date", "is a collector's clock wrong?")
        if tally.level_lasts_s is None:
            self._receipts[batch] = _Receipt(at=now)
        else:
            self._levels.setdefault(tally.name, Level(tally)).add(total)
        for service in self.services.values():
            if tally in service.tallies:
                with self._guarding(service.name):
                    service.on_total(total)

    def on_input(self, name: str, payload: bytes) -> None:
        for service in self.services.values():
            if name in service.inputs:
                with self._guarding(service.name):
                    service.on_input(name, payload)

    def release(self) -> list[str]:
        """Returns the services that failed to."""
        failed = list(self.services)
        for service in self.services.values():
            with self._guarding(service.name):
                service.release()
                failed.remove(service.name)
        log.info("zone %s: everything is released", self.name)
        return failed
