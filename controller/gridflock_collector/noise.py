"""Differential privacy for a tally: bounded contributions, and discrete Laplace noise."""

import math
import random
from collections.abc import Mapping, Sequence
from fractions import Fraction


def _with_probability_exp_minus(numerator: int, denominator: int, rng: random.Random) -> bool:
    """For a fraction of at most 1."""
    trials = 1
    while rng.randrange(denominator * trials) < numerator:
        trials += 1
    return trials % 2 == 1


def discrete_laplace(scale: Fraction, rng: random.Random) -> int:
    """An integer n, with a probability in proportion to exp(-|n| / scale).

    Exact, in integers, because rounding in floating point can give the true count away. The
    method is from Canonne, Kamath and Steinke, "The Discrete Gaussian for Differential Privacy".
    """
    while True:
        remainder = rng.randrange(scale.numerator)
        if not _with_probability_exp_minus(remainder, scale.numerator, rng):
            continue
        wholes = 0
        while _with_probability_exp_minus(1, 1, rng):
            wholes += 1
        size = (remainder + wholes * scale.numerator) // scale.denominator
        negative = rng.randrange(2)
        if size or not negative:
            return -size if negative else size


class Noise:
    """Any total is at most e^epsilon times more or less likely than if a home had counted none."""

    def __init__(
        self, epsilon: float, max_per_home: int, keys: Sequence[str], rng: random.Random
    ) -> None:
        self._max_per_home = max_per_home
        self._keys = dict.fromkeys(keys)
        self._scale = max_per_home / Fraction(str(epsilon))
        self._rng = rng
        self.variance = 0.5 / math.sinh(0.5 / self._scale) ** 2

    def bound(self, counts: Mapping[str, int]) -> dict[str, int]:
        kept = {key: count for key, count in counts.items() if key in self._keys}
        size = sum(map(abs, kept.values()))
        if size <= self._max_per_home:
            return kept
        # Rounding the running sum, not each count, leaves the whole allowance in use.
        bounded, before, so_far = {}, 0, 0
        for key, count in kept.items():
            so_far += abs(count)
            upto = so_far * self._max_per_home // size
            bounded[key], before = (upto - before) * (1 if count > 0 else -1), upto
        return bounded

    def blur(self, counts: Mapping[str, int]) -> dict[str, int]:
        return {k: counts.get(k, 0) + discrete_laplace(self._scale, self._rng) for k in self._keys}
