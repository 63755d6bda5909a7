"""The energy bucket: it holds `bucket_kwh`, refills at `rate_kw`, and the zone's load drains it.

Its level is the size less the length of a queue that the load feeds and the rate serves. It can be
empty only while the load is over the rate, so a plain cap at the rate always keeps it; the bounds
here say how much more a bucket allows.
"""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtr

from gridflock_runtime.arrays import Floats

_ERROR_POINTS, _ERROR_WEIGHTS = np.polynomial.hermite_e.hermegauss(31)


def bucket_levels_kwh(load_kw: Floats, rate_kw: float, bucket_kwh: float) -> Floats:
    """The level after each minute of the last axis, starting full."""
    levels = np.empty(load_kw.shape)
    level = np.full(load_kw.shape[:-1], bucket_kwh)
    for minute in range(load_kw.shape[-1]):
        level = np.clip(level + (rate_kw - load_kw[..., minute]) / 60, 0.0, bucket_kwh)
        levels[..., minute] = level
    return levels


def steady_mean_kw(rate_kw: float, bucket_kwh: float, epsilon: float, cycle_kwh: float) -> float:
    """The highest mean load that may last for ever, by the queue's effective bandwidth.

    Cycles start as a Poisson process, and each counts as taking its energy at once.
    """
    exponent = min(-math.log(epsilon) / bucket_kwh * cycle_kwh, 700.0)
    return rate_kw * exponent / math.expm1(exponent)


def window_mean_kw(
    rate_kw: float, bucket_kwh: float, epsilon: float, hours: float, cycle_kwh: float, error: float
) -> float:
    """The highest mean load that may last for `hours`, if it is known to within a relative `error`.

    The energy drawn counts as Brownian motion with the variance of Poisson starts; `cycle_kwh` is
    a cycle's mean square energy over its mean energy.
    """

    def excess_risk(mean_kw: float) -> float:
        variance = mean_kw * hours * cycle_kwh
        drift = (mean_kw * (1 + error * _ERROR_POINTS) - rate_kw) * hours
        spread = math.sqrt(variance)
        turned = 2 * drift * bucket_kwh / variance + log_ndtr((-bucket_kwh - drift) / spread)
        risks = ndtr((drift - bucket_kwh) / spread) + np.exp(np.minimum(turned, 0.0))
        return float(risks @ _ERROR_WEIGHTS / _ERROR_WEIGHTS.sum()) - epsilon

    lowest, highest = 1e-6 * rate_kw, rate_kw + bucket_kwh / hours
    if excess_risk(lowest) >= 0:
        return 0.0
    return highest if excess_risk(highest) <= 0 else float(brentq(excess_risk, lowest, highest))
