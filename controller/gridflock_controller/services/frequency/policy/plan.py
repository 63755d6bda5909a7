"""A zone's response as it stands: the operator's choice, fitted to the fleet that homes report."""

from collections.abc import Sequence

from pydantic import BaseModel

from gridflock_controller.services.frequency.policy.response import Response, line_up
from gridflock_plug.frequency.tuning import LINE
from gridflock_protocol.frequency.messages import BANDS, FrequencySettings
from gridflock_protocol.messages import Total
from gridflock_runtime.errors import InputError

#: A new line is a write to every plug's flash, so it must be worth it.
LINE_LASTS_S = 3600
LINE_MOVES_BY = LINE // 20
#: A fleet becomes small under the first of these loop gains, and stays so up to the second.
SMALL_LOOP_GAINS = (0.15, 0.2)


def watts_by_band(ready: Total) -> list[int]:
    return [ready.counts.get(f"w{band}", 0) for band in range(BANDS)]


def unmerged(ready_w: Sequence[float], homes: int, min_homes: int) -> list[float]:
    """A guess at each band's watts, where collectors count thin bands under a neighbour's key.

    With no length in the line, all of such a band would go in one step, and at the line's very
    start or end. So each empty band is given a few homes' watts from the nearest that has any.
    """
    counted = [band for band, watts in enumerate(ready_w) if watts > 0]
    if not counted:
        return list(ready_w)
    hidden_w = sum(ready_w) / max(homes, 1) * (min_homes - 1) / 2
    nearest = [min(counted, key=lambda other: abs(other - band)) for band in range(len(ready_w))]
    guess = list(ready_w)
    for band, source in enumerate(nearest):
        moved_w = min(hidden_w, ready_w[source] / nearest.count(source))
        guess[source] -= moved_w
        guess[band] += moved_w
    return guess


class Plan(BaseModel):
    response: Response
    active: bool = True
    #: Lower than the response's own if the fleet has outgrown that.
    gain: float
    #: It was stopped because no gain that plugs can hold is low enough for the fleet.
    outgrown: bool = False
    #: It hardly moves the frequency while relays open, so allowing for them would only slow it.
    small: bool = False
    line: tuple[int, ...] = ()
    lined_up_at: float = 0

    @property
    def in_force(self) -> Response:
        relay_s = 0.0 if self.small else self.response.slowest_relay_s
        return self.response.model_copy(update={"gain": self.gain, "slowest_relay_s": relay_s})

    def for_plugs(self) -> FrequencySettings | None:
        return self.in_force.for_plugs(self.line) if self.active else None

    def reviewed(self, ready: Total | None, now: float) -> "Plan":
        """The plan for the fleet as it is now. While plugs are shed, counts say little of that."""
        if ready is None or ready.counts.get("shed", 0) > ready.counts.get("ready", 0) / 20:
            return self
        plan, ready_w = self, watts_by_band(ready)
        if not (line := line_up(unmerged(ready_w, ready.homes, ready.min_homes))):
            return plan
        moved = max((abs(a - b) for a, b in zip(line, plan.line, strict=False)), default=LINE)
        if moved > LINE_MOVES_BY and (not plan.line or now - plan.lined_up_at >= LINE_LASTS_S):
            plan = plan.model_copy(update={"line": line, "lined_up_at": now})
        ready_kw = sum(ready_w) / 1000
        small = plan.in_force.loop_gain(ready_kw) < SMALL_LOOP_GAINS[plan.small]
        plan = plan.model_copy(update={"small": small})
        if not plan.active or (gain := plan.in_force.gentler_gain(ready_kw)) is None:
            return plan
        gentler = plan.model_copy(update={"gain": gain})
        try:
            gentler.for_plugs()
        except InputError:
            return plan.model_copy(update={"active": False, "outgrown": True})
        return gentler
