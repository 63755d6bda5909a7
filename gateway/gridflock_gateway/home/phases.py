"""Learns which phase a load is on, from the meter's phase that moves when the load does."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import cast

from gridflock_gateway.loads.choices import Phase
from gridflock_gateway.loads.load import Load

#: A smaller step is lost among the home's other loads.
LEAST_STEP_W = 250.0
#: Each phase must move as expected, to within this share of the step.
TOLERANCE = 0.2
#: The meter is sure to show a step this long after the load reported it.
SHOWN_AFTER_S = 12.0
#: The step came at most one of these before its report, by how quick its plug is.
LATE_S = (1.5, 6.0, 65.0)


class PhaseFinder:
    def __init__(self) -> None:
        self._latest: dict[int, float | None] = {}
        self._readings: deque[tuple[float, list[float]]] = deque(maxlen=400)
        self._drawn_w: dict[str, float] = {}
        #: When each step was reported, by which load, and its size.
        self._steps: deque[tuple[float, Load, float]] = deque(maxlen=100)
        self._judged_at = -math.inf

    def read(self, now: float, readings: Mapping[int, float | None], phases: int) -> None:
        self._latest |= readings
        watts = [self._latest.get(n) for n in range(1, phases + 1)]
        if phases in readings and None not in watts:
            if self._readings and now - self._readings[-1][0] < 0.5:
                return
            self._readings.append((now, cast(list[float], watts)))

    def watch(self, now: float, loads: Sequence[Load]) -> None:
        drawn_w = {load.id: load.draw_w - load.maybe_less_w + load.maybe_more_w for load in loads}
        for load in loads:
            step_w = drawn_w[load.id] - self._drawn_w.get(load.id, drawn_w[load.id])
            if abs(step_w) >= LEAST_STEP_W:
                self._steps.append((now, load, step_w))
        self._drawn_w = drawn_w
        read_at = self._readings[-1][0] if self._readings else -math.inf
        # Each step is tried against every reading, up to the first that is sure to show it.
        for at, load, _ in self._steps if read_at > self._judged_at else ():
            if self._judged_at - SHOWN_AFTER_S < at <= read_at:
                phase = next(filter(None, (self._match(load, at - s) for s in LATE_S)), None)
                if phase and phase != load.learnt_phase:
                    load.learnt_phase, load.changed = phase, True
        self._judged_at = read_at

    def _match(self, load: Load, since: float) -> Phase | None:
        earlier = [reading for reading in self._readings if reading[0] <= since]
        if not earlier or len(earlier[-1][1]) != len(self._readings[-1][1]):
            return None
        (began, before_w), (_, after_w) = earlier[-1], self._readings[-1]
        step_w = sum(watts for at, other, watts in self._steps if at > began and other is load)
        movers = {other.id for at, other, _ in self._steps if at > began - SHOWN_AFTER_S}
        # Another load that moved meanwhile could be taken for this one.
        if abs(step_w) < LEAST_STEP_W or movers != {load.id}:
            return None
        count = len(after_w)
        patterns = {f"L{n + 1}": [float(n == m) for m in range(count)] for n in range(count)}
        for name, parts in (patterns | {"all": [1 / count] * count}).items():
            moves = zip(before_w, after_w, parts, strict=True)
            if all(
                abs((after - before) / step_w - part) <= TOLERANCE for before, after, part in moves
            ):
                return cast(Phase, name)
        return None
