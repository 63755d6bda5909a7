"""The pumps' mean-field model, linearised about no tilt: its gains, and what it predicts."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gridflock_protocol.regulation.chain import DISCOUNT, HORIZON_STEPS, STEPS_PER_DAY, Chain
from gridflock_runtime.arrays import Complexes, Floats

#: The loop may amplify a disturbance by at most this, at any frequency.
_MOST_SENSITIVITY = 2.0


@dataclass(frozen=True)
class Linearised:
    """One quantity of a load (running, or switching) at some frequencies."""

    #: From the tilt to the fleet's mean in the same step: equation 8, without its delay.
    response: Complexes
    #: The spectrum that one load's own draws give it.
    noise: Floats


def linearise(chain: Chain, angles: Floats, cycling: bool = False) -> Linearised:
    """`angles` are in radians a step, and not 0.

    The paper's K(z) is found by recursion over ages, as a state leads only to the next age or to
    the start of the other spell. Both results are sums over states of how K differs between those.
    """
    delay = np.exp(-1j * angles)
    spells = []
    for spell, running in ((chain.off, 0.0), (chain.on, 1.0)):
        chances = np.array(spell.switch_probabilities())
        # K at each age is own + onward * K at the start of the other spell.
        own, onward = np.zeros((2, len(chances) + 1, len(angles)), dtype=np.complex128)
        for index, chance in reversed(list(enumerate(chances))):
            value = float(index == 0) if cycling else running
            own[index] = value + delay * (1 - chance) * own[index + 1]
            onward[index] = delay * (chance + (1 - chance) * onward[index + 1])
        spells.append((chances, own, onward))
    response, noise = np.zeros(len(angles), dtype=np.complex128), np.zeros(len(angles))
    for sign, (chances, own, onward), (_, other_own, other_onward) in zip(
        (1, -1), spells, spells[::-1], strict=True
    ):
        other = (other_own[0] + other_onward[0] * own[0]) / (1 - other_onward[0] * onward[0])
        difference = other * (1 - onward[1:]) - own[1:]
        share = np.cumprod(np.append(1.0, 1 - chances[:-1])) / STEPS_PER_DAY
        weights = share * chances * (1 - chances)
        response += sign * (weights @ difference)
        noise += weights @ np.abs(difference) ** 2
    return Linearised(response, noise)


@dataclass(frozen=True)
class Gains:
    """From an error, as a share of rated power, to a tilt. The integral gain is for one step."""

    proportional: float
    integral: float

    def response(self, angles: Floats) -> Complexes:
        return np.asarray(self.proportional + self.integral / (1 - np.exp(-1j * angles)))


@lru_cache(maxsize=16)
def design_gains(chain: Chain, delay_steps: int = 0) -> Gains:
    """The stable PI gains with the least squared error after a step, among the robust ones."""
    angles = np.geomspace(1e-5, np.pi, 700)
    # A total shows the step before the one that is being decided.
    plant = linearise(chain, angles).response * np.exp(-1j * angles * (1 + delay_steps))
    weights = np.gradient(angles) / np.abs(1 - np.exp(-1j * angles)) ** 2
    deadbeat = 1 / (2 * abs(plant[-1]))
    costs = {}
    for proportional in deadbeat * np.geomspace(0.002, 1.2, 48):
        for ratio in np.geomspace(0.002, 0.5, 16):
            gains = Gains(float(proportional), float(proportional * ratio))
            distance = 1 + plant * gains.response(angles)
            encircles = abs(np.unwrap(np.angle(distance))[-1]) > np.pi / 2
            if not encircles and np.abs(distance).min() >= 1 / _MOST_SENSITIVITY:
                costs[gains] = float(weights @ np.abs(distance) ** -2)
    return min(costs, key=costs.__getitem__)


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
    chain: Chain,
    gains: Gains,
    reference: Floats,
    *,
    window: bool = False,
    cycling: bool = False,
    lean: float = 0.0,
) -> Prediction:
    """A pump's service measure with no opt-out, from a signal's spectrum.

    Proposition 3.3 and Theorem 3.4 of Chen, Bušić and Meyn. Of the disturbance D it keeps the
    load's own draws and the tilt acting on the stationary distribution. `reference` has a value a
    step, as a share of rated power, and is taken to repeat. `lean` is the tilt that a pump adds
    against each step of discounted run time: a loop of its own, which damps its own draws.
    """
    angles = np.geomspace(1e-6, np.pi, 1500)
    power = linearise(chain, angles)
    service = linearise(chain, angles, cycling=True) if cycling else power
    controller = gains.response(angles)
    loop = controller * power.response * np.exp(-1j * angles)
    from_reference = service.response * controller / (1 + loop)

    fine = (np.arange(200_000) + 0.5) * np.pi / 200_000
    delay = np.exp(-1j * angles)
    noise = service.noise / np.abs(1 + lean * power.response * delay / (1 - DISCOUNT * delay)) ** 2
    own = np.mean(np.interp(fine, angles, noise) * _power_gain(fine, window))

    lines = 2 * np.pi * np.abs(np.fft.fftfreq(len(reference))[1:])
    spectrum = np.abs(np.fft.fft(reference)[1:] / len(reference)) ** 2
    passed = np.interp(lines, angles, np.abs(from_reference) ** 2) * _power_gain(lines, window)
    usual = 2 / STEPS_PER_DAY if cycling else 0.0
    mean = HORIZON_STEPS * (usual + from_reference[0].real * reference.mean())
    return Prediction(float(mean), float(own), float(spectrum @ passed))
