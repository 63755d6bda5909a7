"""One zone, while this process drives it: its services, their state, and their messages."""

import asyncio
import logging
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from pydantic import BaseModel

from gridflock_controller.store.database import Database
from gridflock_controller.store.state import Changes, State
from gridflock_controller.store.zone_records import write_documents
from gridflock_controller.zones.alarms import Alarm, RaisedAlarm
from gridflock_controller.zones.levels import Level
from gridflock_controller.zones.service import Service, Zone
from gridflock_controller.zones.watch import Watch
from gridflock_protocol import topics
from gridflock_protocol.load import LOAD
from gridflock_protocol.messages import Total
from gridflock_protocol.signing import MAX_CLOCK_SKEW_S, KeyNotice
from gridflock_protocol.uplink import Batch
from gridflock_runtime.daemon import run_together
from gridflock_runtime.drops import Dropped, Drops
from gridflock_runtime.rate_limits import Seen
from gridflock_runtime.settings import Settings

log = logging.getLogger(__name__)


MAX_TOTAL_AGE_S = 2 * 3600
KEY_NOTICE_EVERY_S = 600
WATCH_EVERY_S = 10
#: A home tries its broker again within 30 s.
HOMES_RETURN_WITHIN_S = 45


class _Receipt(BaseModel):
    """A batch whose events have been counted, lest a repeat after a restart count them again."""

    at: float


@dataclass(eq=False)
class DrivenZone(Zone):
    epoch: int
    drops: Drops

    def start(self, services: Mapping[type[Service], Settings]) -> None:
        self._tallies = {tally.name: tally for kind in services for tally in kind.tallies}
        self._tallies[LOAD.name] = LOAD
        self._receipts = State(self.journal, "zone").all("batch/", _Receipt)
        self._seen = Seen(50_000)
        self._broker_back_at = -math.inf
        for kind, settings in services.items():
            # One service that cannot start must not take the zone's others with it.
            with self._guarding(kind.name):
                self.services[kind.name] = kind(self, settings)
        self._watch = Watch(self, [kind.name for kind in services])

    def alarms(self) -> list[RaisedAlarm]:
        """The critical ones first."""
        return self._watch.alarms()

    def alarms_about(self, service: Service) -> list[Alarm]:
        return self._watch.of_service(service) + self._watch.about_broadcasts()

    @contextmanager
    def _guarding(self, service: str) -> Iterator[None]:
        try:
            yield
        except Dropped as dropped:
            self.drops.record(dropped)
        except Exception:
            log.exception("zone %s: the %s service failed", self.name, service)

    def topics(self) -> list[str]:
        inputs = {name for service in self.services.values() for name in service.inputs}
        return [topics.batches(self.name), *(topics.zone_input(self.name, n) for n in inputs)]

    async def run(self, database: Database, keep_history_s: float) -> None:
        async def write(changes: Changes) -> None:
            await database.run("state", write_documents, self.name, self.epoch, changes)

        storing = self.journal.run(write), self.history.run(keep_history_s)
        services = map(self._keep_running, self.services.values())
        await run_together(*storing, self._each_minute(), self._keep_watch(), *services)

    async def _keep_running(self, service: Service) -> None:
        while True:
            with self._guarding(service.name):
                await service.run()
                return
            await asyncio.sleep(1)

    async def _each_minute(self) -> None:
        clock = self.clock
        noticed = tidied = -math.inf
        while True:
            if clock.monotonic() > noticed + KEY_NOTICE_EVERY_S and self.announce_key():
                noticed = clock.monotonic()
            if clock.monotonic() > tidied + 3600:
                tidied = clock.monotonic()
                for batch, receipt in list(self._receipts.items()):
                    if abs(clock.now() - receipt.at) > MAX_TOTAL_AGE_S:
                        del self._receipts[batch]
            await clock.sleep(60)

    async def _keep_watch(self) -> None:
        while True:
            await self.clock.sleep(WATCH_EVERY_S)
            with self._guarding("zone"):
                self.load.record()
                if self.clock.monotonic() - self._broker_back_at <= HOMES_RETURN_WITHIN_S:
                    self._repeat_everything()
                else:
                    self.outbox.repeat(everything=False)
                self.alarms()

    def on_broker_back(self) -> None:
        """What was sent just before the broker went may have been lost with it."""
        self._broker_back_at = self.clock.monotonic()
        self._repeat_everything()

    def _repeat_everything(self) -> None:
        self.outbox.repeat(everything=True)
        for service in self.services.values():
            with self._guarding(service.name):
                service.on_broker_back()

    def announce_key(self) -> bool:
        return self.send_once(KeyNotice(), KeyNotice.max_lease_s)

    def on_batch(self, batch: Batch) -> None:
        self.answer(batch.id, None)
        if not self._seen.is_new(batch.id) or batch.id in self._receipts:
            return
        if batch.asks or batch.updates:
            for service in self.services.values():
                with self._guarding(service.name):
                    service.on_tickets(batch.asks, batch.updates)
        if batch.withheld:
            self.clocks.hear(LOAD, batch.withheld.end)
            self.load.add(batch.withheld)
        for total in batch.totals:
            with self._guarding("zone"):
                self._on_total(total, batch.id)

    def _on_total(self, total: Total, batch: str) -> None:
        now = self.clock.now()
        tally = self._tallies.get(total.tally)
        if tally is None:
            raise Dropped("unknown_tally")
        if not all(map(tally.accepts, total.counts)):
            raise Dropped("unknown_key", f"in the tally {tally.name}")
        if tally.level_lasts_s is not None:
            self.clocks.hear(tally, total.end)
        if not -MAX_CLOCK_SKEW_S <= now - total.end <= MAX_TOTAL_AGE_S:
            raise Dropped("out_of_date", "is this machine's clock wrong, or a collector's?")
        if tally.level_lasts_s is None:
            self._receipts[batch] = _Receipt(at=now)
        elif tally == LOAD:
            self.load.add(total)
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
