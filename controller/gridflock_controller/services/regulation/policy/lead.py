"""Where the target will be when a call arrives, by how well its slope has foretold that so far."""

from collections import deque

_MEMORY_STEPS = 600
_MOST_STEPS = 16


class Lead:
    def __init__(self) -> None:
        #: Recent targets, each with its rise over the two steps before it.
        self._past: deque[tuple[float, float]] = deque(maxlen=_MOST_STEPS + 2)
        self._foretold = self._rises = self._largest_w = 0.0

    def ahead_w(self, target_w: float, steps: int) -> float:
        """A signal that jumps, or is noise, is left as it is."""
        past, steps = self._past, min(steps, _MOST_STEPS)
        rise_w = target_w - past[-2][0] if len(past) > 1 else 0.0
        keep = 1 - 1 / _MEMORY_STEPS
        if 0 < steps <= len(past):
            then_w, rose_w = past[-steps]
            self._foretold = keep * self._foretold + rose_w * (target_w - then_w)
            self._rises = keep * self._rises + rose_w**2
        past.append((target_w, rise_w))
        self._largest_w = max(keep * self._largest_w, abs(target_w))
        factor = min(max(self._foretold / self._rises, 0.0), steps / 2) if self._rises else 0.0
        return min(max(target_w + factor * rise_w, -self._largest_w), self._largest_w)
