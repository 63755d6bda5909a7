"""Tells a meter's false readings from a heater that has switched on."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

# No appliance behind a plug draws this much; an American dryer comes closest, at 5.5 kW.
IMPOSSIBLE_W = 7_500.0
SUSPECT_JUMP_W = 1_000.0
# A plug that reports only changes would have reported the end of a spike by now.
CONFIRMED_AFTER_S = 15.0


@dataclass
class SpikeFilter:
    """Holds back a sudden jump until the next reading, or silence, bears it out."""

    last_w: float = 0.0
    suspect_s: float | None = None
    suspect_w: float = 0.0

    def add(self, time_s: float, watts: float) -> list[tuple[float, float]]:
        """The readings that can now be believed."""
        believed = self.tick(time_s)
        if watts > IMPOSSIBLE_W:
            return believed
        if self.suspect_s is not None and watts > (self.last_w + self.suspect_w) / 2:
            believed = self._confirm(self.suspect_s)
        self.suspect_s = None
        if watts > self.last_w + SUSPECT_JUMP_W:
            self.suspect_s, self.suspect_w = time_s, watts
        else:
            believed.append((time_s, watts))
            if not math.isnan(watts):
                self.last_w = watts
        return believed

    def tick(self, time_s: float) -> list[tuple[float, float]]:
        if self.suspect_s is None or time_s - self.suspect_s <= CONFIRMED_AFTER_S:
            return []
        return self._confirm(self.suspect_s)

    def _confirm(self, time_s: float) -> list[tuple[float, float]]:
        self.suspect_s, self.last_w = None, self.suspect_w
        return [(time_s, self.suspect_w)]


def without_spikes(readings: Iterable[tuple[float, float]]) -> Iterator[tuple[float, float]]:
    spikes = SpikeFilter()
    for time_s, watts in readings:
        yield from spikes.add(time_s, watts)
