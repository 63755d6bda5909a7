"""Adding up the levels that a zone's collectors send, none of which says who it is from."""

from collections import Counter
from dataclasses import dataclass, field

from gridflock_protocol.messages import Tally, Total

#: A collector that lives sends each level every minute or sooner. `Tally.level_lasts_s` is how
#: long a home's part stands at its collector, and says nothing of that.
LASTS_S = 180.0


@dataclass
class Period:
    """The totals of one tally that end at one time."""

    parts: int = 0
    homes: int = 0
    noise_variance: float = 0.0
    min_homes: int = 1
    #: Every part is. One small neighbourhood among others does not hide the zone's load.
    incomplete: bool = True
    counts: Counter[str] = field(default_factory=Counter)

    def add(self, total: Total) -> None:
        self.parts += 1
        self.homes += total.homes
        self.noise_variance += total.noise_variance
        self.min_homes = max(self.min_homes, total.min_homes)
        self.incomplete &= total.incomplete or not total.counts
        self.counts.update(total.counts)

    def total(self, tally: Tally, end: float) -> Total:
        return Total.model_construct(
            tally=tally.name,
            start=end - tally.period_s,
            end=end,
            homes=self.homes,
            counts={k: n if tally.allows_negative else max(n, 0) for k, n in self.counts.items()},
            noise_variance=self.noise_variance,
            min_homes=self.min_homes,
            incomplete=self.incomplete and self.min_homes > 1,
        )


class Level:
    """Collectors close their periods at the same Unix times, so equal ends belong together."""

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._periods: dict[float, Period] = {}

    def add(self, total: Total) -> None:
        self._periods.setdefault(total.end, Period()).add(total)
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
        return self._periods[end].total(tally, end)
