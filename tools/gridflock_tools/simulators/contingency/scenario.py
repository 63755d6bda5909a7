"""The two generation losses of Zhao, Topcu and Low, played against a fleet."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gridflock_controller.services.frequency.policy.grid import Machine, sample
from gridflock_runtime.arrays import Floats

NOMINAL_HZ = 60
DURATION_S = 100
FLEET_PU = 0.30
#: The paper's 1 pu.
BASE_W = 200e6
#: From each time on, this much generation is missing.
LOSSES_PU = {20: 0.05, 50: 0.15}
STEPS_PER_S = 20


class Plant:
    """The reference grid: a swing equation, a governor and a reheat turbine.

    `inertia_error` is its inertia over the model's, less 1.
    """

    def __init__(self, nominal_hz: float, step_s: float, inertia_error: float = 0) -> None:
        self._nominal_hz = nominal_hz
        self._grid = sample(Machine(inertia_s=Machine().inertia_s * (1 + inertia_error)), step_s)
        self._state = np.zeros(len(self._grid.a))

    @property
    def frequency_hz(self) -> float:
        return self._nominal_hz * (1 + float(self._grid.c @ self._state))

    def step(self, shortage_pu: float) -> None:
        self._state = self._grid.a @ self._state + self._grid.b * shortage_pu


class Fleet(Protocol):
    period_s: float

    def read(self, frequency_hz: float) -> float:
        """Every load takes a reading. Gives the power that they then want shed, per unit."""


@dataclass(frozen=True, eq=False)
class Series:
    time_s: Floats
    frequency_hz: Floats
    shed_pu: Floats
    lost_pu: Floats

    def figures(self) -> dict[str, float]:
        """The power shed is the mean of the last 20 s."""
        return {
            "nadir_hz": round(float(self.frequency_hz.min()), 4),
            "peak_hz": round(float(self.frequency_hz.max()), 4),
            "final_hz": round(float(self.frequency_hz[-1]), 4),
            "shed_pu": round(float(self.shed_pu[self.time_s >= DURATION_S - 20].mean()), 5),
        }


def play(
    fleet: Fleet | None,
    relay_delay_s: float = 0,
    disturbance_pu: Floats | None = None,
    on_progress: Callable[[float], None] = lambda _: None,
    inertia_error: float = 0,
) -> Series:
    """`disturbance_pu` has one value for each of the fleet's periods."""
    plant = Plant(NOMINAL_HZ, 1 / STEPS_PER_S, inertia_error)
    time_s = np.arange(DURATION_S * STEPS_PER_S + 1) / STEPS_PER_S
    frequency_hz, shed_pu, lost_pu = np.zeros((3, len(time_s)))
    for start_s, loss_pu in LOSSES_PU.items():
        lost_pu[time_s >= start_s] = loss_pu
    period = round(fleet.period_s * STEPS_PER_S) if fleet else 1
    # Relays that open within a step count for the rest of it.
    whole_steps, late = divmod(round(relay_delay_s * STEPS_PER_S, 6), 1)
    on_the_way = deque([0.0] * (int(whole_steps) + 1))
    wanted_pu = 0.0
    for step in range(len(time_s)):
        frequency_hz[step] = plant.frequency_hz
        if fleet and step % period == 0:
            wanted_pu = fleet.read(frequency_hz[step])
            on_progress(step / len(time_s))
        on_the_way.append(wanted_pu)
        shed_pu[step] = late * on_the_way.popleft() + (1 - late) * on_the_way[0]
        noise_pu = 0 if disturbance_pu is None else disturbance_pu[step // period]
        plant.step(lost_pu[step] - shed_pu[step] + noise_pu)
    return Series(time_s, frequency_hz, shed_pu, lost_pu)
