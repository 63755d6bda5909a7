"""Emulated homes under a real collector and a real controller, in step on one clock."""

import contextlib
from datetime import UTC, datetime

from gridflock_protocol import topics
from gridflock_protocol.messages import encode
from tests.gateway.world.operator import Operator
from tests.gateway.world.trace import DAY, HOUR
from tests.gateway.world.world import MIDNIGHT, World
from tests.support.clock import ManualClock
from tests.support.in_step import COLLECTOR, in_step

#: EUR/MWh by the hour of a winter's day: cheap at night and after noon, dear twice.
PRICES = (70, 60, 45, 40, 45, 70, 130, 190, 200, 150, 110, 90)
PRICES += (80, 70, 75, 100, 160, 230, 250, 200, 150, 120, 100, 80)


class Link(Operator):
    """In place of a world's own operator."""

    def __init__(self, world, name, publish):
        super().__init__(world)
        self.inbox, self._outbox, self._publish = [], topics.home_outbox(COLLECTOR, name), publish

    def hear(self, message):
        super().hear(message)
        self._publish(self._outbox, encode(message))

    def broadcasts(self):
        inbox, self.inbox = self.inbox, []
        return [*inbox, *super().broadcasts()]


class Neighbourhood:
    def __init__(self, stack, folder, hour):
        self.stack, self.zone, self.worlds = stack, stack.zone, []
        self.planning = self.zone.services["planning"]
        #: While it is set, no broadcast reaches a home.
        self.silent = False
        self._folder, self._hour = folder, hour
        self._connection = stack.street.connection
        self._connection.on_message = self._deliver

    def add_home(self, step_s=60):
        name = f"home-{len(self.worlds)}"
        (folder := self._folder / name).mkdir()
        world = World(folder, len(self.worlds), step_s, self._hour)
        world.operator = Link(world, name, self._connection.publish)
        self.worlds.append(world)
        return world

    def _deliver(self, delivery):
        if delivery.topic == topics.broadcasts("home") and not self.silent:
            received = self.stack.street._verifier.open(delivery.payload, self.stack.clock.now())
            for world in self.worlds if received else ():
                world.operator.inbox.append(received)

    async def run(self, hours, step_s=60):
        for _ in range(round(hours * HOUR / step_s)):
            await self.stack.clock.advance(step_s)
            await self._settle()
            for world in self.worlds:
                world.run(seconds=step_s)
            await self._settle()

    async def _settle(self):
        for _ in range(2):
            await self.stack.clock.advance(0)
            await self.zone.journal.stored()

    def kwh(self, start, end):
        """What the homes truly drew between two Unix times."""
        began = MIDNIGHT + self._hour * HOUR
        return sum(world.power.sum(start - began, end - began) for world in self.worlds) / 3.6e6

    def hourly_kwh(self, day):
        starts = range(MIDNIGHT + day * DAY, MIDNIGHT + (day + 1) * DAY, HOUR)
        return [self.kwh(start, start + HOUR) for start in starts]


@contextlib.asynccontextmanager
async def neighbourhood(folder, monkeypatch, hour=0, settings="", prices=PRICES):
    """It begins on a Monday, in UTC. `settings` are those of the planning service."""
    starts = range(MIDNIGHT - DAY, MIDNIGHT + 30 * DAY, HOUR)
    rows = [
        f"{datetime.fromtimestamp(s, UTC).isoformat()},{prices[s % DAY // HOUR]}" for s in starts
    ]
    (folder / "prices.csv").write_text("\n".join(["time,price [EUR/MWh]", *rows]))
    table = f'[zones.home.planning]\n{settings}\n[zones.home.planning.prices]\nfile = "prices.csv"'
    async with in_step(folder, monkeypatch, ManualClock(MIDNIGHT + hour * HOUR), table) as stack:
        yield Neighbourhood(stack, folder, hour)
