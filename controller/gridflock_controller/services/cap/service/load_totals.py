"""Turns the collectors' totals of load into one measurement for each minute."""

import math
from collections.abc import Sequence

from gridflock_controller.services.cap.policy.terms import KeptBack, Measurement
from gridflock_controller.zones.levels import LASTS_S
from gridflock_protocol.load import LOAD
from gridflock_protocol.messages import Total

#: A minute that lacks some homes waits this long for the other collectors.
_STRAGGLERS_S = 30.0
#: Homes that have fallen silent still count as the zone's for this many hours.
_MISSED_FOR_H = 24
_MAX_OPEN = 8


def measurement_of(totals: Sequence[Total], zone_homes: int) -> Measurement:
    """From one period's totals, one from each collector that was heard."""
    thin = [t for t in totals if "deferrable" not in t.counts and t.min_homes > 1]
    homes = sum(total.homes for total in totals)
    kept_back = None
    if thin:
        share = sum(total.homes for total in thin) / homes
        fewer_than = max(total.min_homes for total in thin)
        kept_back = KeptBack(len(thin), share, fewer_than, sum(map(_at_most_kw, thin)))
    return Measurement(
        minute=round(totals[0].end / 60) - 1,
        kw=max(sum(total.counts.get("deferrable", 0) for total in totals), 0) / 1000,
        homes=homes,
        share=homes / max(zone_homes, homes),
        noise_kw2=sum(total.noise_variance for total in totals) / 1e6,
        kept_back=kept_back,
    )


def _at_most_kw(total: Total) -> float:
    """A thin role has gone up within "metered", or else within the largest, if there is any."""
    watts = total.counts.get("metered", max(total.counts.values(), key=abs, default=0))
    return watts / 1000 if watts > 0 else math.inf


def _is_possible(total: Total) -> bool:
    most_w = total.homes * LOAD.max_per_home / 2 + 10 * math.sqrt(total.noise_variance)
    least_w = -10 * math.sqrt(total.noise_variance)
    drawn_w = total.counts.get("deferrable", 0)
    return total.homes > 0 and math.isfinite(most_w) and least_w <= drawn_w <= most_w


class LoadTotals:
    def __init__(self, homes_by_hour: dict[int, int], least_homes: int) -> None:
        #: The most homes that one period's totals of any tally have had, by the hour since 1970.
        self.homes_by_hour = homes_by_hour
        #: As many as the operator says that there are.
        self.least_homes = least_homes
        #: By their end: when the first total came, and all of them.
        self._open: dict[float, tuple[float, list[Total]]] = {}
        self._starts: tuple[float, int] = (0.0, 0)
        self._latest: Measurement | None = None
        self._latest_end = -math.inf

    def zone_homes(self, now: float) -> int:
        hour = int(now // 3600)
        self.homes_by_hour = {
            at: homes for at, homes in self.homes_by_hour.items() if abs(hour - at) <= _MISSED_FOR_H
        }
        return max([self.least_homes, *self.homes_by_hour.values()])

    def _count(self, homes: int, now: float) -> None:
        hour = int(now // 3600)
        self.homes_by_hour[hour] = max(self.homes_by_hour.get(hour, 0), homes)

    def add_starts(self, total: Total, now: float) -> None:
        """Homes that report their starts and not their load are the zone's too."""
        end, homes = self._starts
        self._starts = total.end, total.homes + (homes if end == total.end else 0)
        self._count(self._starts[1], now)

    def add(self, total: Total, now: float) -> None:
        if not _is_possible(total) or abs(now - total.end) > LASTS_S:
            return
        totals = self._open.setdefault(total.end, (now, []))[1]
        totals.append(total)
        if len(self._open) > _MAX_OPEN:
            del self._open[next(iter(self._open))]

    def settle(self, now: float, patient: bool = True) -> list[Measurement]:
        """The periods that have become whole, or will not. Each is given once."""
        zone_homes, settled = self.zone_homes(now), []
        if self._latest_end > now + LASTS_S:
            # The clock has been set back.
            self._latest, self._latest_end = None, -math.inf
        for end, (came_at, totals) in sorted(self._open.items()):
            measured = measurement_of(totals, zone_homes)
            # Until one period has passed, nobody knows how many collectors there are.
            whole = measured.share > 0.98 and (self.newest(now) is not None or not patient)
            if end > self._latest_end and (whole or abs(now - came_at) >= _STRAGGLERS_S):
                # One total alone cannot make the zone larger.
                self._count(min(measured.homes, (self._latest or measured).homes), now)
                self._latest, self._latest_end = measured, end
                settled.append(measured)
        return settled

    def newest(self, now: float) -> Measurement | None:
        """None if it is out of date."""
        return self._latest if abs(now - self._latest_end) <= LASTS_S else None
