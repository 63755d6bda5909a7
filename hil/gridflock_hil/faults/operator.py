"""An operator who keeps all five services busy, and remembers what the controllers accepted."""

import asyncio
import math
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from random import Random
from typing import Any

from gridflock_controller.client import ApiClient
from gridflock_hil.faults.home import GROUP
from gridflock_hil.servers import iso_utc
from gridflock_runtime.clock import Clock
from gridflock_runtime.errors import InputError

DAY = date(2024, 10, 7)
#: One in the morning of that day, so that even a long run ends within it.
EPOCH = datetime(2024, 10, 7, 1, tzinfo=UTC).timestamp()
ZONE_SETTINGS = """\
regulation = { period = "30 s", response_delay = "60 s", patience = "5 min" }
planning.prices.file = "../prices.csv"
"""
ROUND_S = 600
_CAP_TERMS = ("cap_kw", "start", "end")


def write_prices(folder: Path) -> None:
    """Every other hour is cheap."""
    rows = (f"{iso_utc(EPOCH + 3600 * n)},{20 if n % 2 else 200}" for n in range(-25, 95))
    (folder / "prices.csv").write_text("\n".join(["time,price [EUR/MWh]", *rows]))


class Operator:
    def __init__(self, apis: Sequence[ApiClient], clock: Clock, random: Random) -> None:
        self._apis, self._clock, self._random = apis, clock, random
        self.caps: dict[str, Any] = {}
        self.plans: dict[date, Any] = {}
        self.lost: set[str] = set()

    async def _try(self, method: str, path: str, *body: Any) -> Any:
        """Through either controller. None if it is refused, or none answers."""
        call = getattr(self._random.choice(self._apis), method)
        try:
            return await asyncio.to_thread(call, f"/zones/home/{path}", *body)
        except InputError:
            return None

    async def _insist(self, method: str, path: str, *body: Any) -> Any:
        async with asyncio.timeout(120):
            while (reply := await self._try(method, path, *body)) is None:
                await asyncio.sleep(0.3)
        return reply

    async def begin(self) -> None:
        times_s = range(0, 86_400, 60)
        signal = {"times_s": list(times_s), "values": [math.sin(t / 400) for t in times_s]}
        await self._insist("put", f"contracts/{GROUP}", {"curve": "5kW:22h,12kW:2h"})
        await self._insist("put", "frequency", {"nominal_hz": 50})
        await self._insist("put", "regulation", {"capacity_kw": 3, "force": True})
        await self._insist("put", "regulation/recording", signal)
        for day in (DAY, DAY + timedelta(days=1)):
            verb = "get" if day == DAY else "post"
            self.plans[day] = await self._insist(verb, f"planning/plans/{day}")

    async def run(self) -> None:
        while True:
            now, tight = self._clock.now(), len(self.caps) % 8 < 5
            window = {"start": iso_utc(now), "end": iso_utc(now + 2 * ROUND_S)}
            terms = {"cap_kw": 0.01 if tight else 50, "ask_probability": 0.5, "force": True}
            if cap := await self._try("post", "caps", window | terms):
                self.caps[cap["id"]] = cap
            limit = {"limit_kw": 5.2, "at_least_s": 0, "force": True}
            limit["duration_s"] = self._random.choice([300, 3000])
            await self._try("post", f"contracts/{GROUP}/limits", limit)
            await self.audit(insist=False)
            await self._clock.sleep(now + ROUND_S - self._clock.now())

    async def audit(self, insist: bool) -> None:
        get, accepted = self._insist if insist else self._try, dict(self.caps)
        if (listed := await get("get", "caps")) is not None:
            standing = {cap["id"]: cap for cap in listed if cap["state"] != "cancelled"}
            for name, cap in accepted.items():
                if any(standing.get(name, {}).get(key) != cap[key] for key in _CAP_TERMS):
                    self.lost.add(f"the cap {name} is lost")
        for day, plan in self.plans.items():
            if await get("get", f"planning/plans/{day}") not in (None, plan):
                self.lost.add(f"the plan for {day} is lost")
