"""How busy today is against the forecast, and how sure the controller can be of that."""

import math
from typing import NamedTuple

#: The widest doubt about the forecast that counts can raise, unless they are far beyond it.
MAX_DOUBT = 0.3
#: An excess over the forecast raises a doubt of this many times its size. Believing a false surge
#: costs some waiting; missing a real one breaks the promise.
DOUBT_PER_EXCESS = 2.0


class Surge(NamedTuple):
    factor: float
    #: The factor's standard deviation, relative to it.
    error: float

    @property
    def high(self) -> float:
        return self.factor * (1 + self.error)


def estimate_surge(seen: float, expected: float, forecast_error: float) -> Surge:
    """The gamma posterior of a Poisson rate, from a prior as wide as the counts give cause for."""
    doubt = 0.0
    if expected > 0:
        excess = seen / expected - 1
        beyond_chance = abs(excess) - 2 * math.sqrt(max(seen, expected, 1.0)) / expected
        doubt = max(min(DOUBT_PER_EXCESS * excess, MAX_DOUBT), beyond_chance, 0.0)
    weight = 1 / max(forecast_error**2 + doubt**2, 1e-8)
    return Surge((weight + seen) / (weight + expected), (weight + seen) ** -0.5)
