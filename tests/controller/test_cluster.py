"""Real controller processes on a three-node NATS cluster and PostgreSQL."""

import asyncio
import contextlib
import os
import signal
import time
from datetime import UTC, datetime

from gridflock_hil.cluster import NatsCluster, Postgres
from gridflock_hil.servers import Servers
from gridflock_protocol.cap.messages import StartSignal
from gridflock_runtime.clock import SystemClock
from gridflock_runtime.errors import InputError
from tests.support.waiting import until
from tests.support.wire import WireHome

ZONES = '[zones.home.admission]\nslot = "1 s"\nhomes = 100\n[zones.other]'


def driven_by(servers):
    with contextlib.suppress(InputError):
        return servers.api.get("/status")["zones"]


def caps(servers):
    with contextlib.suppress(InputError):
        return [cap["id"] for cap in servers.api.get("/zones/home/caps")]


async def next_signal(home):
    heard = len(home.bodies(StartSignal))
    await until(lambda: len(home.bodies(StartSignal)) > heard)


async def test_zones_are_shared_and_outlive_a_controller_a_broker_node_and_the_database(tmp_path):
    async with contextlib.AsyncExitStack() as stack:
        enter = stack.enter_async_context
        nats, postgres = await asyncio.gather(
            enter(NatsCluster(tmp_path)), enter(Postgres(tmp_path / "postgres.log"))
        )
        together = {"database": postgres.url, "keys": tmp_path / "keys", "zone_settings": ZONES}
        pair = [Servers(tmp_path / name, nats.settings, **together) for name in "ab"]
        for servers in pair:
            stack.push_async_callback(servers.stop)
        await asyncio.gather(pair[0].start_collector(), *(s.start_controller() for s in pair))
        home = await enter(WireHome(nats.settings, pair[0].public_key, SystemClock(), "no.12"))

        await until(lambda: sorted(driven_by(s) or [] for s in pair) == [["home"], ["other"]])
        driver, standby = sorted(pair, key=driven_by)
        # Each learns of the other's zone at its own next beat.
        await until(lambda: all(zone["driver"] for s in pair for zone in s.api.get("/zones")))
        driver.api.put("/zones/other/regulation", {"capacity_kw": 1e6})
        for servers in pair:
            found = servers.api.get("/alarms")
            assert found["zones"] == ["home", "other"]
            assert ("other", "oversold") in [(a["zone"], a["name"]) for a in found["alarms"]]
        now = time.time()
        start, end = (datetime.fromtimestamp(at, UTC).isoformat() for at in (now, now + 3600))
        cap = {"cap_kw": 500, "start": start, "end": end, "id": "through-the-other"}
        standby.api.post("/zones/home/caps", cap)
        await next_signal(home)
        await home.be_granted()

        # Frozen, not killed: it will wake up believing that the zone is its own.
        os.kill(driver.controller.pid, signal.SIGSTOP)
        await until(lambda: driven_by(standby) == ["home", "other"])
        assert caps(standby) == ["through-the-other"]
        assert standby.api.get("/zones/home")["services"]["admission"]["status"]["running"] == 1
        await next_signal(home)
        os.kill(driver.controller.pid, signal.SIGCONT)
        await until(lambda: [driven_by(standby), driven_by(driver)] == [["home"], ["other"]])
        await next_signal(home)
        slots = [int(r.issued_at) for r in home.received if isinstance(r.body, StartSignal)]
        assert len(slots[1:]) == len(set(slots[1:]))

        log = pair[0].collector.log.read_text()
        used = max(range(3), key=lambda i: log.rfind(f"the broker at 127.0.0.1:{nats.ports[i]}"))
        nats.nodes[used].kill()
        await postgres.kill()
        await until(lambda: not standby.api.get("/status")["database_up"])
        await postgres.start()
        await home.be_granted()
        await next_signal(home)
        assert await until(lambda: caps(driver)) == ["through-the-other"]
        await until(lambda: driver.api.post("/release")["released"] == ["home", "other"])
        assert not home.drops.by_cause
