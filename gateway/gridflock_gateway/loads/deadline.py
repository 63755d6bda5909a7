"""A time to finish by, kept through steps of the clock.

Nothing says whether the clock was right before a step or after it. Starting early keeps the promise
either way, so the time falls due by the earliest reading, and is forgotten only by the latest.
"""

from gridflock_gateway.loads.load import Now


class Deadline:
    def __init__(self) -> None:
        self._unix_time: float | None = None
        #: On the monotonic clock: where it lay when it was given, and the earliest since.
        self._given = self._earliest = 0.0

    def earliest(self, unix_time: float, now: Now) -> float:
        """On the monotonic clock."""
        moment = now.monotonic + unix_time - now.wall
        if unix_time != self._unix_time:
            self._unix_time, self._given, self._earliest = unix_time, moment, moment
        self._earliest = min(self._earliest, moment)
        return self._earliest

    def has_passed(self, unix_time: float | None, now: Now) -> bool:
        if unix_time is None:
            self._unix_time = None
            return False
        self.earliest(unix_time, now)
        return now.wall > unix_time and now.monotonic > self._given
