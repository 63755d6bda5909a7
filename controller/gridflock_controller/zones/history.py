"""A zone's series of values. Points are gathered in memory, and stored each second."""

import asyncio
import math
from contextlib import suppress
from itertools import count

from gridflock_controller.store import zone_records
from gridflock_controller.store.database import Database
from gridflock_controller.store.state import StoreUnavailable
from gridflock_runtime.clock import Clock

#: Unix times and values.
Points = list[tuple[float, float]]

_MAX_UNSTORED_POINTS = 100_000


class History:
    def __init__(self, zone: str, clock: Clock, database: Database) -> None:
        self._zone, self._clock, self._database = zone, clock, database
        self._points: list[zone_records.Point] = []
        # A reader must also wait for the points that are on their way to the database.
        self._storing = asyncio.Lock()

    def record(self, service: str, **values: float | None) -> None:
        self.record_at(self._clock.now(), service, **values)

    def record_at(self, time: float, service: str, /, **values: float | None) -> None:
        self._points += [
            (f"{service}.{name}", time, float(value))
            for name, value in values.items()
            if value is not None and math.isfinite(value)
        ]

    async def read(
        self,
        series: str,
        start: float,
        end: float,
        step_s: float | None = None,
        limit: int | None = None,
    ) -> Points:
        """The series is named in full: "admission.waiting", "zone.load_kw"."""
        await self._store()
        span = start, end, step_s, limit
        return await self._database.run(
            "query", zone_records.read_history, self._zone, series, *span
        )

    async def names(self) -> list[str]:
        await self._store()
        return await self._database.run("query", zone_records.series_names, self._zone)

    async def run(self, keep_s: float) -> None:
        try:
            for seconds in count(1):
                await asyncio.sleep(1)
                await self._store()
                if seconds % 3600 == 0:
                    old = self._zone, self._clock.now() - keep_s
                    with suppress(StoreUnavailable):
                        await self._database.run("query", zone_records.forget_history, *old)
        finally:
            await self._store()

    async def _store(self) -> None:
        async with self._storing:
            points, self._points = self._points, []
            try:
                if points:
                    await self._database.run("state", zone_records.add_history, self._zone, points)
            except StoreUnavailable:
                self._points = (points + self._points)[-_MAX_UNSTORED_POINTS:]
