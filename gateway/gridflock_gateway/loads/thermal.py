"""A first-order thermal model of a room, tank or fridge, and its fit to the home's own readings."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class ThermalModel:
    """The temperature nears `off_c` or `on_c` exponentially. A fridge's `on_c` is the lower."""

    time_constant_s: float
    off_c: float
    on_c: float

    @property
    def heats(self) -> bool:
        return self.on_c > self.off_c

    def after(self, temperature_c: float, on: bool, seconds: float) -> float:
        end_c = self.on_c if on else self.off_c
        return end_c + (temperature_c - end_c) * math.exp(-seconds / self.time_constant_s)

    def time_to_s(self, temperature_c: float, goal_c: float, on: bool) -> float:
        """Infinite for a goal that is never reached."""
        end_c = self.on_c if on else self.off_c
        if goal_c == end_c or (ratio := (temperature_c - end_c) / (goal_c - end_c)) < 1:
            return math.inf
        return self.time_constant_s * math.log(ratio)

    def wh_per_c(self, rated_w: float) -> float:
        """The electricity that moves it by one degree."""
        return rated_w * self.time_constant_s / abs(self.on_c - self.off_c) / 3600

    def duty(self, temperature_c: float) -> float:
        """The share of the time on that holds this temperature."""
        return min(max((temperature_c - self.off_c) / (self.on_c - self.off_c), 0.0), 1.0)


_SPAN_S = 240.0
_LONGEST_SPAN_S = 3600.0
_SPANS_KEPT = 180
_LEAST_SPANS = 12
_MEMORY_S = 6 * 3600.0
# Inside a narrow band, readings show the two rates well and the time constant hardly at all. This
# guess weighs as much as one span whose temperature is half a degree from the mean.
_USUAL_TIME_CONSTANT_S = 6 * 3600.0
_GUESS_WEIGHT_C = 0.5
_TIME_CONSTANTS_S = (600.0, 200 * 3600.0)


class ThermalFit:
    """Least squares of the rate of change, over spans of minutes, on temperature and time on."""

    def __init__(self) -> None:
        #: None until the readings show clearly what the appliance does.
        self.model: ThermalModel | None = None
        self._spans: deque[tuple[float, float, float, float]] = deque(maxlen=_SPANS_KEPT)
        self._start: tuple[float, float] | None = None
        self._on_s = 0.0

    def ran(self, seconds: float) -> None:
        """The appliance drew power for this long since the last call."""
        self._on_s += seconds

    def read(self, now: float, temperature_c: float) -> None:
        if self._start is not None:
            began, first_c = self._start
            span_s = now - began
            if span_s < _SPAN_S:
                return
            if span_s <= _LONGEST_SPAN_S:
                mean_c, rate = (first_c + temperature_c) / 2, (temperature_c - first_c) / span_s
                self._spans.append((now, mean_c, min(self._on_s / span_s, 1.0), rate))
                self.model = self._fit()
        self._start, self._on_s = (now, temperature_c), 0.0

    def _fit(self) -> ThermalModel | None:
        if len(self._spans) < _LEAST_SPANS:
            return None
        times, temperatures_c, duties, rates = np.array(self._spans).T
        if duties.std() < 0.1:
            return None
        mean_c = temperatures_c.mean()
        weights = np.exp((times - times[-1]) / (2 * _MEMORY_S))
        rows = np.column_stack([np.ones(len(times)), duties, mean_c - temperatures_c])
        rows = np.vstack([rows * weights[:, None], [0, 0, _GUESS_WEIGHT_C]])
        sides = np.append(rates * weights, _GUESS_WEIGHT_C / _USUAL_TIME_CONSTANT_S)
        covariance = np.linalg.pinv(rows.T @ rows)
        drift, gain, leak = solution = covariance @ rows.T @ sides
        scatter = np.sum((rows @ solution - sides) ** 2) / (len(times) - 2)
        if gain**2 <= 25 * scatter * covariance[1, 1] or abs(gain) < 1e-6:
            return None
        shortest_s, longest_s = _TIME_CONSTANTS_S
        time_constant_s = 1 / min(max(float(leak), 1 / longest_s), 1 / shortest_s)
        off_c = float(mean_c + drift * time_constant_s)
        return ThermalModel(time_constant_s, off_c, off_c + float(gain) * time_constant_s)
