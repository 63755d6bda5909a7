"""Regulation signals for runs with no file."""

import numpy as np
from scipy.signal import lfilter

from gridflock_controller.services.regulation.policy.regulator import PUMP_CUTOFF_PERIOD_S, LowPass
from gridflock_protocol.regulation.chain import STEP_S
from gridflock_recordings.regulation_signal import Signal
from gridflock_runtime.arrays import Floats

_SETTLING_STEPS = 3000


def _signal(values: Floats, step_s: float) -> Signal:
    return Signal(np.arange(len(values), dtype=np.float64) * step_s, values, len(values) * step_s)


def slow_signal(duration_s: float, random: np.random.Generator) -> Signal:
    """Chen, Bušić and Meyn's model of balancing reserves (equation 27) through their band filter,
    which starts from rest. It is scaled to a peak of 1."""
    noise = random.standard_normal(_SETTLING_STEPS + int(np.ceil(duration_s / STEP_S)))
    band = LowPass(PUMP_CUTOFF_PERIOD_S)
    reserves = lfilter([1, -0.2489], [1, -1.16, 0.2301], noise)[_SETTLING_STEPS:]
    values = np.array([band.step(value, STEP_S) for value in reserves.tolist()])
    return _signal(values / np.abs(values).max(), STEP_S)


def fast_signal(duration_s: float, random: np.random.Generator) -> Signal:
    """Like PJM's RegD: a value every 2 s that swings within minutes and is often at its limit."""
    step_s = 2.0
    values = random.standard_normal(_SETTLING_STEPS + int(np.ceil(duration_s / step_s)))
    for time_constant_s in (15.0, 15.0, 200.0):
        values = lfilter([1], [1, -np.exp(-step_s / time_constant_s)], values)
    values = lfilter([1, -1], [1, -np.exp(-step_s / 900.0)], values)
    return _signal(np.clip(0.7 * values[_SETTLING_STEPS:] / values.std(), -1, 1), step_s)
