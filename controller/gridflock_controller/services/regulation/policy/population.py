"""A population of heaters as clusters: its baseline, and the capacity that it can safely offer.

Sections III-C, VI-D and VI-E of "Scalable and Anonymous Modeling of Large Populations of Flexible
Appliances".
"""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from gridflock_runtime.arrays import Floats

#: The paper's 97% quantile of the time for which PJM's signal keeps its sign.
HOLD_S = 19 * 60.0
#: The narrowest band that a heater is made to cycle in, as a share of its own.
NARROWEST_SHARE = 0.25
#: A step is held if the error is under this share of it, for all but this share of the time.
STEP_TOLERANCE = 0.05
_LEVELS = {"power_w": 3, "loss_w_per_c": 4, "setpoint_c": 4, "width_c": 2}
_BINS = 40


@dataclass(frozen=True)
class Heaters:
    """An entry for each heater, or for each cluster of `count` heaters."""

    count: Floats
    power_w: Floats
    loss_w_per_c: Floats
    heat_capacity_j_per_c: Floats
    setpoint_c: Floats
    width_c: Floats

    @property
    def low_c(self) -> Floats:
        return self.setpoint_c - self.width_c / 2

    @property
    def high_c(self) -> Floats:
        return self.setpoint_c + self.width_c / 2

    @property
    def time_constant_s(self) -> Floats:
        return self.heat_capacity_j_per_c / self.loss_w_per_c

    @property
    def lift_c(self) -> Floats:
        """How far above the outdoor temperature each can hold its room."""
        return self.power_w / self.loss_w_per_c

    def clustered(self) -> "Heaters":
        """At most 96 clusters, each with the means of its members."""
        index = np.zeros(len(self.count), dtype=np.intp)
        for name, levels in _LEVELS.items():
            values = getattr(self, name)
            edges = np.linspace(values.min(), values.max(), levels + 1)[1:-1]
            index = index * levels + np.digitize(values, edges)
        count = np.bincount(index, self.count).astype(np.float64)
        used = count > 0
        means = (
            np.bincount(index, self.count * getattr(self, field.name))[used] / count[used]
            for field in fields(self)[1:]
        )
        return Heaters(count[used], *means)


def _duty(heaters: Heaters, outdoor_c: float, low_c: Floats, high_c: Floats) -> Floats:
    """The share of the time on, when cycling between two temperatures: equations 51 to 53."""
    hottest_c = outdoor_c + heaters.lift_c
    cycles = (hottest_c > high_c) & (outdoor_c < low_c)
    with np.errstate(divide="ignore", invalid="ignore"):
        on = np.log((hottest_c - low_c) / (hottest_c - high_c))
        off = np.log((high_c - outdoor_c) / (low_c - outdoor_c))
        return np.where(cycles, on / (on + off), outdoor_c < low_c)


def _load_w(heaters: Heaters, outdoor_c: float, low_c: Floats, high_c: Floats) -> float:
    return float(heaters.count * heaters.power_w @ _duty(heaters, outdoor_c, low_c, high_c))


def baseline_w(heaters: Heaters, outdoor_c: float) -> float:
    """Equation 50."""
    return _load_w(heaters, outdoor_c, heaters.low_c, heaters.high_c)


def stationary_capacity_w(heaters: Heaters, outdoor_c: float) -> float:
    """What can be held for ever, by cycling at the top or the bottom of each band: equation 58."""
    narrowest_c = NARROWEST_SHARE * heaters.width_c
    most_w = _load_w(heaters, outdoor_c, heaters.high_c - narrowest_c, heaters.high_c)
    least_w = _load_w(heaters, outdoor_c, heaters.low_c, heaters.low_c + narrowest_c)
    usual_w = baseline_w(heaters, outdoor_c)
    return max(min(most_w - usual_w, usual_w - least_w), 0.0)


class ClusterModel:
    """The expected share of each cluster in each temperature bin, on and off: equations 23 to 26.

    A heater moves to the next bin with the probability that gives its mean rate, and switches by
    itself when it leaves the band.
    """

    def __init__(self, clusters: Heaters, outdoor_c: float) -> None:
        bin_c = (clusters.width_c / _BINS)[:, None]
        above_c = clusters.low_c[:, None] + bin_c * (np.arange(_BINS) + 0.5) - outdoor_c
        per_s = 1 / (clusters.time_constant_s[:, None] * bin_c)
        rising = np.maximum(clusters.lift_c[:, None] - above_c, 0.0) * per_s
        falling = np.maximum(above_c, 0.0) * per_s
        self.step_s = min(10.0, 1 / max(rising.max(), falling.max()))
        self._rising, self._falling = rising * self.step_s, falling * self.step_s
        self.usual_duty = _duty(clusters, outdoor_c, clusters.low_c, clusters.high_c)
        self.on = np.repeat(self.usual_duty[:, None] / _BINS, _BINS, axis=1)
        self.off = 1 / _BINS - self.on

    @property
    def duty(self) -> Floats:
        return np.asarray(self.on.sum(axis=1))

    def advance(self) -> None:
        up, down = self.on * self._rising, self.off * self._falling
        self.on -= up
        self.on[:, 1:] += up[:, :-1]
        self.on[:, 0] += down[:, 0]
        self.off -= down
        self.off[:, :-1] += down[:, 1:]
        self.off[:, -1] += up[:, -1]

    def steer(self, duty: Floats) -> None:
        """Switch the coldest on, or the warmest off, as far as the narrowest band allows."""
        lacking = (duty - self.duty)[:, None]
        reach = round(_BINS * (1 - NARROWEST_SHARE))
        for source, sink, wanted in (
            (self.off[:, :reach], self.on[:, :reach], lacking),
            (self.on[:, ::-1][:, :reach], self.off[:, ::-1][:, :reach], -lacking),
        ):
            moved = np.clip(wanted - (np.cumsum(source, axis=1) - source), 0.0, source)
            source -= moved
            sink += moved


def step_capacity_w(clusters: Heaters, outdoor_c: float, hold_s: float = HOLD_S) -> float:
    """The sum of the largest steps, up and down, that each cluster can hold: equation 59."""

    def holds(step: Floats) -> NDArray[np.bool_]:
        model = ClusterModel(clusters, outdoor_c)
        goal = model.usual_duty + step
        misses = []
        for _ in range(max(round(hold_s / model.step_s), 1)):
            model.steer(goal)
            misses.append(np.abs(model.duty - goal) > STEP_TOLERANCE * np.abs(step))
            model.advance()
        return np.asarray(np.mean(misses, axis=0) <= STEP_TOLERANCE)

    low, high = np.zeros(len(clusters.count)), np.ones(len(clusters.count))
    for _ in range(10):
        middle = (low + high) / 2
        held = holds(middle) & holds(-middle)
        low, high = np.where(held, middle, low), np.where(held, high, middle)
    return float(clusters.count * clusters.power_w @ low)


def hold_time_s(times_s: Floats, signal: Floats) -> float | None:
    """The 97% quantile of the time between a signal's changes of sign; None if it has too few."""
    crossings_s = times_s[1:][(signal[1:] > 0) != (signal[:-1] > 0)]
    return float(np.quantile(np.diff(crossings_s), 0.97)) if len(crossings_s) > 2 else None
