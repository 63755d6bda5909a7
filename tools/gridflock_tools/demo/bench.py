"""The demo's machinery: a broker, the servers, full homes and a street of light ones."""

import asyncio
import math
import time
from collections.abc import Mapping
from contextlib import AsyncExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from gridflock_hil.air.xbee import XBee
from gridflock_hil.broker import Broker
from gridflock_hil.homes import FullHome
from gridflock_hil.light.street import Street
from gridflock_hil.mains.appliance import Appliance
from gridflock_hil.mains.plug import EmulatedPlug
from gridflock_hil.servers import Servers
from gridflock_runtime.clock import ScaledClock

SPEED = 200.0
FULL_HOMES = ("1 Elm Street", "2 Elm Street")
#: The clock runs while the processes start, which takes about an hour on it.
CLOCK_STARTS_S = 4.75 * 3600
QUARTER_S = 900
#: Real time.
POLL_S = 0.25


class DemoBench:
    def __init__(self, folder: Path, zone_settings: str, stack: AsyncExitStack) -> None:
        """Whatever it starts is stopped when `stack` closes."""
        self.folder, self._stack = folder, stack
        midnight = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0).timestamp()
        self.clock = ScaledClock(SPEED, midnight + CLOCK_STARTS_S, time.time())
        #: The Unix time at which the scripted day begins, on a quarter of an hour.
        self.day_start = math.inf
        self.broker = Broker(folder / "broker")
        broker = self.broker.settings
        self.servers = Servers(folder / "servers", broker, self.clock, zone_settings=zone_settings)
        zone, collector = self.servers.zone, self.servers.collector_name
        self.street, self.quick_street = (
            Street(broker, zone, collector, self.servers.public_key, self.clock) for _ in range(2)
        )
        #: Homes that answer within seconds have their own, or they would queue behind the washers.
        self.streets = self.street, self.quick_street
        self.full_homes = [
            FullHome(folder / name, self.clock, self.servers.operator_of(name, broker))
            for name in (f"full-{number + 1}" for number in range(len(FULL_HOMES)))
        ]
        for home in self.full_homes:
            stack.push_async_exit(home)
        #: Every real plug, and what its gateway last said of it, by id.
        self.plugs: dict[str, EmulatedPlug] = {}
        self.statuses: dict[str, dict[str, Any]] = {}
        #: For each full home, the devices to pair and their choices.
        self.choices: list[dict[str, Mapping[str, Any]]] = [{} for _ in self.full_homes]

    def add_plug(self, home: int, choices: Mapping[str, Any], appliance: Appliance) -> str:
        """A plug in real MicroPython, in one of the full homes. Returns its id."""
        xbee = XBee(self.full_homes[home].medium, 0x0013A200_41000001 + len(self.plugs))
        self._stack.callback(xbee.close)
        folder = self.folder / f"plug-{len(self.plugs) + 1}"
        plug = self.plugs[xbee.id] = EmulatedPlug(xbee.path, self.clock, folder, appliance)
        self._stack.push_async_exit(plug)
        self.choices[home][xbee.id] = choices
        return xbee.id

    async def start(self) -> None:
        await self._stack.enter_async_context(self.broker)
        self._stack.push_async_exit(self.servers)

        async def start_home(home: FullHome, choices: dict[str, Mapping[str, Any]]) -> None:
            await home.start()
            for plug_id in choices.keys() & self.plugs.keys():
                await self.plugs[plug_id].start()
            await home.pair(choices)

        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.servers.start())
            for home, choices in zip(self.full_homes, self.choices, strict=True):
                tasks.create_task(start_home(home, choices))
        self.day_start = (self.clock.now() // QUARTER_S + 2) * QUARTER_S

    def monotonic(self, unix_time: float) -> float:
        return unix_time - self.clock.now() + self.clock.monotonic()

    async def operate(self, method: str, *path: str, body: Any = None) -> Any:
        """The controller's API, from the zone's path on: operate("post", "caps", body={...})."""
        api = self.servers.api
        arguments = [api.zone_path(self.servers.zone, *path), *([] if body is None else [body])]
        return await asyncio.to_thread(getattr(api, method), *arguments)

    async def follow_homes(self) -> None:
        while True:
            for home in self.full_homes:
                self.statuses |= await home.plugs()
            await asyncio.sleep(POLL_S)
