"""An appliance on an emulated socket."""

from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import accumulate, pairwise

from gridflock_runtime.clock import Clock


@dataclass
class _Cycle:
    at: float
    seconds: list[float]
    watts: list[float]
    #: Used by each of `seconds`.
    joules: list[float]
    played_s: float = 0.0

    @property
    def step(self) -> int:
        return bisect_right(self.seconds, self.played_s) - 1

    @property
    def used_j(self) -> float:
        step = self.step
        return self.joules[step] + self.watts[step] * (self.played_s - self.seconds[step])


class Appliance:
    """Plays power recordings one after another, and stands still while it has no power.

    Between cycles it takes `draw`: watts, or a function from `clock.monotonic()` to watts. That
    may be set at any time.
    """

    def __init__(self, clock: Clock, idle_w: float = 0.0) -> None:
        self._clock = clock
        self._draw: float | Callable[[float], float] = idle_w
        self._cycles: deque[_Cycle] = deque()
        self._now = clock.monotonic()
        self._powered = False
        self._finished = 0
        self._used_j = 0.0

    def play(
        self, seconds: Iterable[float], watts: Iterable[float], at: float | None = None
    ) -> None:
        """Queue a cycle, to begin at `at` on `clock.monotonic()`, or now.

        Each power lasts until the next time, and the last time ends the cycle.
        """
        times, powers = [float(each) for each in seconds], [float(each) for each in watts]
        steps_s = [later - earlier for earlier, later in pairwise(times)]
        if len(times) != len(powers) or not steps_s or min(steps_s) < 0:
            raise ValueError("a cycle needs two or more times, in order, and a power for each")
        joules = [0.0, *accumulate(s * w for s, w in zip(steps_s, powers, strict=False))]
        self._advance()
        begins = self._now if at is None else at
        self._cycles.append(_Cycle(begins, [each - times[0] for each in times], powers, joules))

    def supply(self, powered: bool) -> None:
        self._advance()
        self._powered = powered

    @property
    def draw(self) -> float | Callable[[float], float]:
        return self._draw

    @draw.setter
    def draw(self, watts: float | Callable[[float], float]) -> None:
        self._advance()
        self._draw = watts

    @property
    def demand_w(self) -> float:
        """What it takes, or would take if it had power."""
        return self._cycles[0].watts[self._cycles[0].step] if self.running else self._idle_w()

    @property
    def power_w(self) -> float:
        return self.demand_w if self._powered else 0.0

    @property
    def running(self) -> bool:
        """A cycle has been switched on and is not over. It may be paused."""
        self._advance()
        return bool(self._cycles) and self._cycles[0].at <= self._now

    @property
    def finished(self) -> int:
        self._advance()
        return self._finished

    @property
    def energy_wh(self) -> float:
        self._advance()
        return self._used_j / 3600

    def _idle_w(self) -> float:
        return self._draw(self._now) if callable(self._draw) else self._draw

    def _advance(self) -> None:
        now = self._clock.monotonic()
        while self._powered and self._now < now:
            if not self._cycles or self._cycles[0].at > self._now:
                until = min(now, self._cycles[0].at) if self._cycles else now
                self._used_j += self._idle_w() * (until - self._now)
                self._now = until
                continue
            cycle = self._cycles[0]
            end = self._now + cycle.seconds[-1] - cycle.played_s
            self._used_j -= cycle.used_j
            if end <= now:
                self._used_j += cycle.joules[-1]
                self._cycles.popleft()
                self._finished += 1
            else:
                cycle.played_s += now - self._now
                self._used_j += cycle.used_j
            self._now = min(end, now)
        self._now = now
