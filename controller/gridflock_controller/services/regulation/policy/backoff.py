"""Leaving a fleet alone for a while, when calling it does not bring it to the target."""

import math
from collections import deque

from gridflock_controller.services.regulation.policy.totals import FleetTotal

FIRST_PAUSE_S = 600.0
LONGEST_PAUSE_S = 2 * 3600.0
#: Tracking has failed if the mean error is over this share of the mean target, and a load or so.
_MOST_ERROR = 0.75
#: In a fleet that answers, a target counts as at least this share of the baseline. Backing off
#: from a quiet signal would cost more, in the fleet's rebound, than the error does.
_LEAST_TARGET = 0.08
#: A trial ends after a third of its time if it has called this share of the fleet.
_MOST_CALLED = 0.5
#: After this many good trials in a row, earlier failures are forgotten.
_FORGIVEN_AFTER = 3
#: The error is taken against the target of one delay ago, but of no more steps ago than this.
_MOST_LAG_STEPS = 16


class Backoff:
    """Judges tracking in trials. Each failure in a row doubles the pause before the next."""

    def __init__(self) -> None:
        #: When the next trial begins. None while one runs.
        self.retry_at: float | None = None
        #: Trials that have failed since tracking was last good for long.
        self.failures = 0
        self._passed = 0
        self._begin_trial()
        self._references_w: deque[float] = deque(maxlen=_MOST_LAG_STEPS + 1)

    def _begin_trial(self) -> None:
        self._lasted_s = self._error = self._allowed = self._excused = self._called_w = 0.0

    @property
    def _pause_s(self) -> float:
        return min(FIRST_PAUSE_S * 2.0 ** min(self.failures - 1, 20), LONGEST_PAUSE_S)

    @property
    def is_failing(self) -> bool:
        """The last trial failed, whether or not another has begun."""
        return self.failures > 0 and not self._passed

    def is_paused(self, now: float) -> bool:
        # A clock that is set back must not lengthen the pause.
        return self.retry_at is not None and 0 < self.retry_at - now <= self._pause_s + 1

    def note(
        self, step_s: float, reference_w: float, fleet: FleetTotal, lag_steps: int, called_w: float
    ) -> None:
        self.retry_at = None
        self._references_w.appendleft(reference_w)
        reference_w = self._references_w[min(lag_steps, len(self._references_w) - 1)]
        scatter_w = (0.7 + 0.05 * math.sqrt(fleet.loads)) * fleet.load_w + fleet.doubt_w
        self._lasted_s += step_s
        self._error += step_s * abs(reference_w - fleet.departure_w)
        self._allowed += step_s * (_MOST_ERROR * abs(reference_w) + scatter_w)
        quiet_w = max(_LEAST_TARGET * fleet.baseline_w - abs(reference_w), 0.0)
        self._excused += step_s * _MOST_ERROR * quiet_w
        self._called_w += called_w

    def judge(self, now: float, trial_s: float, fleet: FleetTotal, answers: bool = True) -> None:
        costly = self._called_w > _MOST_CALLED * fleet.rated_w
        if self._lasted_s < (trial_s / 3 if costly else trial_s):
            return
        if self._error > self._allowed + (self._excused if answers else 0.0):
            self.failures, self._passed = self.failures + 1, 0
            self.retry_at = now + self._pause_s
            self._references_w.clear()
        else:
            self._passed += 1
            if self._passed >= _FORGIVEN_AFTER:
                self.failures = 0
        self._begin_trial()
