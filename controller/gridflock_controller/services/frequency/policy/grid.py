"""Models of how a grid's frequency answers a shortage of power, and the plug's inverse of one."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import linalg

from gridflock_plug.frequency.estimator import COEFFICIENT_BITS
from gridflock_plug.frequency.tuning import LAGS
from gridflock_runtime.arrays import Floats
from gridflock_runtime.errors import InputError
from gridflock_runtime.settings import Settings

Seconds = Annotated[float, Field(ge=0.01, le=100)]
Polynomial = Annotated[
    tuple[Annotated[float, Field(ge=-1e9, le=1e9)], ...], Field(min_length=1, max_length=LAGS + 2)
]


class TransferFunction(Settings):
    """From the shortage to the frequency's deviation, both per unit; highest power of s first."""

    kind: Literal["transfer_function"] = "transfer_function"
    numerator: Polynomial
    denominator: Polynomial

    def polynomials(self) -> tuple[Floats, Floats]:
        return np.array(self.numerator), np.array(self.denominator)


class Machine(Settings):
    """One equivalent generator with a governor and a reheat turbine. The defaults are Table I of
    Zhao, Topcu and Low."""

    kind: Literal["machine"] = "machine"
    inertia_s: Seconds = 5.0
    damping_pu: float = Field(default=1.0, ge=0, le=100)
    droop_pu: float = Field(default=0.05, ge=0.001, le=10)
    governor_s: Seconds = 0.2
    steam_chest_s: Seconds = 0.3
    reheat_s: Seconds = 7.0
    high_pressure_share: float = Field(default=0.3, ge=0, le=1)

    def polynomials(self) -> tuple[Floats, Floats]:
        lags = np.polymul(
            np.polymul([self.governor_s, 1], [self.steam_chest_s, 1]), [self.reheat_s, 1]
        )
        swing = np.polymul([2 * self.inertia_s, self.damping_pu], lags)
        turbine = np.array([self.high_pressure_share * self.reheat_s, 1]) / self.droop_pu
        return -lags, np.polyadd(swing, turbine)


GridModel = Machine | TransferFunction

#: The second-order model of the paper's section V-B.
SIMPLIFIED = TransferFunction(numerator=(-0.1555, -0.0222), denominator=(1, 0.9918, 0.4666))


@dataclass(frozen=True, eq=False)
class Sampled:
    """The paper's equation 2: x' = A x + B u, and the deviation is C x."""

    a: Floats
    b: Floats
    c: Floats

    @property
    def fall_pu(self) -> float:
        """How far a shortage of 1 pu lowers the frequency in one step: -CB."""
        return -float(self.c @ self.b)

    @property
    def error_dynamics(self) -> Floats:
        """The matrix of Proposition 1: (I - B (CB)^-1 C) A."""
        return self.a + np.outer(self.b, self.c @ self.a) / self.fall_pu


def spectral_radius(matrix: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0))


def sample(model: GridModel, step_s: float) -> Sampled:
    """Exact for a shortage that is constant over each step."""
    numerator, denominator = (np.trim_zeros(p, "f") for p in model.polynomials())
    order = len(denominator) - 1
    if not 0 < len(numerator) <= order:
        raise InputError(
            "the grid model's numerator must not be zero, and must be of lower order than its "
            "denominator. Check the order of the coefficients: the highest power of s is first."
        )
    joint = np.eye(order + 1, k=-1)
    joint[order] = 0
    with np.errstate(all="ignore"):
        joint[0] = [*(-denominator[1:] / denominator[0]), 1]
        settles = np.abs(joint).max() < 1e12 and np.roots(denominator).real.max() < 1e-9
    if not settles:
        raise InputError("the grid model is unstable by itself. Check its denominator.")
    stepped = linalg.expm(joint * step_s)
    output = np.pad(numerator, (order - len(numerator), 0)) / denominator[0]
    return Sampled(stepped[:order, :order], stepped[:order, order], output)


def estimator_coefficients(grid: Sampled) -> tuple[int, ...]:
    """The matrix that the firmware's `Estimator` takes. Refuses a model that it cannot invert."""
    if grid.fall_pu < 1e-9:
        raise InputError(
            "in this grid model a shortage does not lower the frequency (CB is not negative). "
            "Check the numerator's sign."
        )
    radius = spectral_radius(grid.error_dynamics)
    if radius >= 1 - 1e-9:
        raise InputError(
            "the grid model fails Proposition 1 of Zhao, Topcu and Low: the estimator has an "
            f"eigenvalue of modulus {radius:.4f}, so its error would never die away. Give a model "
            "whose numerator has all its roots in the left half-plane."
        )
    per_reading = -grid.b / grid.fall_pu
    unseen = linalg.null_space(grid.c[None])
    lags, drive, weights = _balanced(
        unseen.T @ grid.error_dynamics @ unseen,
        unseen.T @ grid.error_dynamics @ per_reading,
        grid.c @ grid.a @ unseen,
    )
    matrix = np.zeros((LAGS + 1, LAGS + 1))
    kept = slice(1, len(lags) + 1)
    matrix[0, 0] = grid.c @ grid.a @ per_reading
    matrix[0, kept], matrix[kept, 0], matrix[kept, kept] = weights, drive, lags
    whole = np.round(matrix * 2**COEFFICIENT_BITS)
    if np.abs(whole).max() >= 2**15 or spectral_radius(whole[1:, 1:]) >= 2**COEFFICIENT_BITS:
        raise InputError(
            "the grid model is too close to failing Proposition 1 for the plug's arithmetic "
            f"(an eigenvalue of modulus {radius:.5f}). Give a simpler model."
        )
    return tuple(int(value) for value in whole.ravel())


def _balanced(lags: Floats, drive: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """The same filter in the coordinates that rounding harms least, without its idle states."""
    if not len(lags):
        return lags, drive, weights

    def root(matrix: Floats, vector: Floats) -> Floats:
        values, axes = np.linalg.eigh(
            linalg.solve_discrete_lyapunov(matrix, np.outer(vector, vector))
        )
        return np.asarray(axes * np.sqrt(np.maximum(values, 0)))

    reached, seen = root(lags, drive), root(lags.T, weights)
    left, strength, right = np.linalg.svd(seen.T @ reached)
    kept = strength > 1e-6
    into = (seen @ left[:, kept] / np.sqrt(strength[kept])).T
    back = reached @ right[kept].T / np.sqrt(strength[kept])
    return into @ lags @ back, into @ drive, weights @ back
