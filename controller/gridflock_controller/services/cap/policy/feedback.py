"""What the policy believes of today: from the measured load, or without one from counts."""

from dataclasses import dataclass, field

from gridflock_controller.services.cap.policy.ledger import Estimate, Ledger, Surge
from gridflock_controller.services.cap.policy.terms import Measurement
from gridflock_controller.services.cap.policy.tracker import LATE_MIN, Tracker, surge_of_guess
from gridflock_controller.zones.demand import Demand

#: With no measurement for this long, the policy goes by the forecast and the counts.
BLIND_AFTER_MIN = 10
#: A smaller share of the zone's homes says too little of the others.
LEAST_SHARE = 0.3
#: It then allows for a surge that it had measured, for this long.
_REMEMBERED_MIN = 240
#: The longest slot, and the minutes by which a measurement may be late.
_MAX_UNREAD = 30 + LATE_MIN


@dataclass(eq=False)
class Feedback:
    #: The last minute in which the load was measured, and the surge and its error then.
    remembered: tuple[int, float, float] | None = None
    #: The newest measurement, until it is too old to steer by.
    latest: Measurement | None = None
    _unread: list[Measurement] = field(default_factory=list)
    _tracker: Tracker | None = None

    def hear(self, measured: Measurement) -> None:
        """A repeat changes nothing."""
        is_new = self.latest is None or measured.minute != self.latest.minute
        if is_new and measured.share >= LEAST_SHARE:
            self.latest = measured
            self._unread = [*self._unread[-_MAX_UNREAD:], measured]

    def begin_again(self) -> None:
        """For another forecast, or another ledger."""
        self._tracker = self.remembered = None
        self._unread = [self.latest] if self.latest else []

    def follow(
        self, zone: Demand, ledger: Ledger, asks: float, expected_asks: float, many_wait: bool
    ) -> None:
        """Call when the ledger has advanced, with the asks since the last call."""
        minute, tracker = ledger.minute, self._tracker
        due = [each for each in self._unread if each.minute < minute]
        self._unread = [each for each in self._unread if 0 <= each.minute - minute < LATE_MIN]
        if tracker and minute - tracker.minute > _MAX_UNREAD:
            tracker = None
        if tracker is None and due and due[-1].minute >= minute - LATE_MIN:
            first = Surge(surge_of_guess(zone, minute, due[-1]) if zone.is_guess else 1.0, 0.0)
            tracker = Tracker(zone, ledger, self.at_least_remembered(first, minute).factor)
        if tracker:
            for measured in due:
                tracker.follow(ledger, measured.minute + 1)
                tracker.hear(measured, many_wait)
            tracker.follow(ledger, minute)
            tracker.count_asks(asks, expected_asks)
        self._tracker = (
            tracker if tracker and minute - tracker.heard_minute < BLIND_AFTER_MIN else None
        )
        if self.latest and abs(minute - self.latest.minute) > BLIND_AFTER_MIN:
            self.latest = None

    def measured(self, ask_probability: float) -> Estimate | None:
        if self._tracker is None:
            return None
        estimate = self._tracker.estimate(ask_probability)
        factor, error = estimate.surge
        self.remembered = self._tracker.minute, factor * estimate.power, error
        return estimate

    def at_least_remembered(self, counted: Surge, minute: int) -> Surge:
        """A quiet day may have turned busy unseen, so only a busy one is remembered."""
        if self.remembered is None or not 0 <= minute - self.remembered[0] < _REMEMBERED_MIN:
            return counted
        _, factor, error = self.remembered
        surge = Surge(factor, max(error, counted.error))
        return surge if surge.high > counted.high else counted
