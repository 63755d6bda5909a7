"""A zone's services in the test's own process, on a real database and with no broker."""

import asyncio
import contextlib
import json
from dataclasses import dataclass, field

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from gridflock_controller.store.database import Database, database_url
from gridflock_controller.store.leases import Leases
from gridflock_controller.store.state import Journal
from gridflock_controller.store.zone_records import read_documents
from gridflock_controller.zones.driven import DrivenZone
from gridflock_controller.zones.history import History
from gridflock_protocol import topics
from gridflock_protocol.messages import Total
from gridflock_protocol.signing import Signer
from gridflock_protocol.uplink import Batch, split_answers
from gridflock_runtime.drops import Drops

KEY = Ed25519PrivateKey.generate()


@dataclass
class ZoneBench:
    zone: DrivenZone
    sent: list = field(default_factory=list)

    def service(self, kind):
        return self.zone.services[kind.name]

    def alarms(self):
        return {alarm.name: alarm for alarm in self.zone.alarms()}

    def lose_broker(self):
        self.zone.broker_problem = lambda: "it cannot be reached"

    def regain_broker(self):
        self.zone.broker_problem = lambda: None
        self.zone.on_broker_back()

    async def pass_s(self, seconds, step_s=10):
        """In steps, with all that follows from each stored and sent."""
        for step in [0] + [step_s] * (seconds // step_s):
            await self.zone.clock.advance(step)
            await self.zone.journal.stored()
            await self.zone.clock.advance(0)

    def broadcasts(self, kind):
        """The bodies of that kind that were broadcast, the oldest first."""
        topic = topics.broadcasts(self.zone.name)
        return _bodies(kind, [payload for on, payload in self.sent if on == topic])

    def answers(self, kind):
        topic = topics.answers(self.zone.name)
        lines = [line for on, sent in self.sent if on == topic for _, line in split_answers(sent)]
        return _bodies(kind, filter(None, lines))

    def total(self, tally, counts, homes=100, behind_s=0, min_homes=1):
        """As if a collector, whose clock is `behind_s`, had just closed a period."""
        end = self.zone.clock.now() - behind_s
        span = {"start": end - tally.period_s, "end": end}
        total = Total(tally=tally.name, **span, homes=homes, counts=counts, min_homes=min_homes)
        self.zone.on_batch(Batch(totals=[total]))


def _bodies(kind, payloads):
    envelopes = [json.loads(payload.partition(b" ")[2]) for payload in payloads]
    return [kind(**envelope["body"]) for envelope in envelopes if envelope["kind"] == kind.kind]


@contextlib.asynccontextmanager
async def running_zone(folder, clock, services, timezone="UTC"):
    """`services` maps each class to its settings. Use the same folder again for a restart."""
    database = Database(database_url("controller.db", folder))
    database.migrate()
    turn = await database.run("lease", Leases(["home"], "", shared=False).renew, {})
    documents = await database.run("state", read_documents, "home")
    sent = []

    def publish(topic, payload):
        if zone.broker_problem():
            return False
        sent.append((topic, payload))
        return True

    seal = Signer(KEY).seal
    given = clock, Journal(documents), History("home", clock, database)
    zone = DrivenZone("home", timezone, *given, seal, publish, turn.held["home"], Drops())
    zone.start(services)
    task = asyncio.create_task(zone.run(database, 400 * 86400))
    try:
        yield ZoneBench(zone, sent)
        await zone.journal.stored()
    finally:
        task.cancel()
        await asyncio.wait([task])
        database.close()
