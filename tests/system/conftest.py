import asyncio
import time
from contextlib import AsyncExitStack
from dataclasses import dataclass
from datetime import UTC, datetime

import pytest

from gridflock_gateway.links.own_plug import zcl
from gridflock_gateway.links.own_plug.repairs import Status
from gridflock_hil.air.xbee import XBee
from gridflock_hil.broker import Broker
from gridflock_hil.homes import FullHome
from gridflock_hil.mains.plug import EmulatedPlug
from gridflock_hil.servers import Servers
from gridflock_plug.zigbee import wire
from gridflock_runtime.clock import ScaledClock
from tests.support.waiting import until

SPEED = 100
XBEE = 0x0013A200_00000001


@dataclass
class Stack:
    """Every part real, from the controller to one washer's plug."""

    clock: ScaledClock
    broker: Broker
    servers: Servers
    home: FullHome
    plug: EmulatedPlug
    plug_id: str
    #: What the plug last said of itself over the air.
    said: Status | None = None

    async def status(self):
        return await self.home.call("GET", "status")

    async def forbid_starts(self):
        """A cap far below what one washer draws, under which every start asks, and in vain."""
        # With starts this rare it can be kept, so the controller searches for no higher one.
        washers = {"cycles_kw": [[2.0] * 15], "starts_per_hour": [0.25] * 24}
        prior = {"classes": {"washer": washers}}
        await asyncio.to_thread(self.servers.api.put, "/zones/home/prior", prior)
        now = self.clock.now()
        start, end = (datetime.fromtimestamp(t, UTC).isoformat() for t in (now, now + 20 * 3600))
        cap = {"cap_kw": 0.05, "start": start, "end": end, "policy": "paper", "ask_probability": 1}
        await asyncio.to_thread(self.servers.api.post, "/zones/home/caps", cap)

    def overhear(self, frame):
        if frame.cluster == wire.GRIDFLOCK and frame.source_ieee == XBEE:
            status = zcl.Frame.parse(frame.payload).attributes().get(wire.STATUS_ATTRIBUTE)
            self.said = Status.parse(status) if status else self.said

    async def hold_a_start(self, max_delay_s):
        """Returns when the relay opened, on the monotonic clock."""
        await self.home.call("PATCH", "plugs", self.plug_id, body={"max_delay": f"{max_delay_s} s"})
        await self.home.wait_for_plug(self.plug_id, lambda plug: "may have to" in plug["reason"])
        # The gateway has ordered the gate. The order must cross the air before the start comes.
        await until(
            lambda: self.said and self.said.gate and self.said.settings.max_delay_s == max_delay_s
        )
        self.plug.appliance.play([0, 900], [2000, 0])
        await self.home.wait_for_plug(self.plug_id, lambda plug: plug["held"])
        return self.plug.relay_moves[-1][0]

    async def relay_closes(self):
        """Returns when, on the monotonic clock."""
        await until(lambda: self.plug.relay_closed)
        return self.plug.relay_moves[-1][0]


@pytest.fixture
async def stack(tmp_path):
    clock = ScaledClock(SPEED, time.time(), time.time())
    async with AsyncExitStack() as parts:
        broker = await parts.enter_async_context(Broker(tmp_path / "broker"))
        servers = Servers(tmp_path / "servers", broker.settings, clock)
        operator = servers.operator_of("number-12", broker.settings)
        home = FullHome(tmp_path / "home", clock, operator)
        xbee = XBee(home.medium, XBEE)
        parts.callback(xbee.close)
        plug = EmulatedPlug(xbee.path, clock, tmp_path / "plug")
        await asyncio.gather(*map(parts.enter_async_context, (servers, home, plug)))
        await home.pair({xbee.id: {"appliance": "washer", "role": "deferrable"}})
        made = Stack(clock, broker, servers, home, plug, xbee.id)
        home.medium.taps.append(made.overhear)
        await made.forbid_starts()
        yield made
