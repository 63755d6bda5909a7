"""The routines of a load that needs hours of running: spread over the day, or by a time of it."""

import math
from typing import Any

from gridflock_gateway.loads.chain import Pump, PumpTerms, least_bound_steps
from gridflock_gateway.loads.load import (
    CHECKPOINT_S,
    IDLE_S,
    MARGIN_S,
    Now,
    Wish,
    Work,
    next_time_of_day,
)
from gridflock_gateway.loads.relay import Relay
from gridflock_gateway.loads.routine import Routine
from gridflock_gateway.loads.switching import Cause
from gridflock_protocol.regulation.chain import STEP_S, STEPS_PER_DAY

_LEASE_S = 3 * STEP_S
#: From the last time that a gateway stored its state until the lease that it left has run out.
_MOST_UNSEEN_S = CHECKPOINT_S + _LEASE_S


class DailyHours(Routine):
    """It decides every five minutes, by the pump's chain, and counts what really happened."""

    def __init__(self, plug: Relay, now: Now) -> None:
        super().__init__(plug)
        chosen, random = plug.choices.regulation, plug.premises.random
        hours = chosen.hours_per_day or 0.0
        leeway_s = chosen.leeway or max(hours / 2, 2) * 3600
        bound_steps = max(leeway_s / STEP_S, least_bound_steps(self.wear))
        self.pump = Pump(
            PumpTerms(hours, bound_steps, wear=self.wear), random.randrange(STEPS_PER_DAY)
        )
        #: This step is on its beat, so it takes a service's wish for its own.
        self.is_deciding = False
        self._begin(self.pump.on, Cause.ROUTINE)
        # Each pump keeps its own beat, so that a fleet's decisions are spread out.
        self._due_at = now.monotonic + random.uniform(0, STEP_S)
        self._closed_s = self._open_s = 0.0
        self._saved_on: bool | None = None

    def _begin(self, on: bool, cause: Cause) -> None:
        why = cause.value
        if cause is Cause.ROUTINE:
            why = f"to run {self.pump.terms.hours_per_day:g} h a day"
        self.on, self.reason = on, f"{'running' if on else 'resting'}, {why}"
        # A bound that began a spell outranks the services until the chain may switch again.
        self._is_bound = cause is Cause.BOUND

    def update(self, now: Now, elapsed_s: float) -> Wish:
        pump, report, moment = self.pump, self.plug.report, now.monotonic
        self._watch(moment)
        # Out of reach, its lease ends and it runs.
        if report.relay_closed or not report.online:
            self._closed_s += elapsed_s
        else:
            self._open_s += elapsed_s
        may_switch, bound = not self._is_bound, pump.terms.bound_steps
        self.is_deciding = moment >= self._due_at
        if self.is_deciding:
            self._due_at = max(self._due_at + STEP_S, moment + STEP_S / 2)
            obeyed = self.is_free(moment) and report.relay_closed == self.on
            pump.record(self.on if obeyed else self._closed_s >= self._open_s)
            self._closed_s = self._open_s = 0.0
            # What the household or a limit has forced on it is made up only as far as the bound.
            pump.run_steps = min(max(pump.run_steps, -bound), bound)
            decision = pump.decide(0.0, self.plug.premises.random.random())
            if decision.on != self.on or decision.cause is Cause.BOUND:
                self._begin(decision.on, decision.cause)
            may_switch = not self._is_bound or pump.may_switch
        self.plug.changed |= pump.on != self._saved_on
        self.slack_s = (pump.run_steps + bound) / pump.terms.chain.duty * STEP_S
        return self._wish(may_switch, moment + _LEASE_S)

    def steer(self, wish: Wish, now: float) -> None:
        if self.is_deciding and wish.on != self.on:
            self._begin(wish.on, Cause.ROUTINE)
            self.reason = self.reason if wish.firm else wish.reason

    def describe(self) -> str:
        ahead_h = self.pump.run_steps * STEP_S / 3600
        bound_h = self.pump.terms.bound_steps * STEP_S / 3600
        side = "ahead" if ahead_h >= 0 else "behind"
        return f"is {abs(ahead_h):.1f} h {side} in its run time; it may be {bound_h:.1f} h."

    def save(self, now: Now) -> dict[str, Any]:
        pump, self._saved_on = self.pump, self.pump.on
        return {
            "at": now.wall,
            "on": pump.on,
            "age": pump.age,
            "run_steps": pump.run_steps,
            "switches": pump.switches,
            "allowance": pump.allowance.switches,
        }

    def restore(self, saved: Any, now: Now) -> None:
        pump = self.pump
        pump.on, pump.age, pump.run_steps = saved["on"], saved["age"], saved["run_steps"]
        pump.switches, pump.allowance.switches = saved["switches"], saved["allowance"]
        # A rest that a power cut has hidden is owed too, or repeated cuts could keep it off.
        if not pump.on:
            unseen_s = now.wall - saved.get("at", now.wall)
            unseen_s = unseen_s if 0 <= unseen_s < _MOST_UNSEEN_S else _MOST_UNSEEN_S
            pump.run_steps -= pump.terms.chain.duty * unseen_s / STEP_S
        self._begin(pump.on, Cause.ROUTINE)


class DailyRun(Routine):
    """It has work to do by a time of day, and no wish as to when. Only time in which it draws
    power counts, so a charger's day begins when a vehicle comes."""

    def __init__(self, plug: Relay, now: Now) -> None:
        super().__init__(plug)
        self.day_ends, self.is_done = 0.0, False
        self._ready_by = ""
        self._ran_s = self._working_w = 0.0

    def update(self, now: Now, elapsed_s: float) -> None:
        plug, chosen = self.plug, self.plug.choices.planning
        if now.wall >= self.day_ends or chosen.ready_by != self._ready_by:
            self.day_ends = next_time_of_day(chosen.ready_by, now.wall, plug.premises.timezone)
            self._ready_by, self._ran_s, plug.work = chosen.ready_by, 0.0, None
        ran_s = elapsed_s * plug.drawing
        self._ran_s += ran_s
        if plug.drawing or plug.idle_s >= IDLE_S:
            self._working_w = plug.power_w * plug.drawing
        left_s = chosen.run - self._ran_s
        # A vehicle may want more than usual; anything else has had its day's run.
        self.is_done = left_s <= 0 and plug.choices.appliance != "charger"
        if not self._working_w or left_s <= 0:
            plug.work, self.slack_s = None, math.inf
            return
        plug.changed |= plug.work is None
        work = plug.work = plug.work or Work(now.wall, self.day_ends - MARGIN_S)
        work.power_w, work.left_s, work.done_s = self._working_w, left_s, work.done_s + ran_s
        self.slack_s = work.deadline - left_s - now.wall

    def save(self, now: Now) -> list[Any]:
        return [self._ready_by, self.day_ends, self._ran_s, self._working_w]

    def restore(self, saved: Any, now: Now) -> None:
        self._ready_by, self.day_ends, self._ran_s, self._working_w = saved
