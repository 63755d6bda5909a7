"""Exact chances that a sum of appliances' powers is over a cap, from characteristic functions."""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from gridflock_controller.zones.demand import LEVEL_KW, LEVELS_KW, MAX_KW, Demand
from gridflock_runtime.arrays import Complexes, Floats

#: The sum is taken modulo a span of this many standard deviations, and three appliances more.
_SPAN_SD = 16


def overload_chances(
    zone: Demand,
    unseen: Floats,
    known: Floats,
    minutes: NDArray[np.intp],
    cap_kw: Floats,
    rate_error: float,
    power_error: float = 0.0,
) -> Floats:
    """For each of `minutes`, the chance that the load is over its `cap_kw`.

    `unseen` and `known` are starts by class and minute, from `zone.ages - 1` minutes before minute
    0. Known starts are whole numbers. Unseen ones are Poisson, at the given means times one gamma
    factor with a standard deviation of `rate_error`. The whole load is off by `power_error`.
    """

    def by_age(starts: Floats) -> Floats:
        windows = sliding_window_view(starts, zone.ages, axis=1)[:, minutes, ::-1]
        return windows.transpose(1, 0, 2).reshape(len(minutes), -1)

    unseen, known = by_age(unseen), by_age(known)
    unseen_kw = unseen @ zone.mean_kw.ravel()
    mean_kw = unseen_kw + known @ zone.mean_kw.ravel()
    power_variance = (power_error * mean_kw) ** 2
    variance = unseen @ zone.square_kw2.ravel() + known @ zone.variance_kw2.ravel()
    variance += (rate_error * unseen_kw) ** 2 + power_variance
    span_kw = _SPAN_SD * math.sqrt(variance.max()) + 3 * MAX_KW
    points = 2 ** math.ceil(math.log2(span_kw / LEVEL_KW))

    angles, minus_one, logarithm = _transforms(zone, points)
    exponent = _product(unseen, minus_one)
    if rate_error > 1e-3:
        exponent[:] = -np.log(1 - rate_error**2 * exponent) / rate_error**2
    exponent += _product(known, logarithm) - np.outer(power_variance, (angles / LEVEL_KW) ** 2 / 2)

    # The sum of the probabilities from `first` to before `end`, as a Fourier series.
    lowest = np.maximum(np.floor(mean_kw / LEVEL_KW - 0.4 * points), -points // 8)
    end = lowest + points
    first = np.clip(np.floor(cap_kw / LEVEL_KW + 0.5), lowest, end)
    turn = np.exp(exponent - 1j * np.outer(first, angles))
    turn -= np.exp(exponent - 1j * np.outer(end, angles))
    terms = (turn / (1 - np.exp(-1j * angles))).real
    twice = np.where(np.isclose(angles, np.pi), 1.0, 2.0)
    return np.asarray(np.clip((end - first + terms @ twice) / points, 0.0, 1.0))


def _product(real: Floats, other: Complexes) -> Complexes:
    return (real @ other.view(np.float64)).view(np.complex128)


@lru_cache(maxsize=16)
def _transforms(zone: Demand, points: int) -> tuple[Floats, Complexes, Complexes]:
    """Angles per level, and φ − 1 and log φ there for each class and age.

    A wide sum is smooth, so its characteristic function dies away within the first few angles.
    """
    count = points // 2 if points <= 2048 else 256 if points <= 4096 else 48
    angles = 2 * np.pi * np.arange(1, count + 1) / points
    waves = np.expm1(1j * np.outer(np.arange(len(LEVELS_KW)), angles))
    minus_one = _product(zone.running.reshape(-1, len(LEVELS_KW)), waves)
    return angles, minus_one, np.log(1 + minus_one + 1e-300j)
