"""A controller process: the zones that it holds, and its connection to the broker."""

import asyncio
import contextlib
import logging
import math
import time

from sqlalchemy import make_url

from gridflock_controller.errors import NotFound
from gridflock_controller.registry import SERVICES
from gridflock_controller.settings import ControllerSettings
from gridflock_controller.site.keys import Keys
from gridflock_controller.store.database import Database
from gridflock_controller.store.leases import BEAT_S, BROKER_PATIENCE_S, Leases
from gridflock_controller.store.state import Journal, StoreUnavailable
from gridflock_controller.store.zone_records import read_documents
from gridflock_controller.zones.alarms import Alarm, AlarmLog, RaisedAlarm
from gridflock_controller.zones.driven import DrivenZone
from gridflock_controller.zones.history import History
from gridflock_protocol import topics
from gridflock_protocol.messages import Broadcast, decode
from gridflock_protocol.onion import unwrap
from gridflock_protocol.uplink import BATCH
from gridflock_runtime.certificates import CertificateWatch
from gridflock_runtime.clock import Clock
from gridflock_runtime.drops import Dropped, Drops
from gridflock_runtime.errors import InputError
from gridflock_runtime.mqtt import Connection, Delivery

log = logging.getLogger(__name__)

#: A broker that hangs takes broadcasts as one that works does, but acknowledges none.
BROKER_ANSWERS_WITHIN_S = 10.0


class NotDriven(Exception):
    """The zone exists, but this process does not drive it now."""

    def __init__(self, zone: str) -> None:
        super().__init__(f"no controller is driving zone {zone} just now. Try again in 10 s.")


class Controller:
    def __init__(self, settings: ControllerSettings, clock: Clock) -> None:
        self.settings, self.clock = settings, clock
        self.keys = Keys(settings.keys)
        self.drops = Drops()
        self.database = Database(make_url(settings.database))
        self.connection = Connection(
            settings.broker,
            [],
            self._on_message,
            self.drops,
            on_connect=self._on_broker_back,
            patience_s=BROKER_ANSWERS_WITHIN_S,
        )
        #: Whoever runs this controller runs it too.
        self.certificates = CertificateWatch(settings.broker)
        self._alarm_log = AlarmLog(None)
        self.zones: dict[str, DrivenZone] = {}
        #: The API address of the process that drives each zone that we do not.
        self.elsewhere: dict[str, str] = {}
        self.database_up = False
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._by_topic: dict[str, DrivenZone] = {}
        self._held_until = self._connected_at = -math.inf
        self._leases = Leases(list(settings.zones), settings.api.address, self.database.shared)

    def zone(self, name: str) -> DrivenZone:
        if name not in self.settings.zones:
            known = ", ".join(list(self.settings.zones)[:20])
            raise NotFound(f"there is no zone {name}. The controller's settings have: {known}.")
        if name not in self.zones or not self._holding():
            raise NotDriven(name)
        return self.zones[name]

    def driven(self) -> list[DrivenZone]:
        return list(self.zones.values()) if self._holding() else []

    def broker_problem(self) -> str | None:
        return None if self.connection.ready.is_set() else self.connection.problem

    def alarms(self) -> list[RaisedAlarm]:
        """This process's own. Its zones have theirs."""
        found = [("certificate_invalid", text) for text in self.certificates.faults()]
        if not self.database_up:
            found.append(("database_down", "The controller cannot reach its database. Start it."))
        # Else each of its zones says so.
        if (problem := self.broker_problem()) and not self.zones:
            found.append(("broker_down", f"The controller has no broker: {problem}."))
        alarms = [Alarm(name=name, severity="critical", message=text) for name, text in found]
        for text in self.certificates.warnings():
            alarms.append(Alarm(name="certificate_expiring", message=text))
        return self._alarm_log.update(alarms, self.clock.now())

    def _on_broker_back(self) -> None:
        for zone in self.driven():
            zone.on_broker_back()

    def _holding(self) -> bool:
        return time.monotonic() < self._held_until

    async def open(self) -> None:
        """Waits for a PostgreSQL server that is away."""
        self.database.lock()
        while not self.database_up:
            try:
                await asyncio.to_thread(self.database.migrate)
                self.database_up = True
            except StoreUnavailable as error:
                if not self.database.shared:
                    raise InputError(
                        f"{error}. Check the setting `database`.", file=self.database.url.database
                    ) from None
                log.error("no database at %s: %s; trying again", self.database.url, error)
                await asyncio.sleep(2)

    async def run(self) -> None:
        connected = asyncio.create_task(self.connection.run())
        try:
            # Services speak as soon as they start: give the broker a moment to be there.
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self.connection.ready.wait(), 2)
            while True:
                await self._renew()
                self.alarms()
                if self.keys.refresh():
                    for zone in self.zones.values():
                        zone.announce_key()
                # Nobody watches the beats in a SQLite file, and each is a write to the disk.
                await asyncio.sleep(BEAT_S if self.database.shared else 4 * BEAT_S)
        finally:
            await asyncio.gather(*(self._give_up(name, "stopping") for name in list(self.zones)))
            with contextlib.suppress(StoreUnavailable):
                await self.database.run("lease", self._leases.leave)
            connected.cancel()
            await asyncio.wait([connected])

    async def _renew(self) -> None:
        driving = {name: zone.epoch for name, zone in self.zones.items()}
        if self.connection.ready.is_set():
            self._connected_at = time.monotonic()
        able = time.monotonic() < self._connected_at + BROKER_PATIENCE_S
        try:
            turn = await self.database.run("lease", self._leases.renew, driving, able)
            if not self.database_up:
                log.info("the database is back")
            self.database_up, self.elsewhere = True, turn.elsewhere
            # Before the lease is extended, so that a lost zone never speaks again.
            for name, zone in list(self.zones.items()):
                if turn.held.get(name) != zone.epoch:
                    self._stop(name, "another controller has it")
            self._held_until = turn.held_until
            for name in turn.held.keys() - self.zones.keys():
                if time.monotonic() < turn.held_until - 2:
                    await self._start(name, turn.held[name])
            if len(self.zones) > turn.share:
                await self._give_up(max(self.zones), "another controller has room for it")
        except StoreUnavailable as error:
            if self.database_up:
                log.error("the database does not answer: %s", error)
            self.database_up = False
        for name, task in list(self._tasks.items()):
            if task.done():
                log.error("zone %s failed", name, exc_info=task.exception())
            if task.done() or not self._holding():
                self._stop(name, "its lease could not be kept")

    async def _start(self, name: str, epoch: int) -> None:
        documents = await self.database.run("state", read_documents, name)
        settings = self.settings.zones[name]

        def publish(topic: str, payload: bytes) -> bool:
            ours = name in self.zones and self.zones[name].epoch == epoch and self._holding()
            return ours and self.connection.publish(topic, payload)

        def seal(zone: str, body: Broadcast, now: float, lease_s: float) -> bytes:
            return self.keys.signer.seal(zone, body, now, lease_s)

        given = self.clock, Journal(documents), History(name, self.clock, self.database)
        zone = DrivenZone(name, settings.timezone, *given, seal, publish, epoch, self.drops)
        zone.broker_problem = self.broker_problem
        zone.start({kind: getattr(settings, kind.name) for kind in SERVICES})
        self.zones[name] = zone
        self._by_topic |= dict.fromkeys(zone.topics(), zone)
        self.connection.listen_to(self._by_topic)
        self._tasks[name] = asyncio.create_task(zone.run(self.database, self.settings.keep_history))
        log.info("driving zone %s", name)

    def _stop(self, name: str, why: str) -> asyncio.Task[None]:
        zone, task = self.zones.pop(name), self._tasks.pop(name)
        self._by_topic = {t: other for t, other in self._by_topic.items() if other is not zone}
        self.connection.listen_to(self._by_topic)
        task.cancel()
        log.info("no longer driving zone %s: %s", name, why)
        return task

    async def _give_up(self, name: str, why: str) -> None:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self.zones[name].journal.stored(), 1)
        await asyncio.wait([self._stop(name, why)], timeout=1)

    def _on_message(self, delivery: Delivery) -> None:
        zone = self._by_topic.get(delivery.topic)
        if zone is None or not self._holding():
            return
        if delivery.retained:
            raise Dropped("retained", "only live messages count")
        if delivery.topic == topics.batches(zone.name):
            zone.on_batch(decode(BATCH, unwrap(delivery.payload, zone.name, self.keys.encryption)))
        else:
            zone.on_input(topics.name_in(delivery.topic.rpartition("/")[2]), delivery.payload)
