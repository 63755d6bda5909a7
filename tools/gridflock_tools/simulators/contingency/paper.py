"""Algorithm 1 of Zhao, Topcu and Low as printed, on loads that can be turned down by any amount."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize import brentq

from gridflock_controller.services.frequency.policy.grid import sample
from gridflock_controller.services.frequency.policy.response import NAMED_MODELS
from gridflock_runtime.arrays import Floats
from gridflock_tools.simulators.contingency import scenario
from gridflock_tools.simulators.contingency.scenario import FLEET_PU, NOMINAL_HZ, Series, play

_DISTURBANCE_PU = 0.002
_NOISE_PU = 0.001
_SETTLED_S = 30


@dataclass(frozen=True)
class PaperCase:
    loads: int = 100
    neighbours: int = 5
    model: str = "accurate"
    seed: int = 0
    step: Literal["constant", "diminishing"] = "constant"
    #: The diminishing step is counted from this long before the run.
    uptime_s: float = 0
    fleet_share: float = FLEET_PU
    inertia_error: float = 0


class ContinuousLoads:
    period_s = 0.5

    def __init__(self, case: PaperCase) -> None:
        self._case = case
        self._random = np.random.default_rng([case.seed, 1])
        #: The paper's alpha and d-bar.
        self.ease = self._random.uniform(1, 3, case.loads)
        sizes = self._random.uniform(0.5, 1.5, case.loads)
        self.most_pu = case.fleet_share * sizes / sizes.sum()
        self._grid = sample(NAMED_MODELS[case.model], self.period_s)
        self._predicted = np.zeros((case.loads, len(self._grid.a)))
        self._duals = np.zeros(case.loads)
        self._highest_dual = float((self.most_pu / self.ease).max())
        self.disutility: list[float] = []

    def read(self, frequency_hz: float) -> float:
        case, grid = self._case, self._grid
        seen_pu = frequency_hz / NOMINAL_HZ - 1 + self._random.normal(0, _NOISE_PU, case.loads)
        shortage_pu = (self._predicted @ grid.c - seen_pu) / grid.fall_pu
        self._predicted = (self._predicted + np.outer(shortage_pu, grid.b)) @ grid.a.T
        step = 1.4 / (self.ease.max() * case.loads)
        if case.step == "diminishing":
            # The paper leaves the first step free. This one equals the constant step at 20 s.
            step *= (40 / (case.uptime_s / self.period_s + len(self.disutility) + 1)) ** 0.8
        own = np.clip(self._duals + step * shortage_pu, 0, self._highest_dual)
        self._duals = averaged(own, case.neighbours)
        shed_pu = self._shed_pu(self._duals)
        self.disutility.append(self._cost(shed_pu))
        return float(shed_pu.sum())

    def _shed_pu(self, duals: Floats | float) -> Floats:
        return np.asarray(np.clip(self.ease * duals, 0, self.most_pu))

    def _cost(self, shed_pu: Floats) -> float:
        return float((shed_pu**2 / (2 * self.ease)).sum())

    def least_disutility(self, lost_pu: float) -> float:
        """The central optimum: one price at which the loads shed exactly what was lost."""
        if lost_pu >= self._shed_pu(self._highest_dual).sum():
            return self._cost(self.most_pu)
        price = brentq(
            lambda dual: self._shed_pu(dual).sum() - lost_pu, 0, self._highest_dual, xtol=1e-16
        )
        return self._cost(self._shed_pu(price))


def averaged(values: Floats, neighbours: int) -> Floats:
    """Equation 15 on a line. Each neighbour weighs the same and a load keeps the rest for itself,
    so that rows and columns sum to one (Assumption 4)."""
    reach = min(neighbours, len(values) - 1)
    index = np.arange(len(values))
    first, end = np.maximum(index - reach, 0), np.minimum(index + reach + 1, len(values))
    running = np.concatenate([[0], np.cumsum(values)])
    differences = running[end] - running[first] - (end - first) * values
    return np.asarray(values + differences / (2 * reach + 1))


@dataclass(frozen=True, eq=False)
class PaperRun:
    series: Series
    #: One value for each of the loads' periods.
    disutility: Floats
    least_disutility: Floats

    @property
    def disutility_ratio(self) -> float:
        settled = slice(-round(_SETTLED_S / ContinuousLoads.period_s), None)
        return float(self.disutility[settled].mean() / self.least_disutility[settled].mean())

    def figures(self) -> dict[str, float]:
        return {**self.series.figures(), "disutility_ratio": round(self.disutility_ratio, 4)}


def run_paper(case: PaperCase) -> PaperRun:
    loads = ContinuousLoads(case)
    periods = round(scenario.DURATION_S / loads.period_s)
    disturbance_pu = np.random.default_rng([case.seed, 2]).normal(0, _DISTURBANCE_PU, periods + 1)
    series = play(loads, disturbance_pu=disturbance_pu, inertia_error=case.inertia_error)
    each_period = series.lost_pu[:: len(series.time_s) // periods]
    levels_pu, level = np.unique(each_period, return_inverse=True)
    least = np.array([loads.least_disutility(lost_pu) for lost_pu in levels_pu])
    return PaperRun(series, np.array(loads.disutility), least[level])
