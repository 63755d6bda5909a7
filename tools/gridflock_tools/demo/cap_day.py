"""The morning that the demo plays: who starts which cycle when, and the cap. Times count from the
beginning of the scripted day."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridflock_runtime.arrays import Floats
from gridflock_tools.simulators.traces import RecordedCycle

DAY_MIN = 1440
STARTS_MIN = (5, 215)
WINDOW_MIN = (80, 200)
#: With no control, the operator expects the load to be under the cap for this share of the window.
UNDER_CAP_SHARE = 0.25


def start_shares() -> Floats:
    """The share of the day's starts in each minute: one hump."""
    first, last = STARTS_MIN
    shares = np.zeros(DAY_MIN)
    shares[first:last] = np.sin(np.linspace(0, np.pi, last - first + 2)[1:-1]) ** 1.5
    return np.asarray(shares / shares.sum())


class MinuteLoad:
    """Energy, added up by the minute."""

    def __init__(self) -> None:
        self._wh: defaultdict[int, float] = defaultdict(float)

    def add(self, began_s: float, ended_s: float, used_wh: float) -> None:
        for minute in range(int(began_s // 60), int(ended_s // 60) + 1):
            if (inside_s := min(ended_s, minute * 60 + 60) - max(began_s, minute * 60)) > 0:
                self._wh[minute] += used_wh * inside_s / (ended_s - began_s)

    def kw(self, minutes: int) -> list[float]:
        return [round(self._wh.get(minute, 0.0) * 0.06, 3) for minute in range(minutes)]


@dataclass(frozen=True)
class Start:
    at_s: float
    cycle: RecordedCycle


class CapDay:
    def __init__(
        self, cycles: Sequence[RecordedCycle], fixed_s: Sequence[float], homes: int, seed: int
    ) -> None:
        """`starts` has those at `fixed_s` first, then one drawn at random for each of `homes`."""
        random, shares = np.random.default_rng(seed), start_shares()
        drawn_s = 60 * (random.choice(DAY_MIN, homes, p=shares) + random.random(homes))
        self.starts = [
            Start(float(at_s), cycles[int(random.integers(len(cycles)))])
            for at_s in (*fixed_s, *drawn_s)
        ]
        self.uncontrolled = MinuteLoad()
        for start in self.starts:
            seconds = start.at_s + start.cycle.seconds
            used_wh = np.append(0, np.cumsum(np.diff(seconds) * start.cycle.watts[:-1])) / 3600
            edges = np.arange(seconds[0] // 60, seconds[-1] // 60 + 2) * 60
            by_minute_wh = np.diff(np.interp(edges, seconds, used_wh))
            for began_s, wh in zip(edges, by_minute_wh, strict=False):
                self.uncontrolled.add(began_s, began_s + 60, float(wh))
        rate = shares * len(self.starts) / len(cycles)
        window_kw = [np.convolve(rate, cycle.minute_kw)[slice(*WINDOW_MIN)] for cycle in cycles]
        self.cap_kw = float(f"{np.quantile(np.sum(window_kw, axis=0), UNDER_CAP_SHARE):.3g}")
