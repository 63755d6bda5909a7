"""A cap's hours, run forward on the forecast with the starts that the policy would plan."""

from collections.abc import Sequence

import numpy as np

from gridflock_controller.services.cap.policy.feasibility import rehearse
from gridflock_controller.services.cap.policy.ledger import Ledger, Surge
from gridflock_controller.services.cap.policy.terms import Cap
from gridflock_controller.services.figures import Chart, Figure, Line, Preview
from gridflock_controller.zones.demand import Demand
from gridflock_runtime.arrays import Floats

_SHOWN_AROUND_MIN = 90


def _waits(arrivals: Floats, starts: Floats, max_delay_min: int) -> Floats:
    """How many starts wait 0, 1, 2, … minutes, when each minute's are drawn from all that wait."""
    waiting, waits = np.zeros((2, max_delay_min + 1))
    for arriving, starting in zip(arrivals.tolist(), starts.tolist(), strict=True):
        waiting = np.roll(waiting, 1)
        waiting[0] = arriving
        due = waiting[-1]
        going = waiting * np.clip((starting - due) / max(waiting.sum() - due, 1e-12), 0, 1)
        going[-1] = due
        waits += going
        waiting = waiting - going
    return waits


def preview_cap(
    zone: Demand, cap: Cap, others: Sequence[Cap], ledger: Ledger, surge: Surge
) -> Preview:
    outlook, starts, limit_kw = rehearse(zone, cap, others, ledger, surge)
    risks, wanted = outlook.risks(starts, limit_kw), outlook.wanted
    by_class = [_waits(*own, outlook.max_delay_min) for own in zip(wanted, starts, strict=True)]
    waits = np.sum(by_class, axis=0)
    waits[0] = 0.0
    held = float(waits.sum())
    mean_min = float(waits @ np.arange(len(waits))) / max(held, 1e-9)
    long_min = int(np.searchsorted(waits.cumsum(), 0.99 * held))
    backlog = (wanted - starts).sum(axis=0).cumsum().clip(0)
    load_kw, free_kw = outlook.mean_kw(starts), outlook.mean_kw(wanted)

    busy = np.flatnonzero(np.isfinite(limit_kw) | (backlog > 0.5))
    first, last = busy.min(initial=outlook.minutes), busy.max(initial=0)
    shown = slice(max(first - _SHOWN_AROUND_MIN, 0), last + _SHOWN_AROUND_MIN)
    times = 60.0 * (ledger.minute + np.arange(outlook.minutes))

    def line(label: str, values: Floats, is_bound: bool = False) -> Line:
        return Line.of(label, np.column_stack([times, values])[shown].tolist(), is_bound)

    window = np.where(np.isfinite(limit_kw), 1.0, np.nan)
    loads = [line("With the cap", load_kw), line("Without", free_kw), line("Cap", limit_kw, True)]
    chances = [line("Risk", 100 * risks * window), line("ε", 100 * cap.epsilon * window, True)]
    return Preview(
        message="",
        figures={
            "risk": Figure("Risk in the worst minute", risks.max(), "%"),
            "starts_held": Figure("Starts that wait", round(held)),
            "mean_wait": Figure("Their mean wait", mean_min * (held > 0.5), "min"),
            "long_wait": Figure("99% start within", long_min * (held > 0.5), "min"),
            "peak": Figure("Highest load", load_kw.max(), "kW"),
        },
        charts=[
            Chart("Expected load, kW", loads),
            Chart("Chance of being over the cap, %", chances),
            Chart("Starts waiting", [line("Waiting", backlog)]),
        ],
    )
