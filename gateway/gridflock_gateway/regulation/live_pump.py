"""A real plug behind the pump's chain: it decides every five minutes, and counts what happened."""

from collections import Counter
from collections.abc import Mapping
from random import Random
from typing import Any

from gridflock_gateway.home.plug import Plug, Request
from gridflock_gateway.links.plug import Level
from gridflock_gateway.regulation.pump import Pump, PumpTerms
from gridflock_gateway.regulation.steering import Steering
from gridflock_gateway.regulation.switching import Cause
from gridflock_protocol.regulation.chain import STEP_S, STEPS_PER_DAY

_LEASE_S = 3 * STEP_S
#: From the last time that a gateway stored its state until the lease that it left has run out.
_MOST_UNSEEN_S = 900 + _LEASE_S


class LivePump:
    def __init__(self, plug: Plug, terms: PumpTerms, random: Random, now: float) -> None:
        self._random = random
        self.pump = Pump(terms, random.randrange(STEPS_PER_DAY))
        self.steering = Steering(plug)
        self._steer(self.pump.on, Cause.ROUTINE)
        # Each pump keeps its own beat, so that a fleet's decisions are spread out.
        self._due_at = now + random.uniform(0, STEP_S)
        self._seen_at = now
        self._closed_s = self._open_s = 0.0

    def _steer(self, on: bool, cause: Cause) -> None:
        steering = self.steering
        steering.on = on
        steering.level = Level.SERVICE_BOUND if cause is Cause.BOUND else Level.FLEET
        hours = self.pump.terms.hours_per_day
        why = f"to run {hours:g} h a day" if cause is Cause.ROUTINE else cause.value
        steering.reason = f"{'running' if on else 'resting'}, {why}"

    def step(self, now: float, tilt: float) -> Request:
        pump, steering, report = self.pump, self.steering, self.steering.plug.report
        steering.watch(now)
        # Out of reach, its lease ends and it runs.
        if report.relay_closed or not report.online:
            self._closed_s += now - self._seen_at
        else:
            self._open_s += now - self._seen_at
        self._seen_at = now
        if now >= self._due_at:
            self._due_at = max(self._due_at + STEP_S, now + STEP_S / 2)
            obeyed = steering.is_free(now) and report.relay_closed == steering.on
            pump.record(steering.on if obeyed else self._closed_s >= self._open_s)
            self._closed_s = self._open_s = 0.0
            # What the household or a limit has forced on it is made up only as far as the bound.
            bound = pump.terms.bound_steps
            pump.run_steps = min(max(pump.run_steps, -bound), bound)
            decision = pump.decide(tilt, self._random.random())
            # A bound that began a spell outranks other services until the spell is over.
            if decision.on != steering.on or decision.cause is Cause.BOUND:
                self._steer(decision.on, decision.cause)
        return steering.request(now + _LEASE_S)

    def levels(self, now: float) -> Counter[str]:
        pump, steering = self.pump, self.steering
        if not steering.is_free(now):
            return Counter()
        bound = pump.terms.bound_steps
        storage_wh = steering.rated_w * bound * STEP_S / 3600
        levels = steering.levels("pumps", pump.terms.chain.duty, storage_wh, pump.run_steps / bound)
        if steering.on != pump.on:
            levels["pumps.started" if steering.on else "pumps.stopped"] = 1
        return levels

    def describe(self) -> str:
        ahead_h = self.pump.run_steps * STEP_S / 3600
        bound_h = self.pump.terms.bound_steps * STEP_S / 3600
        side = "ahead" if ahead_h >= 0 else "behind"
        return f"is {abs(ahead_h):.1f} h {side} in its run time; it may be {bound_h:.1f} h."

    def save(self, wall: float) -> dict[str, Any]:
        pump = self.pump
        return {
            "at": wall,
            "on": pump.on,
            "age": pump.age,
            "run_steps": pump.run_steps,
            "switches": pump.switches,
            "allowance": pump.allowance.switches,
            "rated_w": self.steering.rated_w,
        }

    def restore(self, saved: Mapping[str, Any], wall: float) -> None:
        pump = self.pump
        pump.on, pump.age, pump.run_steps = saved["on"], saved["age"], saved["run_steps"]
        pump.switches, pump.allowance.switches = saved["switches"], saved["allowance"]
        # A rest that a power cut has hidden is owed too, or repeated cuts could keep it off.
        if not pump.on:
            unseen_s = wall - saved.get("at", wall)
            unseen_s = unseen_s if 0 <= unseen_s < _MOST_UNSEEN_S else _MOST_UNSEEN_S
            pump.run_steps -= pump.terms.chain.duty * unseen_s / STEP_S
        self.steering.rated_w = saved["rated_w"]
        self._steer(pump.on, Cause.ROUTINE)
