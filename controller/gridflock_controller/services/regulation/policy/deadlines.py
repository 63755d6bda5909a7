"""Scheduling thermostatic loads by deadline: those that would switch soonest are called first.

It is a Smith predictor, on the delay that it measures: a call makes up what will still be lacking
when every earlier call has been answered.
"""

import math
from collections import deque

from gridflock_controller.services.regulation.policy.delay import LoopDelay
from gridflock_controller.services.regulation.policy.ladder import Call, Ladder, call_for
from gridflock_controller.services.regulation.policy.totals import FleetTotal
from gridflock_runtime.arrays import Floats

#: The target's changes are called at once. Errors are made up over this many times the doubt about
#: the delay, which keeps the loop stable whatever the delay is, and a little longer still.
_CAUTION = 1.5
_DAMPING, _LEAST_DAMPING_S = 0.15, 3.0
#: In loads. A call for one may bring none or three, so it pays to call a little too few.
_DEAD_BAND = 0.55
_SHORTFALL = 0.15
#: The answers of a large fleet scatter by more: this many loads for the root of their number.
_SCATTER = 0.06
#: Past this multiple of the thermostats' own switching, the dead band grows by up to so many loads.
_FAIR_SWITCHING, _SPARED_LOADS = 2.1, 1.5
_USUAL_SWITCHING = 1.5
_SWITCHING_MEMORY_S = 900.0
_LATENESS_TOTALS = 30


class DeadlineScheduler:
    def __init__(self, period_s: float, guess_s: float) -> None:
        self.delay = LoopDelay(period_s, guess_s)
        #: What the last call was meant to switch.
        self.called_w = 0.0
        self._period_s = period_s
        self.restart()

    def restart(self) -> None:
        """The homes have been left alone. The delay is kept, and all else is out of date."""
        self.delay.forget_calls()
        self._ladder = Ladder()
        self._lateness_s: deque[float] = deque(maxlen=_LATENESS_TOTALS)
        #: When each call that the totals do not show yet was made, and its number.
        self._calls: deque[tuple[float, float]] = deque()
        self._last: tuple[float, FleetTotal] | None = None
        self._at = 0.0
        #: The departure that is expected once every call has been answered.
        self._coming_w: float | None = None
        #: The fleet's recent switching, over what its thermostats would do alone.
        self.switching = _USUAL_SWITCHING

    @property
    def is_wearing(self) -> bool:
        return self.switching > _FAIR_SWITCHING

    def _on_its_way(self, sent_at: float, number: float) -> Call:
        arrives_at = sent_at + self.delay.seconds - self._period_s
        return Call(arrives_at, number, min(self.delay.gain, 1.0))

    def hear(
        self, now: float, measured_at: float, fleet: FleetTotal, clusters_w: Floats, min_homes: int
    ) -> None:
        """The newest total, which may be the same as the last."""
        # By our own clock, and as if it had come as quickly as any of late: the collector's clock
        # and the way up are then part of the measured delay, and the jitter of that way is not.
        self._lateness_s.append(now - measured_at)
        self._at = at = measured_at + min(self._lateness_s)
        if self._last and measured_at == self._last[0]:
            return
        arrived = []
        while self._calls and self._calls[0][0] + self.delay.seconds <= at:
            arrived.append(self._on_its_way(*self._calls.popleft()))
        crowd_w = (2 * min_homes - 1) * fleet.load_w if min_homes > 1 else 0.0
        on_w, off_w = self._ladder.update(at, clusters_w, crowd_w, arrived)
        last, self._last = self._last, (measured_at, fleet)
        answer_w, churn_w = None, 0.0
        if last and not (fleet.doubt_w or last[1].doubt_w):
            change_w = fleet.departure_w - last[1].departure_w
            answer_w = change_w - on_w + off_w
            # Loads that join the totals, or leave them, change them too.
            churn_w = abs(fleet.loads - last[1].loads) * fleet.load_w
            switched_w = max(abs(change_w) - churn_w, 0.0)
            self._ladder.rest(at - self._period_s, answer_w)
            self._count_switching(switched_w, measured_at - last[0], fleet)
        self.delay.observe(at, answer_w, fleet.load_w, on_w + off_w + churn_w / 2)

    def _count_switching(self, watts: float, span_s: float, fleet: FleetTotal) -> None:
        if span_s > 0 and (usual_w_per_s := fleet.usual_switching_w_per_s):
            weight = min(span_s / _SWITCHING_MEMORY_S, 1.0)
            self.switching += weight * (watts / span_s / usual_w_per_s - self.switching)

    def call(self, now: float, step_s: float, reference_w: float) -> float:
        """The number to broadcast, so that the fleet departs from its baseline by `reference_w`."""
        assert self._last
        delay, fleet, gain = self.delay, self._last[1], self.delay.gain
        on_their_way = [self._on_its_way(*call) for call in self._calls]
        own_w, left_w = self._ladder.ahead(self._on_its_way(now, 0).arrives_at, on_their_way)
        coming_w = fleet.departure_w + gain * delay.unseen_w(self._at) + own_w
        if self._coming_w is not None:
            weight = step_s / (
                step_s + _CAUTION * delay.doubt_s + _DAMPING * delay.seconds + _LEAST_DAMPING_S
            )
            coming_w = self._coming_w + weight * (coming_w - self._coming_w)
        self._coming_w, self.called_w = coming_w, 0.0
        lacking_w = reference_w - coming_w
        spared = _SPARED_LOADS * min(max(self.switching - _FAIR_SWITCHING, 0.0), 1.0)
        spared += max(_SCATTER * math.sqrt(fleet.loads) - _DEAD_BAND, 0.0)
        if abs(lacking_w) < (_DEAD_BAND + spared) * fleet.load_w + fleet.doubt_w:
            return 0.0
        lacking_w -= math.copysign((_SHORTFALL + spared / 2) * fleet.load_w, lacking_w)
        number, watts = call_for(left_w, lacking_w / gain)
        if number:
            self._calls.append((now, number))
            delay.called(now, watts)
            self._coming_w, self.called_w = coming_w + gain * watts, abs(watts)
        return number
