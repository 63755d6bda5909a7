"""All that the home knows of one plug, and the life of the appliance's cycles behind it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from gridflock_gateway.cycles import Cycle, CycleDetector
from gridflock_gateway.home.choices import PlugChoices
from gridflock_gateway.links.plug import Level, PlugOrder, PlugReport, PlugSettings, Role

#: A released machine that has drawn nothing for this long has not resumed.
RESUME_S = 15 * 60
#: Assumed until the appliance's own cycles have been seen.
UNKNOWN_CYCLE_S = 3 * 3600.0
REMEMBERED_CYCLES = 5


class Event(Enum):
    #: A start is being held.
    CAUGHT = auto()
    #: A cycle has begun to run, after a hold or without one.
    STARTED = auto()
    #: It is over, and is the last of the plug's `cycles`.
    FINISHED = auto()
    #: What looked like a start came to nothing, or a cycle is over that was not seen whole.
    ABANDONED = auto()
    #: The machine did not go on after a hold. ABANDONED follows.
    FAILED_TO_RESUME = auto()


@dataclass(frozen=True)
class Request:
    """A service's wish for a relay, until a time on the monotonic clock.

    For a deferrable appliance, `closed=False` holds its start: the one that is waiting, or the
    next. It never cuts a running cycle. `closed=True` overrules the lower levels.
    """

    plug_id: str
    level: Level
    closed: bool
    until: float
    #: For the household, in lower case: "waiting for the neighbourhood's peak to pass".
    reason: str


class Plug:
    def __init__(self, plug_id: str) -> None:
        self.id = plug_id
        self.choices = PlugChoices()
        #: The choices in force: with everything paused, the role here is METERED.
        self.settings = PlugSettings()
        self.report = PlugReport(plug_id, at=0.0, online=False)
        #: The latest few, oldest first. Their `start_s` is on the monotonic clock.
        self.cycles: list[Cycle] = []
        #: A cycle has started, and is not yet known to be over. False while its start is held.
        self.running = False
        #: The request that won at the last step, and the order that came of it.
        self.winner: Request | None = None
        self.order: PlugOrder | None = None
        self.gate_id: int | None = None
        self.next_gate_at = 0.0
        self.detector = CycleDetector()
        self._was_held = False
        self._released_at: float | None = None
        self._first_reading_at: float | None = None

    @property
    def name(self) -> str:
        return self.choices.name or self.id

    @property
    def role(self) -> Role:
        return self.settings.role

    @property
    def held(self) -> bool:
        return self.report.held_since is not None

    @property
    def power_w(self) -> float:
        return self.report.power_w or 0.0

    @property
    def cycle_s(self) -> float:
        """How long the next cycle may take."""
        return max((cycle.duration_s for cycle in self.cycles), default=UNKNOWN_CYCLE_S)

    def take(self, report: PlugReport) -> Iterator[Event]:
        self.report = report
        if self.held:
            if not self._was_held:
                # The seconds that it ran before it was caught are no cycle of their own.
                yield from self._ended(self.detector.pause(report.at))
                self._was_held, self.running, self._released_at = True, False, None
                yield Event.CAUGHT
            return
        if report.relay_closed is False:
            yield from self._ended(self.detector.pause(report.at))
            return
        if report.relay_closed is None or not (self._was_held or self._runs_cycles):
            return
        self.detector.resume(report.at)
        if self._first_reading_at is None and report.power_w is not None:
            # An appliance that is drawing at the first look began at some unknown time.
            idle = self._was_held or report.power_w < self.settings.start_threshold_w
            self._first_reading_at = -math.inf if idle else report.at
        if self._was_held:
            self._was_held, self.running, self._released_at = False, True, report.at
            yield Event.STARTED
        power_w = report.power_w if report.online else None
        if power_w is None or power_w >= self.settings.start_threshold_w:
            self._released_at = None
        yield from self._ended(self.detector.add(report.at, power_w))

    def tick(self, now: float) -> Iterator[Event]:
        if self._was_held or not (self.running or self.detector.running):
            return
        if self._released_at is not None:
            if now - self._released_at >= RESUME_S and self.report.relay_closed:
                self.detector.finish()
                self._released_at, self.running = None, False
                yield Event.FAILED_TO_RESUME
                yield Event.ABANDONED
            return
        yield from self._ended(self.detector.tick(now))
        if self.running and not self.detector.running:
            self.running = False
            yield Event.ABANDONED
        # With a gate standing, the plug may be about to catch this start.
        elif not self.running and self.detector.running and self.gate_id is None:
            self.running = True
            yield Event.STARTED

    @property
    def _runs_cycles(self) -> bool:
        return self.running or self.choices.role in ("metered", "deferrable")

    def _ended(self, cycle: Cycle | None) -> Iterator[Event]:
        if cycle is None:
            return
        self.running = False
        if self._first_reading_at is not None and cycle.start_s <= self._first_reading_at:
            yield Event.ABANDONED
        else:
            self.cycles = [*self.cycles, cycle][-REMEMBERED_CYCLES:]
            yield Event.FINISHED

    def save(self) -> dict[str, Any]:
        cycles = [[c.duration_s, c.energy_wh, [round(w) for w in c.minute_w]] for c in self.cycles]
        return {"gate_id": self.gate_id, "cycles": cycles, "held": self._was_held}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.gate_id, self._was_held = saved["gate_id"], saved["held"]
        self.cycles = [Cycle(0.0, s, wh, tuple(watts)) for s, wh, watts in saved["cycles"]]
