"""A capacity tariff bills the highest mean power over fixed windows of the clock."""

#: What was saved early in a window may be spent later, but no faster than this.
MOST_TIMES_THE_LIMIT = 3.0
#: Towards a window's end there is no time left to spend savings, or to make up for an excess.
SHORTEST_HORIZON_S = 60.0


class TariffWindow:
    def __init__(self) -> None:
        self._window: tuple[float, float, float] | None = None
        self._at_s = self._drawn_w = self._saved_j = 0.0

    def allowed_w(self, local_s: float, drawn_w: float, limit_w: float, window_s: float) -> float:
        """The power that, held to the window's end, makes its mean the limit.

        A part of the window that was not seen is taken to have been at the limit.
        """
        window = local_s // window_s, window_s, limit_w
        if window != self._window or local_s < self._at_s:
            self._window, self._saved_j = window, 0.0
        else:
            self._saved_j += (limit_w - self._drawn_w) * (local_s - self._at_s)
        # Power that is exported earns no credit.
        self._at_s, self._drawn_w = local_s, max(drawn_w, 0.0)
        left_s = max(window_s - local_s % window_s, SHORTEST_HORIZON_S)
        return min(max(limit_w + self._saved_j / left_s, 0.0), MOST_TIMES_THE_LIMIT * limit_w)
