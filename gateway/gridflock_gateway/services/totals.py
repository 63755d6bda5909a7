"""Tells the collector how much the home's plugs draw, by role, for the zone's total."""

import math
from collections import Counter
from collections.abc import Iterable

from gridflock_gateway.home.service import House, Service
from gridflock_gateway.loads.load import Now, Wish
from gridflock_protocol.load import LOAD
from gridflock_runtime.settings import Settings

STEP_W = 50
REPEAT_S = 300.0


class Totals(Service[Settings]):
    name = "load"

    def __init__(self, house: House) -> None:
        super().__init__(house)
        self._sent: dict[str, int] = {}
        self._sent_at = self._looked_at = -math.inf

    def step(self, now: Now) -> Iterable[Wish]:
        if now.monotonic - self._looked_at < LOAD.period_s:
            return ()
        self._looked_at = now.monotonic
        watts: Counter[str] = Counter()
        for plug in self.house.plugs.values():
            if plug.report.online:
                watts[plug.role.name.lower()] += round(max(plug.power_w, 0))
        rounded = {
            role: min(STEP_W * round(w / STEP_W), LOAD.max_per_home) for role, w in watts.items()
        }
        if rounded != self._sent or (rounded and now.monotonic - self._sent_at >= REPEAT_S):
            self._sent, self._sent_at = rounded, now.monotonic
            self.house.uplink.append(LOAD.counts(rounded))
        return ()
