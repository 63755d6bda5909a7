"""Whether a cap can be kept within the households' delay limit, and if not, which one can."""

import math
from collections.abc import Sequence
from threading import Event

from gridflock_controller.services.cap.policy.ledger import Estimate, Ledger, Surge
from gridflock_controller.services.cap.policy.outlook import Outlook, limits
from gridflock_controller.services.cap.policy.planner import follow, plan_starts
from gridflock_controller.services.cap.policy.terms import Cap, Feasibility
from gridflock_controller.zones.demand import Demand
from gridflock_runtime.arrays import Floats

#: The lowest cap is found to within this share of itself.
_PRECISION = 0.01


def rehearse(
    zone: Demand, cap: Cap, others: Sequence[Cap], ledger: Ledger, surge: Surge
) -> tuple[Outlook, Floats, Floats]:
    """The outlook, the starts that plan and deadlines make, and this cap's own limit by minute.

    Counts on no grant being timed better than chance, so the answer holds for any q.
    """
    cap = cap.model_copy(update={"ask_probability": 0.0})
    outlook = Outlook(zone, [cap, *others], ledger, Estimate.unmeasured(zone, ledger, surge))
    starts, _ = follow(outlook, plan_starts(outlook).starts)
    return outlook, starts, limits(zone, [cap], surge, ledger.minute, outlook.minutes)[0]


class Unwanted(Exception):
    """The search was given up, because nobody needs its answer any more."""


def check_cap(
    zone: Demand,
    cap: Cap,
    others: Sequence[Cap],
    ledger: Ledger,
    surge: Surge,
    unwanted: Event | None = None,
) -> Feasibility:
    peak_kw = surge.factor * float(zone.uncontrolled_kw.max())

    needed_kw: list[float] = []

    def attempt(cap_kw: float) -> tuple[float, float] | None:
        """Hours of waiting and the rebound, if this cap can be kept."""
        if unwanted and unwanted.is_set():
            raise Unwanted
        trial = cap.model_copy(update={"cap_kw": cap_kw})
        outlook, starts, limit_kw = rehearse(zone, trial, others, ledger, surge)
        if outlook.risks(starts, limit_kw).max() > cap.epsilon:
            needed_kw.append(outlook.highest_quantile_kw(starts, limit_kw))
            return None
        backlog = outlook.waiting.sum() + (outlook.arrivals - starts).sum(axis=0).cumsum()
        after_kw = outlook.mean_kw(starts)[max(cap.end_minute - ledger.minute, 0) :]
        rebound = float(after_kw.max(initial=0.0)) / max(peak_kw, 1e-9)
        return float(backlog.clip(0).sum()) / 60, rebound

    if cost := attempt(cap.cap_kw):
        message = f"{cap.cap_kw:g} kW can be kept, {_costs(*cost)}."
        return Feasibility(True, cap.cap_kw, *cost, message)

    # What the failed plan would need is near the answer, so the search steps out from there.
    low_kw, step = cap.cap_kw, 2 * _PRECISION
    high_kw = _round_up(max((1 + step) * low_kw, min(needed_kw[0], 2 * peak_kw)))
    while not (cost := attempt(high_kw)):
        low_kw, high_kw, step = high_kw, _round_up((1 + step) * high_kw), min(3 * step, 1.0)
    while high_kw - low_kw > _PRECISION * high_kw:
        middle_kw = _round_up(max((low_kw + high_kw) / 2, high_kw / (1 + step)))
        if middle_kw >= high_kw:
            break
        if lower_cost := attempt(middle_kw):
            high_kw, cost, step = middle_kw, lower_cost, 3 * step
        else:
            low_kw = middle_kw
    late = cap.start_minute - ledger.minute < zone.ages // 2
    message = (
        f"{cap.cap_kw:g} kW cannot be kept with ε = {cap.epsilon:g} while no start waits more than "
        f"{cap.max_delay_min} min{' and running cycles finish' if late else ''}. "
        f"The lowest cap that can is {high_kw:g} kW, {_costs(*cost)}."
    )
    return Feasibility(False, high_kw, *cost, message)


def _costs(waiting_hours: float, rebound: float) -> str:
    decimals = 0 if waiting_hours >= 10 else 1
    text = f"with about {waiting_hours:,.{decimals}f} hours of waiting in all"
    if rebound > 1.02:
        text += f" and a rebound to {rebound:.2f} times the uncontrolled peak"
    return text


def _round_up(kw: float) -> float:
    """To three figures."""
    digits = 2 - math.floor(math.log10(kw))
    return round(math.ceil(kw * 10.0**digits - 1e-9) / 10.0**digits, digits)
