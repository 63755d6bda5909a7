"""The real gateway in its own process, with plugs that run the firmware's core over Zigbee."""

import asyncio
import json
import sys
import time

from gridflock_hil.air.light_plug import LightPlug
from gridflock_hil.homes import FullHome
from gridflock_runtime.clock import ScaledClock
from tests.support import forking


class Household(FullHome):
    def __init__(self, folder, speed=60, **settings):
        super().__init__(folder, ScaledClock(speed, time.time(), time.time()), settings=settings)
        self.draws_w = {}
        self._measuring = asyncio.create_task(self._measure())

    def plug_in(self, watts):
        plug = LightPlug(self.medium, 1 + len(self.draws_w), self.clock)
        self.draws_w[plug] = watts
        return plug

    async def _measure(self):
        while True:
            for plug, watts in self.draws_w.items():
                plug.measure(watts)
            await asyncio.sleep(0.05)

    async def gridflock(self, *words, stdin=""):
        """The exit status, and the JSON or else the error."""
        command = [sys.executable, "-m", "gridflock_tools", *words, "--json"]
        done = await asyncio.to_thread(forking.run, [*command, "--config", self.config], stdin)
        return done.returncode, json.loads(done.stdout) if done.stdout else done.stderr

    async def __aexit__(self, *_):
        self._measuring.cancel()
        await super().__aexit__()
        for station in list(self.medium.stations):
            station.close()
