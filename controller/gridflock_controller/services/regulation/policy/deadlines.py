"""Scheduling thermostatic loads by deadline: those that would switch soonest are called first."""

import math
from collections import deque

import numpy as np

from gridflock_controller.services.regulation.policy.totals import FleetTotal
from gridflock_protocol.regulation import messages
from gridflock_runtime.arrays import Floats


class DeadlineScheduler:
    def __init__(self, response_delay_s: float) -> None:
        """`response_delay_s` runs from a broadcast until its effect can be measured."""
        self._delay_s = response_delay_s
        #: When each recent call was made, and the watts that it should add.
        self._calls: deque[tuple[float, float]] = deque()

    def call(
        self,
        now: float,
        reference_w: float,
        measured_at: float,
        fleet: FleetTotal,
        clusters_w: Floats,
    ) -> float:
        """The number to broadcast, so that the fleet departs from its baseline by `reference_w`."""
        while self._calls and self._calls[0][0] + self._delay_s <= measured_at:
            self._calls.popleft()
        # Calls that the totals do not show yet must not be made again.
        rising_w = sum(watts for _, watts in self._calls if watts > 0)
        falling_w = -sum(watts for _, watts in self._calls if watts < 0)
        # Until this call arrives, every deadline draws nearer and the first ones fall due.
        ageing = min((now - measured_at + self._delay_s) / messages.DEADLINE_CLUSTER_S, 1.0)
        rising_w = max(rising_w, ageing * clusters_w[0, 0])
        falling_w = max(falling_w, ageing * clusters_w[1, 0])
        lacking_w = reference_w - (fleet.departure_w + rising_w - falling_w)
        if abs(lacking_w) < fleet.rated_w / fleet.loads / 2:
            return 0.0
        row, gone_w = (0, rising_w) if lacking_w > 0 else (1, falling_w)
        reach_w = np.cumsum(clusters_w[row]) - gone_w
        reach_w[:-2] += ageing * clusters_w[row, 1:-1]
        reach_w = np.maximum(reach_w, 0.0) * (messages.ON_CALL_SHARE if lacking_w > 0 else 1.0)
        wanted_w = min(abs(lacking_w), float(reach_w[-1]))
        if wanted_w <= 0:
            return 0.0
        last = min(int(np.searchsorted(reach_w, wanted_w)), messages.DEADLINE_CLUSTERS - 1)
        before_w = reach_w[last - 1] if last else 0.0
        self._calls.append((now, math.copysign(wanted_w, lacking_w)))
        return math.copysign(last + (wanted_w - before_w) / (reach_w[last] - before_w), lacking_w)
