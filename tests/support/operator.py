"""A controller and its API in the test's own process, on a clock that the test moves."""

import asyncio
import contextlib
from datetime import UTC, datetime

import httpx

from gridflock_controller.api.app import make_app
from gridflock_controller.controller import Controller
from gridflock_controller.settings import load_controller_settings
from gridflock_hil.broker import Broker
from gridflock_hil.servers import Servers
from gridflock_protocol.load import LOAD
from gridflock_protocol.messages import Total
from gridflock_protocol.regulation.messages import LEVELS
from gridflock_protocol.uplink import Batch
from gridflock_runtime.http_server import Listener
from tests.support.clock import ManualClock
from tests.support.waiting import until

#: 22:00 in Berlin, on the evening before its clocks go back.
NOW = datetime(2026, 10, 24, 20, tzinfo=UTC).timestamp()
_ZONES = """timezone = "Europe/Berlin"
[zones.home.admission]
homes = 1000
[zones.home.planning]
vehicles = 200
plan_at = "23:30"
prices = { file = "prices.csv" }
[zones.south]
"""
#: A client would otherwise load all of the system's certificates, which it has no use for.
PLAIN_HTTP = {"trust_env": False, "verify": False}
#: A thousand heaters of 2 kW that run 40% of the time, and can store half a kWh each.
HEATERS = {"loads": 1000, "rated_w": 2_000_000, "baseline_w": 800_000, "storage_wh": 500_000}


class Operator:
    def __init__(self, controller, servers, api, broker):
        self.broker = broker
        self.controller, self.clock, self.api = controller, controller.clock, api
        self.url, self.token, self.config = servers.url, servers.token, servers.config

    def hear(self, tally, counts, homes=1000):
        """As if a collector of the zone `home` had just closed a period."""
        end = self.clock.now()
        total = Total(
            tally=tally.name, start=end - tally.period_s, end=end, homes=homes, counts=counts
        )
        self.controller.zones["home"].on_batch(Batch(totals=[total]))

    def hear_heaters(self, departure_w=0):
        levels = HEATERS | {"power_w": HEATERS["baseline_w"] + departure_w}
        self.hear(LEVELS, {f"heaters.{name}": value for name, value in levels.items()})

    async def pass_minutes(self, machines_kw):
        """A minute for each of these loads, on top of 300 kW that is only metered."""
        for kw in machines_kw:
            await self.clock.advance(60)
            self.hear(LOAD, {"deferrable": round(1000 * kw), "metered": 300_000})
            await self.controller.zones["home"].journal.stored()

    async def call(self, method, path, body=None, **query):
        answer = await self.api.request(method, f"/zones/home{path}", json=body, params=query)
        assert answer.is_success, answer.text
        return answer.json()


@contextlib.asynccontextmanager
async def serving(controller):
    """Its API, on the port of its settings."""
    api = controller.settings.api
    task = asyncio.create_task(Listener(make_app(controller), api.host, api.port, None, None).run())
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])


@contextlib.asynccontextmanager
async def operating(folder):
    """The zones `home` and `south`. Power is dearest at 18:00, and cheapest at 03:00."""
    hours = [datetime.fromtimestamp(NOW + 3600 * n, UTC) for n in range(-22, 51)]
    rows = [f"{h.isoformat()},{ {2: 20, 17: 250}.get(h.hour, 90 + h.hour) }" for h in hours]
    (folder / "prices.csv").write_text("\n".join(["time,price [EUR/MWh]", *rows]))
    async with Broker(folder) as broker:
        servers = Servers(folder, broker.settings, zone_settings=_ZONES)
        controller = Controller(load_controller_settings(servers.config), ManualClock(NOW))
        await controller.open()
        task = asyncio.create_task(controller.run())
        options = PLAIN_HTTP | {"timeout": 90, "base_url": f"{servers.url}/api/v1"}
        headers = {"Authorization": f"Bearer {servers.token}"}
        try:
            await until(lambda: len(controller.zones) == 2)
            planning = controller.zones["home"].services["planning"]
            await until(lambda: planning.status()["planned_days"])
            async with serving(controller), httpx.AsyncClient(headers=headers, **options) as client:
                yield Operator(controller, servers, client, broker)
        finally:
            task.cancel()
            await asyncio.wait([task])
            controller.database.close()
