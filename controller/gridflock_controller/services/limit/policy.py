"""One group's limits, past and planned, and what its contract leaves the operator free to do."""

import bisect
import math
from collections.abc import Callable
from itertools import pairwise

from pydantic import BaseModel, ConfigDict

from gridflock_protocol.limit.curve import CurveText
from gridflock_protocol.limit.history import Change, History, broken_promises
from gridflock_protocol.limit.messages import LimitNotice
from gridflock_protocol.limit.owed import deepest_cut_w, energy_owed
from gridflock_protocol.limit.violation import first_violation_s, longest_cut_s
from gridflock_runtime.arrays import Floats

LONGEST_CUT_S = 7 * 86_400


class Step(BaseModel):
    model_config = ConfigDict(frozen=True)

    time: float
    #: None is no limit.
    limit_w: float | None = None
    at_least_s: float = 0.0


class Schedule(BaseModel):
    """The steps are in order of time, and the last one lifts the limit."""

    model_config = ConfigDict(frozen=True)

    curve: CurveText
    steps: tuple[Step, ...]

    def index_at(self, time: float) -> int:
        return max(bisect.bisect_right(self.steps, time, key=lambda step: step.time) - 1, 0)

    def cuts(self, time: float) -> list[tuple[Step, float, float]]:
        """The limit in force then and those after it, each with its watts and its end."""
        pairs = pairwise(self.steps[self.index_at(time) :])
        return [(s, s.limit_w, after.time) for s, after in pairs if s.limit_w is not None]

    def notice(self, group: str, now: float) -> LimitNotice:
        index, steps = self.index_at(now), self.steps
        return LimitNotice(
            group=group,
            curve=self.curve,
            limit_w=steps[index].limit_w,
            since=steps[index].time,
            at_least_s=steps[index].at_least_s,
            until=steps[index + 1].time if index + 1 < len(steps) else None,
            previous_since=steps[index - 1].time if index else None,
        )

    def with_cut(self, now: float, cut: Step, end: float) -> "Schedule":
        """The cut replaces what was planned for its time. What was planned for later stays."""
        before = [step for step in self.steps if step.time < cut.time or step.time <= now]
        resumed = self.steps[self.index_at(end)]
        if resumed.time != end:
            resumed = Step(time=end, limit_w=resumed.limit_w)
        return self._with(now, [*before, cut, resumed, *(s for s in self.steps if s.time > end)])

    def lifted(self, now: float) -> "Schedule":
        past = list(self.steps[: self.index_at(now) + 1])
        if past[-1].limit_w is not None:
            past.append(Step(time=max(now, past[-1].time)))
        return self._with(now, past)

    def as_heard(self, heard: LimitNotice, held_until: float, now: float) -> "Schedule":
        """With the past as homes had it, who heard nothing since `heard` and kept to that so long.

        What should be in force begins only now, and ends and is promised until when it was to be.
        """
        index = self.index_at(now)
        past, wanted = list(self.steps[:index]), self.steps[index]
        while past and (past[-1].time, past[-1].limit_w) != (heard.since, heard.limit_w):
            past.pop()
        if not past or (wanted.time, wanted.limit_w) == (heard.since, heard.limit_w):
            return self
        if heard.limit_w is not None and held_until < now:
            past.append(Step(time=max(held_until, heard.since)))
        if wanted.limit_w is not None or past[-1].limit_w is not None:
            promised_s = max(wanted.time + wanted.at_least_s - now, 0.0)
            past.append(Step(time=now, limit_w=wanted.limit_w, at_least_s=promised_s))
        true = self._with(now, [*past, *self.steps[index + 1 :]])
        # What was granted meanwhile rests on the past as it was planned.
        return true if true.violation(now) is None and true.broken_promise(now) is None else self

    def _with(self, now: float, steps: list[Step]) -> "Schedule":
        oldest = now - self.curve.period_s
        counting = (n for n, s in enumerate(steps) if s.time + s.at_least_s >= oldest)
        first = max(next(counting, len(steps)) - 1, 0)
        return Schedule(curve=self.curve, steps=tuple(steps[first:]))

    def _watts(self, step: Step) -> float:
        return self.curve.highest_w if step.limit_w is None else step.limit_w

    def history(self, until: float) -> History:
        steps = self.steps[: self.index_at(until) + 1]
        times = [*(step.time for step in steps), max(until, steps[-1].time)]
        return History(times, [self._watts(step) for step in steps])

    def owed(self, time: float) -> Floats:
        return energy_owed(self.curve, self.history(time))

    def violation(self, now: float) -> float | None:
        return first_violation_s(self.curve, self.history(self.steps[-1].time), now)

    def broken_promise(self, now: float) -> Step | None:
        changes = [Change(step.time, self._watts(step), step.at_least_s) for step in self.steps]
        broken = (made for made, by in broken_promises(changes) if changes[by].time_s >= now)
        return next((self.steps[made] for made in broken), None)

    def _allows(self, now: float, start: float, limit_w: float, length_s: float) -> bool:
        tried = self.with_cut(now, Step(time=start, limit_w=limit_w), start + length_s)
        return tried.broken_promise(now) is None and tried.violation(now) is None

    def longest_s(self, now: float, start: float, limit_w: float) -> int:
        """The longest cut to this limit that keeps the curve, the promises and later plans."""
        alone_s = longest_cut_s(self.curve, self.history(start), limit_w)
        most_s = LONGEST_CUT_S if alone_s is None else min(int(alone_s + 1e-6), LONGEST_CUT_S)
        return _edge(0, most_s, lambda length_s: self._allows(now, start, limit_w, length_s))

    def deepest_w(self, now: float, start: float, length_s: float) -> int:
        """The lowest limit for this long that keeps the curve, the promises and later plans."""
        alone_w = math.ceil(deepest_cut_w(self.owed(start), length_s) - 1e-6)
        free_w = math.ceil(self.curve.highest_w)
        return _edge(free_w, min(alone_w, free_w), lambda w: self._allows(now, start, w, length_s))


def _edge(safe: int, bold: int, allowed: Callable[[int], bool]) -> int:
    """The allowed value that is nearest to `bold`."""
    if bold == safe or allowed(bold):
        return bold
    while abs(bold - safe) > 1:
        middle = (safe + bold) // 2
        safe, bold = (middle, bold) if allowed(middle) else (safe, middle)
    return safe
