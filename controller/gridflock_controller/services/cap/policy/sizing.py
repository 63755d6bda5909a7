"""The acceptance region from exact tails, where chernoff.py has it from a bound."""

import math
from collections.abc import Callable

import numpy as np

from gridflock_controller.services.cap.policy.chernoff import Levels

_MAX_POINTS = 2**18
_MILLIWATTS_PER_KW = 1e6


class ExactRegion:
    """Sums of powers lie on a lattice, where a Fourier transform gives their distribution.

    The lattice's step is the levels' greatest common divisor. Only if that takes too many points is
    it coarser, and then each level is shared between its two neighbours, keeping the mean.
    """

    def __init__(self, levels: Levels, cap_kw: float, epsilon: float) -> None:
        self._cap_kw, self._epsilon, self._mean_kw = cap_kw, epsilon, levels.mean_kw
        top_kw = float(levels.kw.max())
        span_kw = 30 * math.sqrt(cap_kw * top_kw) + 40 * top_kw
        divisor = math.gcd(*(round(kw * _MILLIWATTS_PER_KW) for kw in levels.kw.tolist()))
        self._step_kw = max(divisor / _MILLIWATTS_PER_KW, span_kw / _MAX_POINTS)
        self._points = 2 ** math.ceil(math.log2(span_kw / self._step_kw) - 1e-9)
        below, above = np.divmod((levels.kw / self._step_kw).round(6), 1.0)
        shares = np.bincount(below.astype(int), levels.shares * (1 - above), self._points)
        shares += np.bincount(below.astype(int) + 1, levels.shares * above, self._points)
        self._transform = np.fft.rfft(shares)
        self._transform[0] = 1.0

    def overload_chance(self, active: int, mean_active: float) -> float:
        """With `active` appliances, and a Poisson number more."""
        transform = self._transform**active * np.exp(mean_active * (self._transform - 1))
        lowest = round((active + mean_active) * self._mean_kw / self._step_kw) - self._points // 2
        chances = np.roll(np.fft.irfft(transform, self._points), -lowest % self._points)
        first_over = math.floor(self._cap_kw / self._step_kw + 1e-6) + 1
        return float(chances[max(first_over - lowest, 0) :].sum())

    def max_active(self) -> int:
        return int(self._largest(lambda count: self.overload_chance(int(count), 0.0), whole=True))

    def max_mean_active(self, active: int = 0) -> float:
        return self._largest(lambda mean: self.overload_chance(active, mean), whole=False)

    def _largest(self, chance: Callable[[float], float], whole: bool) -> float:
        def allowed(count: float) -> bool:
            return chance(count) <= self._epsilon * (1 + 1e-9)

        low, high = 0.0, float(math.ceil(self._cap_kw / self._mean_kw) + 1)
        while allowed(high):
            low, high = high, 2 * high
        while high - low > (1 if whole else max(1e-7 * high, 1e-12)):
            middle = (low + high) // 2 if whole else (low + high) / 2
            low, high = (middle, high) if allowed(middle) else (low, middle)
        return low
