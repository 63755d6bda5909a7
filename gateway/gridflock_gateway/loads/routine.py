"""What a load does by itself, between the wishes of services."""

import math
from typing import Any

from gridflock_gateway.links.plug import Level
from gridflock_gateway.loads.load import Now, Wish
from gridflock_gateway.loads.relay import Relay
from gridflock_gateway.loads.switching import Wear

#: A relay that has not obeyed after this long is governed by something else.
OBEYS_WITHIN_S = 45.0


class Routine:
    """Its standing wish, and whether the relay follows it."""

    def __init__(self, plug: Relay) -> None:
        self.plug = plug
        self.on, self.reason = plug.closed, ""
        self.slack_s = math.inf
        self._agreed_at: float | None = None
        self._free_at = -math.inf

    @property
    def wear(self) -> Wear:
        settings = self.plug.settings
        return Wear(settings.min_on_s, settings.min_off_s, settings.daily_switch_budget)

    def is_free(self, now: float) -> bool:
        """Whether a service can count on it."""
        return self.plug.report.online and self.plug.working_w > 0 and now >= self._free_at

    def update(self, now: Now, elapsed_s: float) -> Wish | None:
        """None leaves the appliance to itself."""
        raise NotImplementedError

    def steer(self, wish: Wish, now: float) -> None:
        """A service's wish has won over its own."""

    def save(self, now: Now) -> Any:
        raise NotImplementedError

    def restore(self, saved: Any, now: Now) -> None:
        raise NotImplementedError

    def _watch(self, now: float) -> None:
        report, settings, winner = self.plug.report, self.plug.settings, self.plug.winner
        if self._agreed_at is None or (report.online and report.relay_closed == self.on):
            self._agreed_at = now
        outranked = winner is not None and winner.level > Level.SERVICE_BOUND
        outranked |= report.level > Level.SERVICE_BOUND and report.level != Level.APPLIANCE
        if outranked or now - self._agreed_at > OBEYS_WITHIN_S:
            # When it is let go, its plug may begin a minimum time.
            self._free_at = now + max(settings.min_on_s, settings.min_off_s, 1)

    def _wish(self, may_switch: bool, until: float) -> Wish:
        level = Level.NORMAL if may_switch else Level.SERVICE_BOUND
        return Wish(self.plug.id, level, self.on, until, self.reason)
