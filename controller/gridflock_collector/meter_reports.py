"""Verification at the collector: a verdict for the home, and sums for the operator."""

from collections.abc import Callable

from gridflock_protocol.messages import Counts, encode
from gridflock_protocol.planning.metering import DAY_S, METERED, VERDICT_MARK, MeterReport
from gridflock_runtime.clock import Clock
from gridflock_runtime.drops import Dropped

#: A day is taken for this long after it ends.
OPEN_DAYS = 7
#: Homes report within half an hour of each other.
GATHERING_S = 3600.0


class MeterReports:
    def __init__(
        self,
        clock: Clock,
        min_homes: int,
        tell: Callable[[str, bytes], None],
        count: Callable[[str, Counts], None],
    ) -> None:
        """`tell` sends to a home's inbox, and `count` adds to a tally as if the home had."""
        self._clock, self._min_homes, self._tell, self._count = clock, min_homes, tell, count
        self._heard: dict[int, set[str]] = {}
        self._held: dict[int, dict[str, dict[str, int]]] = {}
        self._held_since: dict[int, float] = {}

    def _today(self) -> int:
        return int(self._clock.now() // DAY_S)

    def hear(self, home: str, message: MeterReport) -> None:
        # A collector with no such homes never loads NumPy.
        from gridflock_collector.verification import judge, measured_and_baseline

        day = message.day
        if not 0 <= self._today() - day.day <= OPEN_DAYS:
            raise Dropped("expired", "a meter report for a day that is closed")
        verdict = judge(message)
        self._tell(home, VERDICT_MARK + encode(verdict))
        heard = self._heard.setdefault(day.day, set())
        if home in heard:
            return
        heard.add(home)
        measured, baseline = measured_and_baseline(message) or ((), ())
        series = {
            "dispatched": day.dispatched_wh,
            "verified": day.dispatched_wh if verdict.followed else (),
            "measured": measured,
            "baseline": baseline,
        }
        counts = {f"{name}:{n}": wh for name, whs in series.items() for n, wh in enumerate(whs)}
        counts |= {"homes": 1, "homes_verified": int(bool(verdict.followed))}
        self._held.setdefault(day.day, {})[home] = {
            f"{day.day}:{key}": count for key, count in counts.items() if count
        }
        self._held_since.setdefault(day.day, self._clock.monotonic())

    def tick(self) -> None:
        """A day's readings go up only in a crowd, and one day at a time."""
        now = self._clock.monotonic()
        for day in [day for day in self._heard if day < self._today() - OPEN_DAYS]:
            for by_day in (self._heard, self._held, self._held_since):
                by_day.pop(day, None)
        for day, homes in self._held.items():
            gathered = now - self._held_since[day] >= GATHERING_S
            if gathered and len(homes) >= self._min_homes:
                del self._held[day], self._held_since[day]
                # A home's counts of two days would not fit in one period of the tally.
                pause_from = now + 2 * METERED.period_s - GATHERING_S
                self._held_since = {d: max(t, pause_from) for d, t in self._held_since.items()}
                for home, counts in homes.items():
                    self._count(home, METERED.counts(counts))
                return
