"""An average home of the zone under a limit, from thousands of drawn starts.

The controller never learns which homes are in a contract group, or how many, so this is per home.
"""

import math

import numpy as np

from gridflock_controller.services.figures import Chart, Figure, Line, Preview
from gridflock_controller.zones.demand import DAY_MIN, Homes

STARTS = 4000
_SHOWN_AROUND_MIN = 120


def preview_limit(homes: Homes, limit_kw: float, start: float, end: float) -> Preview:
    """As in a gateway, a start waits unless its peak fits, and a running cycle is never cut."""
    random, zone = np.random.default_rng(0), homes.demand
    lead = min(zone.ages, DAY_MIN)
    first, opens = int(start // 60) - lead - _SHOWN_AROUND_MIN, lead + _SHOWN_AROUND_MIN
    closes = math.ceil(end / 60) - first
    minutes = closes + _SHOWN_AROUND_MIN
    rates = zone.forecast(first, minutes) / homes.count
    rates = rates * np.array([name in homes.prior.classes for name in zone.classes])[:, None]
    examples = {str(name): own.cycles_kw for name, own in homes.prior.classes.items()}
    total = float(rates.sum())
    drawn = random.choice(rates.size, STARTS, p=rates.ravel() / total).tolist() if total else []

    free_kw, limited_kw = np.zeros((2, minutes + DAY_MIN))
    room_kw, waits, over = limit_kw - homes.fixed_kw, [], 0
    for index, wanted in (divmod(cell, minutes) for cell in drawn):
        own = examples[zone.classes[index]]
        cycle_kw, begins = np.array(own[random.integers(len(own))]), wanted
        if opens <= wanted < closes and cycle_kw.max() > room_kw:
            begins = min(closes, wanted + int(homes.max_delay_s // 60))
            waits.append(begins - wanted)
        over += bool((cycle_kw[max(opens - begins, 0) : max(closes - begins, 0)] > room_kw).any())
        free_kw[wanted : wanted + len(cycle_kw)] += cycle_kw
        limited_kw[begins : begins + len(cycle_kw)] += cycle_kw

    each = total / STARTS
    risk = 1.0 if room_kw < 0 else -math.expm1(-each * over)
    times = 60.0 * (first + np.arange(minutes))
    lines = [
        Line.of(label, np.column_stack([times, each * kw[:minutes]])[lead:].tolist())
        for label, kw in (("With the limit", limited_kw), ("Without", free_kw))
    ]
    waiting = -math.expm1(-each * len(waits))
    return Preview(
        message="Heaters and pumps that do not fit under it are off meanwhile.",
        figures={
            "risk": Figure("Homes over the limit at some time", risk, "%"),
            "homes_waiting": Figure("Homes with a start that waits", waiting, "%"),
            "mean_wait": Figure("Mean wait", np.mean(waits or [0]), "min"),
            "long_wait": Figure("Longest wait", max(waits, default=0), "min"),
        },
        charts=[Chart("Washers, dishwashers and dryers of an average home, kW", lines)],
    )
