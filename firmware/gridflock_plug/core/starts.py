"""Tells from an appliance's power when it starts, and whether it is still running."""

#: Readings over the threshold must span this long, so that one wild reading is no start.
CONFIRM_S = 3
#: They may have gaps this long, since a drum turns in short bursts.
BURST_GAP_S = 30
#: This long after the appliance was last seen idle, its start has become a running cycle.
LATEST_CATCH_S = 35
#: A cycle is over after this long under the threshold. A shorter rest is a soak.
QUIET_S = 20 * 60


class StartDetector:
    def __init__(self, now: float) -> None:
        self.running = False
        #: The meter is read without a break, until `lose_sight`. Else its gaps may hide a start.
        self.unbroken = False
        #: A cycle may have begun unseen, so only the quiet that ends one shows it to be idle.
        self.may_run = False
        self.seen_idle = False
        self._idle_at: "float | None" = None
        self._rising_since: "float | None" = None
        self._active_at = now
        self._was_active = False

    def measure(self, now: float, active: bool) -> bool:
        """Take a reading. True when it confirms a start that is in its first moments."""
        quiet_s = now - self._active_at
        was_active, self._was_active = self._was_active, active
        if not active:
            if quiet_s >= QUIET_S:
                self.running = self.may_run = False
            elif was_active and quiet_s > CONFIRM_S:
                # One sparse reading may stand for a long burst.
                self.may_run = True
            if quiet_s > BURST_GAP_S:
                self._rising_since = None
            if self._rising_since is None and not self.may_run:
                self.seen_idle, self._idle_at = True, now
            return False
        self._active_at = now
        if self.running:
            return False
        if self._rising_since is None:
            self._rising_since = now
        if now - self._rising_since < CONFIRM_S:
            return False
        self._rising_since = None
        self.running = True
        return self.seen_idle and (self.unbroken or self.was_just_idle(now))

    def was_just_idle(self, now: float) -> bool:
        return self._idle_at is not None and now - self._idle_at <= LATEST_CATCH_S

    def pause(self, now: float) -> None:
        """The relay is open, so the silence says nothing about the cycle."""
        self._active_at = now
        self._rising_since = None

    def lose_sight(self, now: float) -> None:
        """There is no reading, while the appliance has power."""
        self.pause(now)
        self.seen_idle = False
        if self._idle_at is not None and not self.was_just_idle(now):
            self.may_run = True
