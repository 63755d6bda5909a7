"""What live pumps and heaters share: turning decisions into requests, and measuring."""

import math
from collections import Counter

from gridflock_gateway.home.plug import Plug, Request
from gridflock_gateway.links.plug import Level
from gridflock_gateway.regulation.switching import Wear

#: A relay that has not obeyed after this long is governed by something else.
OBEYS_WITHIN_S = 45.0


def wear_of(plug: Plug) -> Wear:
    settings = plug.settings
    return Wear(settings.min_on_s, settings.min_off_s, settings.daily_switch_budget)


class Steering:
    """One plug's standing wish, and whether its relay follows it."""

    def __init__(self, plug: Plug, rated_w: float = 0.0) -> None:
        self.plug = plug
        #: What the appliance drew when it last ran.
        self.rated_w = rated_w
        self.on = plug.report.relay_closed is not False
        self.level = Level.FLEET
        self.reason = ""
        self._agreed_at: float | None = None
        self._free_at = -math.inf

    @property
    def drawing(self) -> bool:
        plug = self.plug
        return plug.report.online and plug.power_w >= plug.settings.start_threshold_w

    def watch(self, now: float) -> None:
        report, settings = self.plug.report, self.plug.settings
        if self.drawing:
            self.rated_w = self.plug.power_w
        if self._agreed_at is None or (report.online and report.relay_closed == self.on):
            self._agreed_at = now
        winner = self.plug.winner
        outranked = winner is not None and winner.level > Level.SERVICE_BOUND
        outranked |= report.level > Level.SERVICE_BOUND and report.level != Level.APPLIANCE
        if outranked or now - self._agreed_at > OBEYS_WITHIN_S:
            # When it is let go, its plug may begin a minimum time.
            self._free_at = now + max(settings.min_on_s, settings.min_off_s, 1)

    def is_free(self, now: float) -> bool:
        """Whether the fleet can count on it."""
        return self.plug.report.online and self.rated_w > 0 and now >= self._free_at

    def request(self, until: float) -> Request:
        return Request(self.plug.id, self.level, self.on, until, self.reason)

    def levels(self, kind: str, duty: float, storage_wh: float, charge: float) -> Counter[str]:
        values = {
            "loads": 1,
            "rated_w": self.rated_w,
            "power_w": self.plug.power_w if self.drawing else 0,
            "baseline_w": duty * self.rated_w,
            "storage_wh": storage_wh,
            "stored_wh": storage_wh * min(max(charge, -1), 1),
        }
        return Counter({f"{kind}.{name}": round(value) for name, value in values.items()})
