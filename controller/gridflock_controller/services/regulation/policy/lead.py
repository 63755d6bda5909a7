"""Where the target will be when a call arrives, by how well its slope has foretold that so far."""

from collections import deque

_MEMORY_STEPS = 600
_MOST_STEPS = 16
_SMOOTHING_STEPS = 4
#: A signal is noisy if it travels this many times further than when it is smoothed.
_NOISY = 1.4


class Lead:
    def __init__(self) -> None:
        #: Recent targets, each with its rise over the two steps before it.
        self._past: deque[tuple[float, float]] = deque(maxlen=_MOST_STEPS + 2)
        self._foretold = self._rises = self._largest_w = 0.0
        #: The last target, as it came and smoothed.
        self._last: tuple[float, float] | None = None
        self._travel = self._smooth_travel = 0.0

    def _without_noise(self, target_w: float) -> float:
        last_w, smooth_w = self._last or (target_w, target_w)
        change_w, keep = (target_w - smooth_w) / _SMOOTHING_STEPS, 1 - 1 / _MEMORY_STEPS
        self._last = target_w, smooth_w + change_w
        self._travel = keep * self._travel + abs(target_w - last_w)
        self._smooth_travel = keep * self._smooth_travel + abs(change_w)
        # What the smoothed signal has yet to travel counts too, so that one jump is not noise.
        is_noisy = self._travel > _NOISY * (self._smooth_travel + abs(target_w - self._last[1]))
        return self._last[1] if is_noisy else target_w

    def ahead_w(self, target_w: float, steps: int) -> float:
        """A signal that jumps is left as it is, and one that is noisy is smoothed."""
        keep, target_w = 1 - 1 / _MEMORY_STEPS, self._without_noise(target_w)
        past, steps = self._past, min(steps, _MOST_STEPS)
        rise_w = target_w - past[-2][0] if len(past) > 1 else 0.0
        if 0 < steps <= len(past):
            then_w, rose_w = past[-steps]
            self._foretold = keep * self._foretold + rose_w * (target_w - then_w)
            self._rises = keep * self._rises + rose_w**2
        past.append((target_w, rise_w))
        self._largest_w = max(keep * self._largest_w, abs(target_w))
        factor = min(max(self._foretold / self._rises, 0.0), steps / 2) if self._rises else 0.0
        return min(max(target_w + factor * rise_w, -self._largest_w), self._largest_w)
