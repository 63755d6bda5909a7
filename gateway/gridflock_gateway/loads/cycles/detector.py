"""Follows one plug's readings: is a cycle running, and which cycle has just ended?"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from gridflock_gateway.loads.cycles.programme import (
    BURST_GAP_S,
    LONG_REST_S,
    MAX_DRAININGS,
    Cycle,
    Programme,
)
from gridflock_gateway.loads.cycles.spikes import SpikeFilter

MIN_DRAWING_W = 30.0
ABOVE_STANDBY_W = 25.0
MAX_STANDBY_W = 30.0
STANDBY_AVERAGE_S = 600.0
LONGEST_SOAK_S = 1_800.0
FALSE_START_S = 600.0
LONGEST_CYCLE_S = 12 * 3600.0
# A complete wash, this long a rest and then fresh heating make two loads, not one with a soak.
RELOADING_S = 600.0
FRESH_HEATING_S = 120.0
FRESH_HEATING_WITHIN_S = 1_200.0
# A silent plug's last reading stands until no steady phase of a cycle could explain the silence.
LONGEST_STEADY_S = 4 * 3600.0
LARGEST_STEADY_WH = 4_000.0
LONGEST_UNAVAILABLE_S = 600.0
# A plug that has repeated a reading this often in a cycle reports by the clock, so when it is
# silent for longer than a soak and comes back with another reading, it was out of reach.
REPEATS_OF_A_CLOCKED_PLUG = 30


@dataclass
class CycleDetector:
    """Give it every reading with `add`, and call `tick` now and then while there is none.

    Both return a cycle once it is sure to be over, which is up to half an hour after its end.
    Times are seconds on any one clock; a step backwards counts as no time.
    """

    _spikes: SpikeFilter = field(default_factory=SpikeFilter)
    _time_s: float | None = None
    _watts: float = 0.0
    _trusted_until_s: float = 0.0
    _repeats: int = 0
    _standby_w: float | None = None
    _paused_at_s: float | None = None
    _tumbling_left_s: float = 0.0
    _programme: Programme | None = None
    _next_load: Programme | None = None
    _before_next_load: Cycle | None = None

    @property
    def running(self) -> bool:
        """True from a cycle's first draw, through every pause, until it is sure to be over."""
        programme = self._programme
        return programme is not None and (programme.has_worked or self._tumbling_left_s <= 0)

    @property
    def drawing(self) -> bool:
        """Whether the machine draws more than its standby power at this moment."""
        return self._watts > max(MIN_DRAWING_W, (self._standby_w or 0.0) + ABOVE_STANDBY_W)

    @property
    def age_s(self) -> float | None:
        """How long the cycle had run at the last reading, not counting time on hold."""
        return self._programme.age_s if self._programme and self.running else None

    def add(self, time_s: float, watts: float | None) -> Cycle | None:
        """None or NaN says that the plug is unavailable."""
        if self._paused_at_s is not None:
            return None
        watts = math.nan if watts is None else watts
        return self._accept(self._spikes.add(time_s, 0.0 if watts < 0 else watts))

    def tick(self, time_s: float) -> Cycle | None:
        if self._paused_at_s is not None:
            return None
        finished = self._accept(self._spikes.tick(time_s))
        # Drawn energy is booked only when a reading shows that the plug was alive meanwhile.
        if self._spikes.suspect_s is None and (not self.drawing or time_s > self._trusted_until_s):
            finished = self._advance(time_s) or finished
        return finished

    def pause(self, time_s: float) -> Cycle | None:
        """The relay has opened: the cycle's clock stops, and readings are ignored."""
        if self._paused_at_s is not None:
            return None
        # A jump that made the gateway open the relay will get no second reading to confirm it.
        finished = self._accept(self._spikes.tick(math.inf))
        finished = self._advance(time_s) or finished
        self._paused_at_s, self._watts = time_s, 0.0
        return finished

    def resume(self, time_s: float) -> None:
        if self._paused_at_s is None:
            return
        for programme in filter(None, (self._programme, self._next_load)):
            programme.held_s += max(time_s - self._paused_at_s, 0.0)
        self._paused_at_s, self._time_s = None, time_s

    def finish(self) -> Cycle | None:
        """Ends the cycle now, because the recording ends or the household says so."""
        cycle = self._programme.cycle() if self._programme else None
        self._programme = self._next_load = self._before_next_load = None
        self._watts, self._repeats = 0.0, 0
        return cycle

    def _accept(self, readings: list[tuple[float, float]]) -> Cycle | None:
        finished = None
        for time_s, watts in readings:
            clocked = self._repeats >= REPEATS_OF_A_CLOCKED_PLUG
            if clocked and self._time_s is not None and abs(watts - self._watts) > self._watts / 2:
                self._trusted_until_s = min(self._trusted_until_s, self._time_s + LONGEST_SOAK_S)
            self._repeats += self.drawing and watts == self._watts
            finished = self._advance(time_s) or finished
            if math.isnan(watts):
                self._trusted_until_s = min(self._trusted_until_s, time_s + LONGEST_UNAVAILABLE_S)
                continue
            self._watts = watts
            steady_s = min(LONGEST_STEADY_S, LARGEST_STEADY_WH * 3600 / max(watts, 1.0))
            self._trusted_until_s = time_s + steady_s
            if self._standby_w is None and watts <= MAX_STANDBY_W:
                self._standby_w = watts
            if self.drawing:
                self._note_draw(time_s)
        return finished

    def _note_draw(self, time_s: float) -> None:
        programme = self._programme
        if programme is None:
            self._programme = Programme(time_s)
            return
        rested = programme.quiet_s > BURST_GAP_S and programme.resting_s > RELOADING_S
        tumbled = programme.quiet_s > LONG_REST_S and programme.only_tumbles
        under_way = self._next_load and self._next_load.busy_until_s > 0
        if (rested or tumbled) and programme.looks_complete and not under_way:
            self._next_load, self._before_next_load = Programme(time_s), programme.cycle()

    def _advance(self, time_s: float) -> Cycle | None:
        seconds = 0.0 if self._time_s is None else time_s - self._time_s
        self._time_s = time_s
        if seconds <= 0:
            return None
        if self.drawing and time_s > self._trusted_until_s:
            self._watts = self._standby_w or 0.0
        if self._programme and self.drawing:
            return self._draw(self._programme, seconds)
        self._tumbling_left_s = max(self._tumbling_left_s - seconds, 0.0)
        if self._programme:
            return self._rest(self._programme, seconds)
        if self._standby_w is not None:
            weight = min(seconds / STANDBY_AVERAGE_S, 1.0)
            self._standby_w += weight * (min(self._watts, MAX_STANDBY_W) - self._standby_w)
        return None

    def _draw(self, programme: Programme, seconds: float) -> Cycle | None:
        programme.draw(seconds, self._watts)
        if programme.has_worked:
            self._tumbling_left_s = 0.0
        if self._next_load:
            self._next_load.draw(seconds, self._watts)
            if self._next_load.heating_s > FRESH_HEATING_S:
                finished, self._programme = self._before_next_load, self._next_load
                self._next_load = self._before_next_load = None
                return finished
            if self._next_load.age_s > FRESH_HEATING_WITHIN_S and not self._next_load.heating_s:
                self._next_load = self._before_next_load = None
        return self.finish() if programme.age_s > LONGEST_CYCLE_S else None

    def _rest(self, programme: Programme, seconds: float) -> Cycle | None:
        quiet_s = programme.quiet_s + seconds
        for each in filter(None, (programme, self._next_load)):
            each.rest(min(seconds, LONGEST_SOAK_S + 1), self._watts)
        if quiet_s <= BURST_GAP_S:
            return None
        if programme.has_worked:
            over, tumbling = programme.resting_s > LONGEST_SOAK_S, programme.light_bursts > 0
        else:
            tumbling = self._tumbling_left_s > 0 or programme.light_bursts >= MAX_DRAININGS
            over = tumbling or quiet_s > FALSE_START_S
        if not over:
            return None
        self._tumbling_left_s = max(LONGEST_SOAK_S - quiet_s, 0.0) if tumbling else 0.0
        watts, finished = self._watts, self.finish()
        self._watts = watts
        return finished


def find_cycles(readings: Iterable[tuple[float, float]]) -> list[Cycle]:
    """The cycles in a whole recording of (seconds, watts), in order of time."""
    detector = CycleDetector()
    cycles = [cycle for time_s, watts in readings if (cycle := detector.add(time_s, watts))]
    return [*cycles, last] if (last := detector.finish()) else cycles
