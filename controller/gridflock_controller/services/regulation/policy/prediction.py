"""The mean and variance of a pump's service measure with no opt-out, from a signal's spectrum.

Proposition 3.3 and Theorem 3.4 of Chen, Bušić and Meyn. Of the disturbance D it keeps the load's
own draws and the tilt acting on the stationary distribution.
"""

from dataclasses import dataclass

import numpy as np

from gridflock_controller.services.regulation.policy.mean_field import Gains, linearise
from gridflock_protocol.regulation.chain import DISCOUNT, HORIZON_STEPS, STEPS_PER_DAY, Chain
from gridflock_runtime.arrays import Floats


@dataclass(frozen=True)
class Prediction:
    mean: float
    #: The variance that a load has with no signal, and what the signal adds.
    own_variance: float
    signal_variance: float

    @property
    def deviation(self) -> float:
        return float(np.sqrt(self.own_variance + self.signal_variance))


def _power_gain(angles: Floats, window: bool) -> Floats:
    if window:
        return np.asarray((np.sin(HORIZON_STEPS * angles / 2) / np.sin(angles / 2)) ** 2)
    return np.asarray(np.abs(1 - DISCOUNT * np.exp(-1j * angles)) ** -2)


def predict_service(
    chain: Chain, gains: Gains, reference: Floats, *, window: bool = False, cycling: bool = False
) -> Prediction:
    """`reference` has a value a step, as a share of rated power, and is taken to repeat."""
    angles = np.geomspace(1e-6, np.pi, 1500)
    power = linearise(chain, angles)
    service = linearise(chain, angles, cycling=True) if cycling else power
    controller = gains.response(angles)
    loop = controller * power.response * np.exp(-1j * angles)
    from_reference = service.response * controller / (1 + loop)

    fine = (np.arange(200_000) + 0.5) * np.pi / 200_000
    own = np.mean(np.interp(fine, angles, service.noise) * _power_gain(fine, window))

    lines = 2 * np.pi * np.abs(np.fft.fftfreq(len(reference))[1:])
    spectrum = np.abs(np.fft.fft(reference)[1:] / len(reference)) ** 2
    passed = np.interp(lines, angles, np.abs(from_reference) ** 2) * _power_gain(lines, window)
    usual = 2 / STEPS_PER_DAY if cycling else 0.0
    mean = HORIZON_STEPS * (usual + from_reference[0].real * reference.mean())
    return Prediction(float(mean), float(own), float(spectrum @ passed))
