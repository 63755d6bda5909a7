"""An interruptible load as a randomised chain, with strict bounds on its service.

After Chen, Bušić and Meyn, "Estimation and Control of Quality of Service in Demand Dispatch".
"""

import math
from collections import deque
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property

from gridflock_gateway.loads.switching import Allowance, Cause, Decision, Wear
from gridflock_protocol.regulation.chain import (
    DISCOUNT,
    HORIZON_STEPS,
    STEP_S,
    STEPS_PER_DAY,
    Chain,
    daily_chain,
    probability,
)

#: Two switches a day, over the horizon.
USUAL_SWITCHES = 2 * HORIZON_STEPS / STEPS_PER_DAY


class Measure(StrEnum):
    """How the past is summed: the paper's equations 10 and 9."""

    DISCOUNTED = "discounted"
    WINDOW = "window"


@dataclass(frozen=True)
class PumpTerms:
    hours_per_day: float = 12.0
    #: How far run time may be ahead of its due or behind it, in steps.
    bound_steps: float = 72.0
    #: The share by which switching may exceed the usual. The bound on run time comes first.
    cycling_tolerance: float = 0.2
    measure: Measure = Measure.DISCOUNTED
    #: The tilt that a load adds against a run time that is off by the whole bound. The paper has 0.
    lean: float = 4.0
    wear: Wear = field(default_factory=Wear)

    def __post_init__(self) -> None:
        if self.bound_steps < least_bound_steps(self.wear):
            raise ValueError("the bound on run time leaves no room for the minimum times")

    @cached_property
    def chain(self) -> Chain:
        return daily_chain(self.hours_per_day)

    @property
    def most_switches(self) -> float:
        return USUAL_SWITCHES * (1 + self.cycling_tolerance)

    def least_steps(self, on: bool) -> int:
        return _steps(self.wear.min_on_s if on else self.wear.min_off_s)

    def usual_past(self, phase: int) -> tuple[bool, int, float]:
        """State, age and run time of a load that has run like clockwork, `phase` steps into its
        day. Under tight bounds the run time is scaled to fit."""
        chain = self.chain
        on_steps = round(chain.on.mean_steps)
        on = phase < on_steps
        age = phase + 1 if on else phase + 1 - on_steps
        progress = 2 * age / (on_steps if on else STEPS_PER_DAY - on_steps) - 1
        room = self.bound_steps - least_bound_steps(self.wear)
        return on, age, (progress if on else -progress) * min(chain.swing_steps, room)


def _steps(seconds: float) -> int:
    return max(math.ceil(seconds / STEP_S), 1)


def least_bound_steps(wear: Wear) -> int:
    return _steps(max(wear.min_on_s, wear.min_off_s)) + 1


class Pump:
    """Each step, `decide` says what to do and `record` is told what was really done."""

    def __init__(self, terms: PumpTerms, phase: int) -> None:
        self.terms = terms
        self.allowance = Allowance(terms.wear)
        #: `run_steps` is run time over its due (equation 12); `switches` is equation 25.
        self.on, self.age, self.run_steps = terms.usual_past(phase)
        self.switches = USUAL_SWITCHES
        #: For the moving window: its states, oldest first, after the one that has just left it.
        self.past: deque[bool] = deque(maxlen=HORIZON_STEPS + 1)
        if terms.measure is Measure.WINDOW:
            on_steps = round(terms.chain.on.mean_steps)
            steps = range(phase - HORIZON_STEPS, phase + 1)
            self.past.extend(step % STEPS_PER_DAY < on_steps for step in steps)
            self.run_steps = 0.0

    def _carried(self) -> tuple[float, float]:
        """Run time and switches after one more step in which the load is off and stays so."""
        if self.terms.measure is Measure.WINDOW:
            return self.run_steps - self.past[1], self.switches - (self.past[0] != self.past[1])
        return self.run_steps * DISCOUNT - self.terms.chain.duty, self.switches * DISCOUNT

    def _wants_to_switch(self, tilt: float, draw: float) -> bool:
        terms, chain = self.terms, self.terms.chain
        sign = 1.0 if self.on else -1.0
        # A window of whole days has no daily swing. A discounted sum is ahead at the end of every
        # run, and only what exceeds that is a surplus.
        usual = 0.0 if terms.measure is Measure.WINDOW else chain.swing_steps
        surplus = sign * self.run_steps - usual
        spell = chain.on if self.on else chain.off
        lean = surplus * (terms.lean / terms.bound_steps)
        return draw < probability(spell.log_odds(self.age) + lean - sign * tilt)

    def decide(self, tilt: float, draw: float) -> Decision:
        """`draw` is uniform on [0, 1). With a tilt of 0 this is normal operation."""
        terms, on = self.terms, self.on
        if self.age < terms.least_steps(on):
            return Decision(on, Cause.MINIMUM_TIME)
        if_off, switches = self._carried()

        def overruns(state: bool, steps: int) -> bool:
            return (if_off + steps if state else steps - 1 - if_off) > terms.bound_steps

        if overruns(on, 1):
            return Decision(not on, Cause.BOUND)
        if not self._wants_to_switch(tilt, draw):
            return Decision(on, Cause.FLEET if tilt else Cause.ROUTINE)
        if overruns(not on, terms.least_steps(not on)):
            return Decision(on, Cause.BOUND)
        if switches + 1 > terms.most_switches or not self.allowance.has_spare:
            return Decision(on, Cause.WEAR)
        return Decision(not on, Cause.FLEET if tilt else Cause.ROUTINE)

    @property
    def may_switch(self) -> bool:
        """Whether its bounds leave the next step open both ways."""
        return self.decide(0.0, draw=-1.0).cause is Cause.ROUTINE

    def record(self, on: bool) -> None:
        switched = on != self.on
        if_off, switches = self._carried()
        self.run_steps, self.switches = if_off + on, switches + switched
        self.on, self.age = on, 1 if switched else self.age + 1
        if switched:
            self.allowance.spend()
        self.allowance.earn(STEP_S)
        if self.terms.measure is Measure.WINDOW:
            self.past.append(on)
