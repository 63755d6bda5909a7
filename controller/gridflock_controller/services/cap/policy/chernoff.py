"""The acceptance regions of Neglia, Giarré, Tinnirello and Di Bella, "Teletraffic Engineering for
Direct Load Control in Smart Grids". Equation numbers are theirs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from gridflock_runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Levels:
    """What one running appliance draws: each power, and the share of the time at it."""

    kw: Floats
    shares: Floats

    @classmethod
    def weighted(cls, kw: Floats, weights: Floats) -> "Levels":
        return cls(kw[weights > 0], weights[weights > 0] / weights.sum())

    @property
    def mean_kw(self) -> float:
        return float(self.kw @ self.shares)

    def cumulant(self, s: float) -> float:
        """M(s), the logarithm of the mean of exp(sX)."""
        top = float(self.kw.max())
        return s * top + math.log(self.shares @ np.exp(s * (self.kw - top)))


def _highest(function: Callable[[float], float], levels: Levels) -> tuple[float, float]:
    """The maximum over s > 0, and the s there."""
    top = float(levels.kw.max())
    best = minimize_scalar(
        lambda u: -function(math.exp(u) / top),
        bounds=(-14, 6.5),
        method="bounded",
        options={"xatol": 1e-7},
    )
    return -float(best.fun), math.exp(best.x) / top


def max_active(levels: Levels, cap_kw: float, epsilon: float, mean_active: float = 0.0) -> float:
    """The largest n of equation 7 beside a Poisson number with this mean; not rounded down."""

    def count(s: float) -> float:
        cumulant = levels.cumulant(s)
        return (s * cap_kw + math.log(epsilon) - mean_active * math.expm1(cumulant)) / cumulant

    # As s grows without end, the bound admits all that stay under the cap at full power.
    certain = cap_kw / float(levels.kw.max()) * (1 - 1e-12) if mean_active == 0 else 0.0
    return max(_highest(count, levels)[0], certain)


def max_mean_active(levels: Levels, cap_kw: float, epsilon: float, active: float = 0.0) -> float:
    """The largest Poisson mean of equation 7 beside `active` appliances that asked."""
    return max(_max_mean(levels, cap_kw, epsilon, active)[0], 0.0)


def _max_mean(levels: Levels, cap_kw: float, epsilon: float, active: float) -> tuple[float, float]:
    def mean(s: float) -> float:
        cumulant = levels.cumulant(s)
        return (s * cap_kw + math.log(epsilon) - active * cumulant) / math.expm1(cumulant)

    return _highest(mean, levels)


def effective_kw(classes: Sequence[Levels], mix: Levels, cap_kw: float, epsilon: float) -> Floats:
    """Each class's effective bandwidth M(s)/s, at the s that is best for their mix."""
    s = _max_mean(mix, cap_kw, epsilon, 0.0)[1]
    return np.array([levels.cumulant(s) / s for levels in classes])


def split_cap(cap_kw: float, epsilon: float, weights: Sequence[float]) -> list[tuple[float, float]]:
    """A cap and an ε for each of several controllers; by the union bound they keep the whole."""
    return [(cap_kw * weight / sum(weights), epsilon / len(weights)) for weight in weights]


def expected_messages(starts: float, ask_probability: float, slots: float, relays: int) -> float:
    """Equation 15: an ask and an answer for each start that asks, and p(t) to each relay."""
    return 2 * ask_probability * starts + slots * relays
