"""The least energy that a contract still owes: Definition 5 of Upadhyay's report, in O(N·K)."""

from collections.abc import Iterator, Sequence

import numpy as np

from gridflock_protocol.limit.curve import Curve
from gridflock_protocol.limit.history import History
from gridflock_runtime.arrays import Floats

J_PER_KWH = 3.6e6
_SAME_TIME_S = 1e-6
_SAME_ENERGY_J = 1e-2
# Taken a few at a time, changes stay in the processor's cache and memory stays small.
_CHANGES_AT_ONCE = 1_024


def energy_owed(curve: Curve, history: History) -> Floats:
    """Corners (seconds from now, joules from now) over one period, from (0, 0).

    Energy that is overdue, after a violation, shows as a second corner at 0 seconds.
    """
    period_s = curve.period_s
    history = history.since(history.now_s - period_s)
    times_s = history.times_s - history.now_s
    allowed_j = history.allowed_j - history.allowed_j[-1]
    # In span j the oldest moment that still counts lies under limit j - 1, and it and the changes
    # from j on are all that can set the sum owed (Theorem 4). Span 0 is before the history began.
    ends_s = np.maximum(times_s + period_s, 0.0)
    starts_s = np.append(0.0, ends_s[:-1])
    oldest_w = np.append(0.0, history.limits_w)
    oldest_j = allowed_j + curve.period_j - oldest_w * ends_s
    oldest_j[0] = -np.inf

    rates_w, intercepts_j = np.array(list(curve.lines.items())).T
    later_j = np.full(len(rates_w), -np.inf)
    parts = []
    for end in range(len(times_s), 0, -_CHANGES_AT_ONCE):
        rows = slice(max(end - _CHANGES_AT_ONCE, 0), end)
        lines_j = intercepts_j + allowed_j[rows, None] - rates_w * times_s[rows, None]
        lines_j = np.maximum(np.maximum.accumulate(lines_j[::-1])[::-1], later_j)
        later_j = lines_j[0]
        slopes_w = np.column_stack([np.broadcast_to(rates_w, lines_j.shape), oldest_w[rows]])
        lines_j = np.column_stack([lines_j, oldest_j[rows]])
        parts.append(_pieces(starts_s[rows], ends_s[rows], slopes_w, lines_j))
    return _corners(np.concatenate(parts[::-1]), period_s)


def _pieces(starts_s: Floats, ends_s: Floats, slopes_w: Floats, lines_j: Floats) -> Floats:
    """Rows of (start, slope, intercept) for the highest line. Each span has its own lines."""
    spans = np.arange(len(starts_s))
    at_start_j = lines_j + slopes_w * starts_s[:, None]
    at_end_j = lines_j + slopes_w * ends_s[:, None]
    top = (at_start_j + at_end_j).argmax(axis=1)
    pieces = np.column_stack([starts_s, slopes_w[spans, top], lines_j[spans, top]])
    bent = (at_start_j.max(axis=1) > at_start_j[spans, top] + _SAME_ENERGY_J / 100) | (
        at_end_j.max(axis=1) > at_end_j[spans, top] + _SAME_ENERGY_J / 100
    )
    places, inserted = [], []
    for span in np.flatnonzero(bent).tolist():
        # All but the last are in order already, so this sort takes linear time.
        lines = sorted(zip(slopes_w[span].tolist(), lines_j[span].tolist(), strict=True))
        pieces[span], *others = _upper_envelope(lines, starts_s[span], ends_s[span])
        places += [span + 1] * len(others)
        inserted += others
    return np.insert(pieces, places, inserted, axis=0) if places else pieces


def _upper_envelope(
    lines: Sequence[tuple[float, float]], start_s: float, end_s: float
) -> Iterator[tuple[float, float, float]]:
    hull: list[tuple[float, float, float]] = []
    for slope_w, line_j in lines:
        if line_j == -np.inf:
            continue
        from_s = start_s
        while hull:
            last_s, last_w, last_j = hull[-1]
            if slope_w > last_w and (crossing_s := (last_j - line_j) / (slope_w - last_w)) > last_s:
                from_s = crossing_s
                break
            hull.pop()
        hull.append((from_s, slope_w, line_j))
    return (piece for n, piece in enumerate(hull) if n == 0 or piece[0] < end_s)


def _corners(pieces: Floats, period_s: float) -> Floats:
    lengths_s = np.diff(pieces[:, 0], append=period_s)
    pieces = pieces[lengths_s >= min(_SAME_TIME_S, lengths_s.max())]
    starts_s, slopes_w, lines_j = pieces[np.diff(pieces[:, 1], prepend=-1.0) != 0].T
    times_s = np.append(starts_s, period_s)
    times_s[0] = 0.0
    owed_j = np.append(lines_j, lines_j[-1]) + np.append(slopes_w, slopes_w[-1]) * times_s
    corners = np.column_stack([times_s, owed_j])
    overdue = owed_j[0] > _SAME_ENERGY_J
    return np.vstack([[0.0, 0.0], corners if overdue else corners[1:]])


def deepest_cut_w(owed: Floats, length_s: float) -> float:
    """The lowest limit that may hold from now for this long, given `energy_owed`."""
    times_s, owed_j = owed[owed[:, 0] > 0].T
    within = times_s < length_s
    # Past one period the mean over a period is what binds, and the last corner asks no less.
    end_s = min(length_s, times_s[-1])
    at_end_w = np.interp(end_s, owed[:, 0], owed[:, 1]) / end_s
    return float(max(at_end_w, (owed_j[within] / times_s[within]).max(initial=0.0)))


def in_kwh(owed: Floats) -> list[list[float]]:
    return [[round(time_s, 6), round(j / J_PER_KWH, 9)] for time_s, j in owed.tolist()]
