"""One arbiter owns the relay: services ask, and the highest level wins."""

from gridflock_plug.core.settings import Settings
from gridflock_plug.core.time_off import COMPRESSOR_REST_S, TimeOff

NORMAL = 0
FLEET = 1
SERVICE_BOUND = 2
HOME_LIMIT = 3
FREQUENCY = 4
APPLIANCE = 5
HOUSEHOLD = 6
PROTECTION = 7

#: The hour now running and the 24 before it, so that no span of a day exceeds the budget.
BUDGET_HOURS = 25


class Arbiter:
    def __init__(self, now: float) -> None:
        self.closed = True
        self.level = NORMAL
        self.tripped = False
        #: The relay is known to be open, whatever `closed` asks of it.
        self.found_open = False
        #: How the household has switched the relay; None while it leaves that to the system.
        self.override: "bool | None" = None
        #: Relay movements in each hour, the latest last.
        self.switches = [0] * BUDGET_HOURS
        self.time_off = TimeOff()
        self._hour_began = self._counted_to = now
        # A relay found closed at boot may have just closed, so minimum times count from here.
        self._moved_at = now
        self._longer_off_s = 0

    @property
    def powered(self) -> bool:
        return self.closed and not self.found_open

    def pass_time(self, now: float, settings: Settings) -> None:
        """Bring the budget and the time off up to now. It comes before any decision."""
        while now - self._hour_began >= 3600:
            self._hour_began += 3600
            self.switches.pop(0)
            self.switches.append(0)
        time_off = self.time_off
        time_off.count(now - self._counted_to, not self.powered, settings.longest_off_s)
        self._counted_to = now
        if not self.closed and time_off.owed_s < now - self._moved_at:
            # A bound that came, or grew, while the relay was open counts from the opening.
            time_off.count(now - self._moved_at - time_off.owed_s, True, settings.longest_off_s)

    def prolong_rest(self, now: float, settings: Settings, seconds: int) -> None:
        """Add to the minimum off time, if one is running."""
        if now - self._moved_at < settings.min_off_s:
            self._longer_off_s = seconds

    def may_open(self, now: float, settings: Settings) -> bool:
        """Whether a service may open the relay. It pays in advance for closing it again."""
        return (
            self.override is None
            and now - self._moved_at >= settings.min_on_s
            and sum(self.switches) + 2 <= settings.daily_switch_budget
        )

    def decide(self, now: float, settings: Settings, level: int, closed: bool) -> None:
        """Weigh the highest request of the services against what outranks them all."""
        least_off_s = settings.min_off_s + self._longer_off_s
        rest_fits = self.time_off.allows(COMPRESSOR_REST_S, settings.longest_off_s)
        if self.tripped:
            level, closed = PROTECTION, False
        elif self.override is not None:
            level, closed = HOUSEHOLD, self.override
        elif settings.critical:
            level, closed = HOUSEHOLD, True
        elif self.time_off.overdue or (self.closed and not rest_fits):
            # Also while nobody asks, so that the level tells the gateway not to count on it.
            level, closed = APPLIANCE, True
        elif self.closed and not closed and not self.may_open(now, settings):
            level, closed = APPLIANCE, True
        elif closed and not self.closed and now - self._moved_at < least_off_s:
            level, closed = APPLIANCE, False
        self.level = level
        self.move(now, closed)

    def move(self, now: float, closed: bool) -> None:
        if closed != self.closed:
            self.closed = closed
            self._moved_at = now
            self._longer_off_s = 0
            self.switches[-1] += 1
