"""When limits first break a service curve, and how far an operator may still go.

After Upadhyay, "Reliable communication and control for the Smart Grid". Within a period a convex
curve is the highest of its N lines, so each line is checked alone, in one pass over K changes.
"""

import math

import numpy as np

from gridflock_protocol.limit.curve import Curve
from gridflock_protocol.limit.history import History
from gridflock_runtime.arrays import Complexes, Floats

# Rounding of Unix times and of long sums must not accuse an operator who goes to the very edge.
_TOLERANCE_J = 0.05
_RELATIVE_TOLERANCE = 1e-13
_TIME_ROUNDING_S = 1e-6


def first_violation_s(curve: Curve, history: History, after_s: float = -math.inf) -> float | None:
    """The moment, from `after_s` on, after which some stretch has had less than the curve.

    By the paper's Theorem 3, only stretches of up to one period need be looked at.
    """
    history = history.since(after_s - curve.period_s)
    period_s, origin_s = curve.period_s, history.times_s[0]
    times_s, allowed_j = history.times_s - origin_s, history.allowed_j
    # Between two edges, the changes that lie within the last period stay the same ones.
    leaving_s = times_s + period_s
    edges_s = np.sort(np.append(times_s, leaving_s[leaving_s < times_s[-1]]), kind="stable")
    edges_s = np.maximum(edges_s, min(after_s - origin_s, times_s[-1]))
    edges_s = edges_s[np.diff(edges_s, prepend=-np.inf) > 0]
    edge_j = np.interp(edges_s, times_s, allowed_j)
    tolerance_j = (
        _TOLERANCE_J
        + _TIME_ROUNDING_S * curve.highest_w
        + _RELATIVE_TOLERANCE * (allowed_j[-1] + curve.highest_w * times_s[-1])
    )

    def first_crossing_s(left_j: Floats, right_j: Floats) -> float:
        """Of a shortfall that is linear between edges."""
        short = np.flatnonzero(np.maximum(left_j, right_j) > tolerance_j)
        if not len(short):
            return math.inf
        n = short[0]
        share = 0.0 if left_j[n] >= 0 else left_j[n] / (left_j[n] - right_j[n])
        return float(edges_s[n] + share * (edges_s[n + 1] - edges_s[n]))

    period_j = np.interp(edges_s - period_s, times_s, allowed_j) + curve.period_j - edge_j
    unknown = np.where(edges_s[:-1] >= period_s - _TIME_ROUNDING_S, 0.0, -np.inf)
    first_s = first_crossing_s(period_j[:-1] + unknown, period_j[1:] + unknown)
    window = _LastPeriod(times_s, (edges_s[:-1] + edges_s[1:]) / 2, period_s)
    for rate_w, intercept_j in curve.lines.items():
        due_j = intercept_j + window.highest(allowed_j - rate_w * times_s)
        lead_j = edge_j - rate_w * edges_s
        first_s = min(first_s, first_crossing_s(due_j - lead_j[:-1], due_j - lead_j[1:]))
    return None if first_s == math.inf else float(origin_s + first_s)


class _LastPeriod:
    """A sliding maximum in linear time: a period back is one block's tail and the next's head."""

    def __init__(self, times_s: Floats, ends_s: Floats, period_s: float) -> None:
        self._blocks = times_s // period_s
        self._newest = np.searchsorted(times_s, ends_s, side="right") - 1
        self._oldest = np.minimum(np.searchsorted(times_s, ends_s - period_s), len(times_s) - 1)
        self._has_head = self._blocks[self._newest] == ends_s // period_s
        self._has_tail = self._blocks[self._oldest] == ends_s // period_s - 1

    def highest(self, values: Floats) -> Floats:
        # Complex numbers compare by their real parts first, so the maximum restarts in each block.
        keyed: Complexes = self._blocks + 1j * values
        heads = np.maximum.accumulate(keyed).imag
        tails = np.maximum.accumulate(-keyed[::-1].conj()).imag[::-1]
        return np.maximum(
            np.where(self._has_head, heads[self._newest], -np.inf),
            np.where(self._has_tail, tails[self._oldest], -np.inf),
        )


def longest_cut_s(curve: Curve, history: History, limit_w: float) -> float | None:
    """How long a limit may hold from now. None if it may hold for ever."""
    # After two periods, the last period holds nothing but this limit.
    tried = history.then(limit_w, 2 * curve.period_s)
    violation_s = first_violation_s(curve, tried, after_s=history.now_s)
    return None if violation_s is None else max(violation_s - history.now_s, 0.0)
