"""A fleet of relay plugs with noisy meters, each running the firmware's frequency response."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridflock_controller.services.frequency.policy.plan import Plan
from gridflock_controller.services.frequency.policy.response import STEP_S, chosen_response
from gridflock_protocol.crowds import in_crowds
from gridflock_protocol.frequency.messages import BANDS, READY, FrequencySettings, band_of
from gridflock_protocol.messages import Total
from gridflock_runtime.arrays import Floats, Ints, Mask
from gridflock_tools.simulators.contingency.homes import MIN_HOMES, PLUGS_PER_HOME, Homes
from gridflock_tools.simulators.contingency.plugs import FirmwarePlugs, PlugArrays
from gridflock_tools.simulators.contingency.scenario import (
    BASE_W,
    FLEET_PU,
    NOMINAL_HZ,
    Series,
    play,
)

_NOISE_HZ = 0.010
#: A BL0942 counts the period in steps of 8 µs, which is 29 mHz at 60 Hz.
_PERIOD_STEP_US = 8


@dataclass(frozen=True)
class RelayCase:
    loads: int = 2000
    neighbours: int = 2
    model: str = "accurate"
    seed: int = 0
    nominal_hz: int = NOMINAL_HZ
    #: The operator's settings. None is the daemon's default.
    share_dual: bool | None = None
    slowest_relay_s: float | None = None
    #: The world, of which the policy is told nothing.
    relay_delay_s: float = 0.1
    message_loss: float = 0
    fleet_share: float = FLEET_PU
    inertia_error: float = 0
    #: Each meter is out by up to this much, either way.
    meter_offset_hz: float = 0
    #: Run the firmware's own objects, which is slow, and not their twin in arrays.
    firmware: bool = False


def _broadcast(case: RelayCase, bands: Ints, size_pu: Floats) -> FrequencySettings:
    """What the controller sends, once a collector has told it the watts that stand ready."""
    chosen = ("nominal_hz", "model", "share_dual", "slowest_relay_s")
    response = chosen_response({name: getattr(case, name) for name in chosen})
    homes: defaultdict[int, Counter[str]] = defaultdict(Counter)
    for plug, (band, pu) in enumerate(zip(bands.tolist(), size_pu.tolist(), strict=True)):
        homes[plug // PLUGS_PER_HOME][f"w{band}"] += round(pu * BASE_W)
    counts = in_crowds(READY, homes.values(), MIN_HOMES)
    ready = Total(
        tally=READY.name, start=0, end=0, homes=len(homes), counts=counts, min_homes=MIN_HOMES
    )
    plan = Plan(response=response, gain=response.gain).reviewed(ready, 0)
    return plan.in_force.for_plugs(plan.line)


class RelayFleet:
    period_s = STEP_S

    def __init__(self, case: RelayCase) -> None:
        self._case = case
        self._random = np.random.default_rng([case.seed, 1])
        sizes = self._random.uniform(0.5, 1.5, case.loads)
        self.size_pu: Floats = case.fleet_share * sizes / sizes.sum()
        priorities = self._random.integers(0, 101, case.loads).tolist()
        self.bands = np.array([band_of(priority) for priority in priorities])
        settings = _broadcast(case, self.bands, self.size_pu)
        tunings = {priority: settings.tuning(priority) for priority in set(priorities)}
        draws = self._random.integers(0, 1 << 12, case.loads)
        self.line_order = np.lexsort((draws, self.bands))
        self.plugs = (FirmwarePlugs if case.firmware else PlugArrays)(
            [tunings[priority] for priority in priorities],
            draws,
            min(case.neighbours, case.loads // 2),
        )
        self.homes = Homes(case.loads, case.message_loss, case.seed)
        spread = np.random.default_rng([case.seed, 4]).uniform(-1, 1, case.loads)
        self._offset_hz = case.meter_offset_hz * spread
        self.open: Mask = np.zeros(case.loads, dtype=bool)
        self.operations = np.zeros(case.loads, dtype=int)

    def read(self, frequency_hz: float) -> float:
        loads = self._case.loads
        seen_hz = frequency_hz + self._offset_hz + self._random.normal(0, _NOISE_HZ, loads)
        period_us = _PERIOD_STEP_US * np.round(1e6 / seen_hz / _PERIOD_STEP_US)
        delivered = self._random.random(loads) >= self._case.message_loss
        now_open = self.plugs.read(np.round(1e9 / period_us).astype(np.int64), delivered)
        self.plugs.hear_means(self.homes.carry(self.plugs.told))
        self.operations += now_open != self.open
        self.open = now_open
        return float(self.size_pu[now_open].sum())


@dataclass(frozen=True, eq=False)
class RelayRun:
    series: Series
    fleet: RelayFleet

    @property
    def shed_share_by_band(self) -> Floats:
        fleet = self.fleet
        shed_pu = np.bincount(fleet.bands, fleet.size_pu * fleet.open, BANDS)
        return shed_pu / np.maximum(np.bincount(fleet.bands, fleet.size_pu, BANDS), 1e-12)

    def figures(self) -> dict[str, float]:
        """Out of order is what a central dispatcher, shedding as much, would have left on."""
        fleet = self.fleet
        size_pu, is_open = fleet.size_pu[fleet.line_order], fleet.open[fleet.line_order]
        shed_pu = size_pu[is_open].sum()
        beyond = np.cumsum(size_pu) > shed_pu + 1e-12
        share = size_pu[is_open & beyond].sum() / max(shed_pu, 1e-12)
        return {**self.series.figures(), "out_of_order_share": round(float(share), 4)}


def run_relays(case: RelayCase, on_progress: Callable[[float], None] = lambda _: None) -> RelayRun:
    fleet = RelayFleet(case)
    series = play(fleet, case.relay_delay_s, None, on_progress, case.inertia_error)
    return RelayRun(series, fleet)
