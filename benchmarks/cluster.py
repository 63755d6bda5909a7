"""Three NATS nodes, PostgreSQL and two controllers: what gateways cost, and takeovers."""

import asyncio
import os
import signal
import time
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Any

from benchmarks.fleet import asks, connections
from benchmarks.fleet.site import COLLECTOR, ZONE, Running, cpu_s, memory_mb, set_generous_cap
from benchmarks.fleet.swarm import Swarm
from gridflock_hil.cluster import NatsCluster, Postgres
from gridflock_hil.servers import Servers
from gridflock_runtime.errors import InputError

GATEWAYS, ZONES = 3000, 10


async def _zones_of(servers: Servers) -> list[str]:
    with suppress(InputError):
        return list((await asyncio.to_thread(servers.api.get, "/status"))["zones"])
    return []


async def _drives(servers: Servers, zones: int) -> None:
    async with asyncio.timeout(120):
        while len(await _zones_of(servers)) != zones:
            await asyncio.sleep(0.05)


async def _takeover_s(victim: Servers, standby: Servers, how: signal.Signals) -> float:
    """Until the standby drives every zone."""
    await asyncio.gather(_drives(victim, ZONES // 2), _drives(standby, ZONES // 2))
    began = time.monotonic()
    os.kill(victim.controller.pid, how)
    await _drives(standby, ZONES)
    took_s = time.monotonic() - began
    victim.controller.kill()
    await victim.start_controller()
    return round(took_s, 1)


async def measure(folder: Path) -> dict[str, Any]:
    connections.allow_files(GATEWAYS + 1000)
    async with AsyncExitStack() as stack:
        nats = await stack.enter_async_context(NatsCluster(folder))
        postgres = await stack.enter_async_context(Postgres(folder / "postgres.log"))
        zones = "".join(f"[zones.zone-{number}]\n" for number in range(1, ZONES))
        first, second = pair = [
            Servers(
                folder / name,
                nats.settings,
                zone_settings=f"admission.homes = {GATEWAYS}\n{zones}",
                database=postgres.url,
                keys=folder / "keys",
            )
            for name in ("first", "second")
        ]
        for servers in pair:
            stack.push_async_callback(servers.stop)
        await asyncio.gather(first.start_collector(), *(s.start_controller() for s in pair))
        await asyncio.gather(*(_drives(servers, ZONES // 2) for servers in pair))
        await set_generous_cap(first.api)

        nodes = {f"node_{number}": node for number, node in enumerate(nats.nodes)}
        driver = first if ZONE in await _zones_of(first) else second
        daemons = {"collector": first.collector, "controller": driver.controller}
        swarm = Swarm(nats.ports, ZONE, COLLECTOR, qos=0)
        stack.callback(swarm.close)
        figures: dict[str, Any] = {"idle_memory_mb": memory_mb(nodes)}
        before_s = sum(cpu_s(nodes).values())
        await swarm.grow(GATEWAYS, lambda _: None)
        spent_s = sum(cpu_s(nodes).values()) - before_s
        figures["nodes_cpu_ms_per_connect"] = round(1000 * spent_s / GATEWAYS, 1)
        cluster = Running(nodes | daemons, first.public_key, swarm)
        figures[f"gateways_{GATEWAYS}"] = await connections.steady(cluster)
        figures["admission"] = await asks.ask(cluster, 500, 10)
        figures["takeover_s"] = {
            "killed": await _takeover_s(first, second, signal.SIGKILL),
            "frozen": await _takeover_s(second, first, signal.SIGSTOP),
            "stopped": await _takeover_s(first, second, signal.SIGTERM),
        }
        return figures
