"""Adding up the levels that a zone's collectors send, none of which says who it is from."""

from collections import Counter
from dataclasses import dataclass, field

from gridflock_protocol.messages import Tally, Total

#: A collector that lives sends each level every minute or sooner. `Tally.level_lasts_s` is how
#: long a home's part stands at its collector, and says nothing of that.
LASTS_S = 180.0


@dataclass
class _Period:
    parts: int = 0
    homes: int = 0
    noise_variance: float = 0.0
    min_homes: int = 1
    counts: Counter[str] = field(default_factory=Counter)


class Level:
    """Collectors close their periods at the same Unix times, so equal ends belong together."""

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._periods: dict[float, _Period] = {}

    def add(self, total: Total) -> None:
        period = self._periods.setdefault(total.end, _Period())
        period.parts += 1
        period.homes += total.homes
        period.noise_variance += total.noise_variance
        period.min_homes = max(period.min_homes, total.min_homes)
        period.counts.update(total.counts)
        if len(self._periods) > 4:
            del self._periods[next(iter(self._periods))]

    def newest(self, now: float) -> Total | None:
        tally = self._tally
        lasts_s = max(3 * tally.period_s, min(tally.level_lasts_s or 0, LASTS_S))
        ends = sorted((end for end in self._periods if abs(now - end) <= lasts_s), reverse=True)
        if not ends:
            return None
        # The newest period may still be arriving: the one before stands until it is as full.
        recent = [end for end in ends if end > ends[0] - 1.5 * tally.period_s]
        end = max(recent, key=lambda end: self._periods[end].parts)
        period = self._periods[end]
        counts = period.counts
        return Total.model_construct(
            tally=tally.name,
            start=end - tally.period_s,
            end=end,
            homes=period.homes,
            counts={k: n if tally.allows_negative else max(n, 0) for k, n in counts.items()},
            noise_variance=period.noise_variance,
            min_homes=period.min_homes,
        )
