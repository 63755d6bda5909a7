"""The whole decision of one plug, behind plain methods that take the time."""

from gridflock_plug.core import gate
from gridflock_plug.core.arbiter import FLEET, FREQUENCY, NORMAL, Arbiter
from gridflock_plug.core.lease import RETURN_SPREAD_S, Claim
from gridflock_plug.core.protection import OverloadDetector
from gridflock_plug.core.settings import Settings
from gridflock_plug.core.starts import StartDetector

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

LONGEST_CLAIM_S = 4 * 3600


class PlugControl:
    """After any call, `relay_closed` and `level` say what the relay must do, and why."""

    def __init__(
        self, now: float, random: "Callable[[], float]", max_current_a: float = 16
    ) -> None:
        self.settings = Settings()
        self.arbiter = Arbiter(now)
        self.gate = gate.Gate(random)
        self.detector = StartDetector(now)
        self.claim: "Claim | None" = None
        self._random = random
        self._overload = OverloadDetector(max_current_a)
        self._frequency_shed = False
        # While a caught start has not yet run: the latest time at which it must.
        self._start_due: "float | None" = None

    @property
    def relay_closed(self) -> bool:
        return self.arbiter.closed

    @property
    def level(self) -> int:
        return self.arbiter.level

    @property
    def held_since(self) -> "float | None":
        return self.gate.held_since

    @property
    def spent_gate_id(self) -> "int | None":
        return self.gate.spent_id

    @property
    def running(self) -> bool:
        """A cycle has begun, held or not, and has not been quiet for long enough to be over."""
        return self.detector.running

    def configure(self, now: float, settings: Settings) -> None:
        self.arbiter.pass_time(now, self.settings)
        self.settings = settings
        if not settings.may_hold:
            self.gate.remove(now, gate.OPTED_OUT)
        if not settings.may_interrupt:
            self.claim = None
        self.tick(now)

    def set_gate(self, now: float, gate_id: int, until: float) -> None:
        self.tick(now)
        self.gate.offer(now, gate_id, until, self.settings.may_hold, self.running)
        self.tick(now)

    def cancel_gate(self, now: float) -> None:
        self.gate.remove(now, gate.CANCELLED)
        self.tick(now)

    def set_claim(self, now: float, level: int, closed: bool, until: float) -> bool:
        """False, and nothing changes, if the claim cannot bind this plug."""
        if not (self.settings.may_interrupt and FLEET <= level <= FREQUENCY and until > now):
            return False
        self.claim = Claim(level, closed, min(until, now + LONGEST_CLAIM_S), self._random())
        self.tick(now)
        return True

    def drop_claim(self, now: float) -> None:
        self.claim = None
        self.tick(now)

    def shed_for_frequency(self, now: float, shed: bool) -> None:
        """The request of the plug's own frequency response, which must also end it."""
        if self._frequency_shed and not shed:
            # A fleet that was shed together would else reach the end of its minimum times together.
            self.arbiter.prolong_rest(now, self.settings, int(self._random() * RETURN_SPREAD_S))
        self._frequency_shed = shed
        self.tick(now)

    def switch(self, now: float, on: "bool | None") -> None:
        """The household switches the plug; None hands it back."""
        arbiter = self.arbiter
        if on is None:
            arbiter.override = None
        elif self._start_due is not None:
            self.gate.remove(now, gate.OPTED_OUT)
            # "Run now" is no wish to leave the service, and neither is resetting a trip.
            self._start_due, arbiter.override = (now, None) if on else (None, False)
        elif on and arbiter.tripped:
            arbiter.tripped = False
            arbiter.override = arbiter.override or None
        else:
            arbiter.override = on
        self.tick(now)

    def press(self, now: float) -> None:
        self.switch(now, not self.relay_closed)

    def measure(self, now: float, power_w: float, current_a: "float | None" = None) -> None:
        self.tick(now)
        if not self.arbiter.closed:
            return
        if current_a is not None and self._overload.measure(now, current_a):
            self.arbiter.tripped = True
            self.tick(now)
            return
        fresh = self.detector.measure(now, power_w >= self.settings.start_threshold_w)
        if self.gate.id is not None and self.detector.running:
            # A start that cannot be held at once is never held: by then it is a running cycle.
            if fresh and self.arbiter.may_open(now, self.settings):
                self.gate.catch(now)
            else:
                self.gate.miss(now)
            self.tick(now)

    def tick(self, now: float) -> None:
        """Let time pass."""
        settings, arbiter = self.settings, self.arbiter
        arbiter.pass_time(now, settings)
        if not arbiter.powered:
            self.detector.pause(now)
        if self.gate.held_since is not None:
            self._start_due = self.gate.held_since + settings.max_delay_s
        self.gate.expire(now, 0 if arbiter.time_off.overdue else settings.max_delay_s)
        if self.claim and self.claim.is_over(now):
            self.claim = None

        if self._frequency_shed and settings.may_interrupt:
            level, closed = FREQUENCY, False
        elif self.claim:
            level, closed = self.claim.level, self.claim.closed
        elif self.gate.held_since is not None:
            level, closed = FLEET, False
        else:
            level, closed = NORMAL, True
            # The household's maximum delay and its button outrank the minimum off time.
            if self._start_due is not None and now >= self._start_due:
                arbiter.move(now, True)
        arbiter.decide(now, settings, level, closed)
        if arbiter.closed:
            self._start_due = None
