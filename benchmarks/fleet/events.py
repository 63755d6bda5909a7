"""Server CPU for each event that reaches a home: Gridflock's broadcast, and OpenLEADR's polls.

Both run for the same homes, events and time, and must deliver within `DELAY_S`. OpenLEADR never
pays for TLS.
"""

import asyncio
import logging
import re
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import aiohttp
from aiohttp import web

from benchmarks.fleet.site import ZONE, Site, cpu_s, spent_s
from benchmarks.fleet.swarm import Gateway, at_rate
from gridflock_controller.openadr.v2 import payloads
from gridflock_hil.ports import free_port, is_listening
from gridflock_hil.processes import Process

HOMES = 1000
DELAY_S = 2.0
EVENTS, EVERY_S = 3, 10.0


class _Deliveries:
    """Event N is a limit of N + 1 kW."""

    def __init__(self) -> None:
        self.issued_at: list[float] = []
        self._delays_s: dict[tuple[str, int], float] = {}

    def add(self, home: str, event: int) -> None:
        self._delays_s.setdefault((home, event), time.monotonic() - self.issued_at[event])

    def figures(self, spent: dict[str, float]) -> dict[str, Any]:
        delays_s = self._delays_s.values()
        return {
            "delivered": len(delays_s),
            "longest_delay_s": round(max(delays_s), 2),
            "cpu_us_per_delivery": round(1e6 * sum(spent.values()) / len(delays_s), 1),
        }


async def gridflock(folder: Path, secure: bool) -> dict[str, Any]:
    deliveries, group = _Deliveries(), f"/zones/{ZONE}/contracts/all"

    def hear(gateway: Gateway, payload: bytes) -> None:
        if limit := re.search(rb'"limit_w":(\d)000', payload):
            deliveries.add(gateway.name, int(limit[1]) - 1)

    async with Site(folder, HOMES, secure) as site:
        site.swarm.on_message = hear
        await asyncio.to_thread(site.api.put, group, {"curve": "1kW:2h,9kW:22h"})
        await site.swarm.grow(HOMES, site.tls_of)
        before = cpu_s(site.processes)
        for event in range(EVENTS):
            deliveries.issued_at.append(time.monotonic())
            limit = {"limit_kw": event + 1, "duration_s": 600}
            posted = asyncio.to_thread(site.api.post, f"{group}/limits", limit)
            await asyncio.gather(posted, asyncio.sleep(EVERY_S))
        spent = spent_s(site.processes, before)
    return deliveries.figures(spent)


async def openleadr(folder: Path) -> dict[str, Any]:
    """To its advantage, homes are registered already, stay connected, and answer no event."""
    port, deliveries = free_port(), _Deliveries()
    server = Process([sys.executable, "-m", __name__, str(port)], folder / "openleadr.log")
    server.start()
    await server.wait_until(lambda: is_listening(port))
    polls = [payloads.poll(f"home-{number}") for number in range(HOMES)]

    async def poll(home: int) -> None:
        headers = {"content-type": "application/xml"}
        path = "/OpenADR2/Simple/2.0b/OadrPoll"
        async with http.post(path, data=polls[home], headers=headers) as reply:
            for event in re.findall(rb"eventID>event-(\d)<", await reply.read()):
                deliveries.add(str(home), int(event))

    async def issue() -> None:
        for event in range(EVENTS):
            deliveries.issued_at.append(time.monotonic())
            await asyncio.gather(http.post(f"/events/{event}"), asyncio.sleep(EVERY_S))

    def begin_poll(number: int, _: float) -> None:
        tasks.create_task(poll(number % HOMES))

    try:
        before = cpu_s({"server": server})
        async with (
            aiohttp.ClientSession(f"http://127.0.0.1:{port}") as http,
            asyncio.TaskGroup() as tasks,
        ):
            tasks.create_task(issue())
            await at_rate(HOMES / DELAY_S, EVENTS * EVERY_S, begin_poll)
        return deliveries.figures(spent_s({"server": server}, before))
    finally:
        await server.stop()


async def _serve_openleadr(port: int) -> None:
    from openleadr import OpenADRServer

    logging.getLogger("openleadr").setLevel(logging.ERROR)
    server = OpenADRServer("vtn", http_port=port, ven_lookup=lambda ven_id: {"registration_id": 1})

    async def issue(request: web.Request) -> web.Response:
        event, now = int(request.match_info["event"]), datetime.now(UTC)
        for home in (f"home-{number}" for number in range(HOMES)):
            server.events.pop(home, None)
            interval = {
                "dtstart": now,
                "duration": timedelta(minutes=10),
                "signal_payload": event + 1,
            }
            named = {"event_id": f"event-{event}", "response_required": "never"}
            server.add_event(home, "LOAD_DISPATCH", "setpoint", [interval], **named)
        return web.Response(status=204)

    server.app.router.add_post("/events/{event}", issue)
    await server.run()
    await asyncio.Future()


if __name__ == "__main__":
    asyncio.run(_serve_openleadr(int(sys.argv[1])))
