"""What a machine has done since it started, and whether that amounts to a cycle."""

import math
from dataclasses import dataclass, field

# Draws closer together than this are one burst: a drum rests a minute or two between turns.
BURST_GAP_S = 150.0
# A burst that reaches any of these is work. Anti-crease tumbling stays under all three.
WORK_DRAWING_S = 120.0
WORK_SPAN_S = 240.0
WORK_WH = 15.0
# One or two light bursts soon after the work are the last draining. More are anti-crease.
MAX_DRAININGS = 2
DRAINING_WITHIN_S = 600.0
# Brief turns after long rests, kept up for this long at the end, are anti-crease too.
BRIEF_TURN_S = 35.0
LONG_REST_S = 40.0
ANTI_CREASE_S = 1_200.0
HEATING_W = 1_000.0
# A load that stays this low and hardly ever stops is a compressor or a pump, not a programme.
STEADY_MOTOR_W = 300.0
STEADY_MOTOR_TURNS = 12
MIN_CYCLE_S = 300.0
MIN_CYCLE_WH = 20.0


@dataclass(frozen=True)
class Cycle:
    """`duration_s` and the minutes of `minute_w` leave out `held_s`, when the relay was open."""

    start_s: float
    duration_s: float
    energy_wh: float
    minute_w: tuple[float, ...]
    held_s: float = 0.0


@dataclass
class Programme:
    """Apart from `start_s`, times here are ages: seconds of the machine's own clock."""

    start_s: float
    age_s: float = 0.0
    held_s: float = 0.0
    energy_wh: float = 0.0
    minute_wh: list[float] = field(default_factory=list)
    drew_until_s: float = 0.0
    worked_until_s: float = 0.0
    worked_wh: float = 0.0
    drained_until_s: float = 0.0
    drained_wh: float = 0.0
    burst_from_s: float = 0.0
    burst_drawing_s: float = 0.0
    burst_wh: float = 0.0
    light_bursts: int = 0
    heating_s: float = 0.0
    heated_until_s: float = 0.0
    turns: int = 0
    turns_since_heating: int = 0
    turn_from_s: float = 0.0
    turn_after_long_rest: bool = False
    busy_until_s: float = 0.0
    busy_wh: float = 0.0

    @property
    def has_worked(self) -> bool:
        return self.worked_until_s > 0

    @property
    def quiet_s(self) -> float:
        return self.age_s - self.drew_until_s

    @property
    def resting_s(self) -> float:
        return self.age_s - self.worked_until_s

    @property
    def only_tumbles(self) -> bool:
        return self.busy_until_s > 0 and self.worked_until_s - self.busy_until_s > ANTI_CREASE_S

    @property
    def looks_complete(self) -> bool:
        """A washer has rinsed long after its heating, or a dryer has gone on to anti-crease."""
        rinsed = self.turns_since_heating >= 20 and self.busy_until_s - self.heated_until_s > 900
        dried = self.heating_s > 1200 and (self.light_bursts > MAX_DRAININGS or self.only_tumbles)
        return self.busy_until_s > 1800 and self.heating_s > 0 and (rinsed or dried)

    def rest(self, seconds: float, watts: float) -> None:
        while seconds > 0:
            minute = int(self.age_s // 60)
            step_s = min(seconds, (minute + 1) * 60 - self.age_s)
            if minute == len(self.minute_wh):
                self.minute_wh.append(0.0)
            self.minute_wh[minute] += watts * step_s / 3600
            self.energy_wh += watts * step_s / 3600
            self.age_s = min(self.age_s + step_s, (minute + 1) * 60.0)
            seconds -= step_s

    def draw(self, seconds: float, watts: float) -> None:
        if self.quiet_s > BURST_GAP_S:
            self.burst_from_s, self.burst_drawing_s, self.burst_wh = self.age_s, 0.0, 0.0
            self.light_bursts += 1
        if self.quiet_s > 0:
            self.turn_from_s, self.turn_after_long_rest = self.age_s, self.quiet_s > LONG_REST_S
            self.turns += 1
            self.turns_since_heating += not self.turn_after_long_rest
        self.rest(seconds, watts)
        self.drew_until_s = self.age_s
        self.burst_drawing_s += seconds
        self.burst_wh += watts * seconds / 3600
        if watts > HEATING_W:
            self.heating_s += seconds
            self.heated_until_s, self.turns_since_heating = self.age_s, 0
        if (
            self.burst_drawing_s > WORK_DRAWING_S
            or self.burst_wh > WORK_WH
            or self.age_s - self.burst_from_s > WORK_SPAN_S
        ):
            self.worked_until_s, self.worked_wh, self.light_bursts = self.age_s, self.energy_wh, 0
            if not self.turn_after_long_rest or self.age_s - self.turn_from_s > BRIEF_TURN_S:
                self.busy_until_s, self.busy_wh = self.age_s, self.energy_wh
        elif self.has_worked and self.burst_from_s - self.worked_until_s < DRAINING_WITHIN_S:
            self.drained_until_s, self.drained_wh = self.age_s, self.energy_wh

    def cycle(self) -> Cycle | None:
        """The cycle, were it to end here; None if it is too slight to be one."""
        duration_s, energy_wh = self.worked_until_s, self.worked_wh
        if self.only_tumbles:
            duration_s, energy_wh = self.busy_until_s, self.busy_wh
        elif self.light_bursts <= MAX_DRAININGS and self.drained_until_s > duration_s:
            duration_s, energy_wh = self.drained_until_s, self.drained_wh
        if duration_s < MIN_CYCLE_S or energy_wh < MIN_CYCLE_WH:
            return None
        minute_wh = self.minute_wh[: math.ceil(duration_s / 60) - 1]
        minute_wh.append(max(energy_wh - sum(minute_wh), 0.0))
        minute_w = tuple(60 * wh for wh in minute_wh)
        if max(minute_w) < STEADY_MOTOR_W and self.turns < STEADY_MOTOR_TURNS:
            return None
        return Cycle(self.start_s, duration_s, energy_wh, minute_w, self.held_s)
