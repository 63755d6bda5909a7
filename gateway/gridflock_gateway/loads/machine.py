"""A washer, dishwasher or dryer: its start may be held, but a cycle is never cut once it runs."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from enum import Enum, auto
from typing import Any

from gridflock_gateway.links.plug import Level, PlugReport, Role
from gridflock_gateway.loads.choices import RUNS_CYCLES, PlugChoices
from gridflock_gateway.loads.cycles import Cycle, CycleDetector
from gridflock_gateway.loads.load import CHECKPOINT_S, Now, Premises, Wish
from gridflock_gateway.loads.plug import Plug

#: A released machine that has drawn nothing for this long has not resumed.
RESUME_S = 15 * 60
REMEMBERED_CYCLES = 5
#: Hard water or a cold inlet lengthens a programme by up to this share.
OVERRUN = 0.1
#: A plug refuses a gate while it thinks that a cycle still runs, so do not insist.
GATE_RETRY_S = 60.0
#: Drawing for the first of these is a start. With a gate standing the plug catches it, unless
#: that has not happened by the second: two readings of a plug that reports once a minute.
STARTED_S, UNCAUGHT_S = 10.0, 75.0
#: A pause may be a soak for this long, and early in a programme or in a dishwasher, for longer.
SOAK_S, LONG_SOAK_S, EARLY_S = 3600.0, 7500.0, 50 * 60.0
#: It has run unseen if its plug has counted this much meanwhile.
UNSEEN_WH = 15.0
TRIAL_DELAY_S = 240

# Until a machine's own cycles have been seen: its heater, and how long it may come on.
_HEATER_W = {"washer": 2200.0, "dishwasher": 2200.0, "dryer": 2600.0}
_HEATS_FOR_S = {"washer": 3600.0, "dishwasher": 7200.0, "dryer": 7200.0}
#: Its heating may come this much later than in the cycles that were seen.
_LATER_S = 600.0


class Event(Enum):
    #: A start is being held.
    CAUGHT = auto()
    #: A cycle has begun to run, after a hold or without one.
    STARTED = auto()
    #: It is over, and is the last of the machine's `cycles`.
    FINISHED = auto()
    #: What looked like a start came to nothing, or a cycle is over that was not seen whole.
    ABANDONED = auto()
    #: The machine did not go on after a hold. ABANDONED follows.
    FAILED_TO_RESUME = auto()


class Machine(Plug):
    """Also any appliance that is only measured and has not been named, since it may be one."""

    def __init__(self, plug_id: str, premises: Premises) -> None:
        super().__init__(plug_id, premises)
        #: The latest few, oldest first. Their `start_s` is on the monotonic clock.
        self.cycles: list[Cycle] = []
        #: A cycle has started, and is not yet known to be over. False while its start is held.
        self.running = False
        self.gate_id: int | None = None
        self.detector = CycleDetector()
        self._next_gate_at = self._longest_s = 0.0
        self._was_held = self._on_trial = False
        self._released_at: float | None = None
        self._first_reading_at: float | None = None
        #: When a programme that may still be under way began, and when it last drew power.
        self._began_at: float | None = None
        self._active_at = -math.inf
        self._drawn_s = self._seen_at = 0.0
        #: Its energy count when it was last seen, until it is seen again.
        self._unseen_from: tuple[float | None] | None = None

    def configure(self, choices: PlugChoices) -> None:
        super().configure(choices)
        if self._on_trial and not self.premises.paused:
            self.settings = replace(self.settings, role=Role.DEFERRABLE, max_delay_s=TRIAL_DELAY_S)

    def put_on_trial(self, on_trial: bool) -> None:
        """The role is lent for the trial only: the household confirms it afterwards."""
        if on_trial != self._on_trial:
            self._on_trial = on_trial
            self.configure(self.choices)

    @property
    def runs_cycles(self) -> bool:
        return self.choices.appliance in RUNS_CYCLES

    @property
    def longest_programme_s(self) -> float:
        return max(self.choices.longest_programme, self._longest_s * (1 + OVERRUN))

    @property
    def is_waiting(self) -> bool:
        """Its start is held, or was before a restart and has not been heard of since."""
        return self._was_held

    @property
    def active_at(self) -> float:
        """On the monotonic clock: when it last drew power."""
        return self._active_at

    def soak_s(self, age_s: float) -> float:
        """The longest pause after which a programme of this age may go on."""
        is_long = age_s < EARLY_S or self.choices.appliance == "dishwasher"
        return self.choices.longest_soak or (LONG_SOAK_S if is_long else SOAK_S)

    def finish_in_time(self, now: Now) -> float:
        """On the monotonic clock: the last start at which any programme of its ends in time."""
        if self.choices.finish_by is None:
            return math.inf
        return self.deadline.earliest(self.choices.finish_by, now) - self.longest_programme_s

    def latest_start(self, now: Now) -> float:
        """On the monotonic clock: when the held start, or one that came now, must run."""
        since = now.monotonic if self.report.held_since is None else self.report.held_since
        return min(since + self.settings.max_delay_s, self.finish_in_time(now))

    @property
    def may_soak_until(self) -> float | None:
        """On the monotonic clock: until then a draw may be the same programme going on."""
        if self._began_at is None:
            return None
        return self._active_at + self.soak_s(self._active_at - self._began_at)

    @property
    def is_under_way(self) -> bool:
        """With a gate standing, a first reading is no start: the plug is about to catch it."""
        return not self.held and (self.running or (self.detector.running and not self.gate_id))

    def was_missed(self, now: float) -> bool:
        """Its plug has just refused a gate, so it runs, although no reading may show that yet."""
        spent = self.gate_id is not None and self.gate_id == self.report.spent_gate_id
        return not self.held and (now < self._next_gate_at or spent)

    @property
    def may_be_held(self) -> bool:
        return self.held or not (
            self.is_under_way or (self._began_at is not None and not self._on_trial)
        )

    @property
    def peak_ahead_w(self) -> float:
        """The most that it will still draw in this cycle, or in the next if none is under way."""
        age_s = (self.detector.age_s or 0.0) if self.is_under_way else 0.0
        appliance, rated_w = self.choices.appliance, self.choices.limit.power
        if appliance not in RUNS_CYCLES:
            return 0.0
        if self.cycles:
            minute = max(int((age_s - _LATER_S) // 60), 0)
            seen_w = max(max(cycle.minute_w[minute:], default=0.0) for cycle in self.cycles)
            return rated_w if rated_w and not minute else seen_w
        return (rated_w or _HEATER_W[appliance]) if age_s < _HEATS_FOR_S[appliance] else 0.0

    def take(self, report: PlugReport) -> Iterator[Event]:
        self._time_draw(report.at)
        if self.report.online and not report.online:
            self._unseen_from = (self.report.energy_wh,)
        self.report = report
        if self._unseen_from and report.online and report.power_w is not None:
            (before_wh,), now_wh, self._unseen_from = self._unseen_from, report.energy_wh, None
            if before_wh is None or now_wh is None or abs(now_wh - before_wh) >= UNSEEN_WH:
                self._begin(report.at)
        if self.held:
            self._began_at, self._drawn_s = None, 0.0
            if not self._was_held:
                # The seconds that it ran before it was caught are no cycle of their own.
                yield from self._ended(self.detector.pause(report.at))
                self._was_held, self.running, self._released_at = True, False, None
                yield Event.CAUGHT
            return
        if report.relay_closed is False:
            yield from self._ended(self.detector.pause(report.at))
            return
        if report.relay_closed is None:
            return
        self.detector.resume(report.at)
        if self._first_reading_at is None and report.power_w is not None:
            # An appliance that is drawing at the first look began at some unknown time.
            idle = self._was_held or report.power_w < self.settings.start_threshold_w
            self._first_reading_at = -math.inf if idle else report.at
        if self._was_held:
            self._was_held, self.running, self._released_at = False, True, report.at
            self._begin(report.at)
            yield Event.STARTED
        power_w = report.power_w if report.online else None
        if power_w is None or power_w >= self.settings.start_threshold_w:
            self._released_at = None
        yield from self._ended(self.detector.add(report.at, power_w))

    def _begin(self, now: float) -> None:
        self._began_at = self._active_at = now
        self.changed |= self.runs_cycles

    def _time_draw(self, now: float) -> None:
        """Its last reading has stood until now."""
        passed_s, self._seen_at = now - self._seen_at, max(now, self._seen_at)
        if self.drawing and passed_s > 0:
            self._active_at, self._drawn_s = now, self._drawn_s + passed_s
            if self._began_at is None and self._drawn_s > (
                UNCAUGHT_S if self.gate_id else STARTED_S
            ):
                self._begin(now)
        elif now >= (self.may_soak_until or self._active_at + 600):
            self.changed |= self._began_at is not None and self.runs_cycles
            self._began_at, self._drawn_s = None, 0.0

    def tick(self, now: float) -> Iterator[Event]:
        self._time_draw(now)
        if self._was_held or not (self.running or self.detector.running):
            return
        if self._released_at is not None:
            if now - self._released_at >= RESUME_S and self.report.relay_closed:
                self.detector.finish()
                self._released_at, self._began_at, self.running = None, None, False
                yield Event.FAILED_TO_RESUME
                yield Event.ABANDONED
            return
        yield from self._ended(self.detector.tick(now))
        if self.running and not self.detector.running:
            self.running = False
            yield Event.ABANDONED
        elif not self.running and self.is_under_way:
            self.running = True
            yield Event.STARTED

    def _ended(self, cycle: Cycle | None) -> Iterator[Event]:
        if cycle is None:
            return
        self.running = False
        if self._first_reading_at is not None and cycle.start_s <= self._first_reading_at:
            yield Event.ABANDONED
        else:
            self.cycles = [*self.cycles, cycle][-REMEMBERED_CYCLES:]
            self._longest_s = max(self._longest_s, cycle.duration_s)
            yield Event.FINISHED

    def _keep_bounds(self, now: Now, elapsed_s: float) -> None:
        if self.role != Role.DEFERRABLE:
            return
        self.latest_on = self.latest_start(now)
        self.slack_s = self.latest_on - now.monotonic
        if self.slack_s <= 0 and self.may_be_held:
            in_time = self.finish_in_time(now) <= now.monotonic
            reason = (
                "starting, to finish in time" if in_time else "it has waited as long as you allow"
            )
            self.bound = Wish(self.id, Level.HOUSEHOLD, True, math.inf, reason)

    @property
    def protected(self) -> bool:
        return False

    def follow(self, winner: Wish | None, now: Now) -> None:
        """Chooses the gate that should stand."""
        self.winner, spent_id = winner, self.report.spent_gate_id
        if winner is None or winner.on or not self.may_be_held:
            self.gate_id = None
        elif self.held:
            # Any other id would release the start.
            self.gate_id = spent_id or self.gate_id
        elif self.gate_id is not None and self.gate_id == spent_id:
            self.gate_id, self._next_gate_at = None, now.monotonic + GATE_RETRY_S
        elif self.gate_id is None and now.monotonic >= self._next_gate_at and not self._unseen_from:
            self.gate_id = self.premises.random.randrange(1, 2**32 - 1)

    def save(self, now: Now) -> dict[str, Any]:
        if not self.runs_cycles:
            return super().save(now)
        (energy_wh,) = self._unseen_from or (self.report.energy_wh,)
        times = self._began_at, self._active_at
        return super().save(now) | {
            "gate_id": self.gate_id,
            "cycles": [
                [c.duration_s, c.energy_wh, [round(w) for w in c.minute_w]] for c in self.cycles
            ],
            "held": self._was_held,
            "longest_s": self._longest_s,
            "energy_wh": energy_wh and energy_wh // 5 * 5,
            "programme": [round(now.wall - now.monotonic + t) for t in times if t is not None]
            if self._began_at is not None
            else None,
        }

    def restore(self, saved: Mapping[str, Any], now: Now) -> None:
        super().restore(saved, now)
        self.gate_id, self._was_held = saved.get("gate_id"), saved.get("held", False)
        self.cycles = [Cycle(0.0, s, wh, tuple(w)) for s, wh, w in saved.get("cycles", ())]
        self._longest_s = max([saved.get("longest_s", 0.0), *(c.duration_s for c in self.cycles)])
        self._unseen_from, self._seen_at = (saved.get("energy_wh"),), now.monotonic
        if programme := saved.get("programme"):
            began, active = programme
            self._active_at = now.monotonic - max(now.wall - active - CHECKPOINT_S, 0.0)
            self._began_at = self._active_at - (active - began)
