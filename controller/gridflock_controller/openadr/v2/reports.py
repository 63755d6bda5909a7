"""A 2.0b server's standing order for the zone's load."""

import math
from dataclasses import dataclass
from typing import Self
from xml.etree.ElementTree import Element

from gridflock_controller.openadr.events import DAY_S, Unusable, duration_s, time_s
from gridflock_controller.openadr.v2.payloads import ENERGY, POWER, SPECIFIER, Reading, text
from gridflock_controller.openadr.ven import mean_load_kw
from gridflock_controller.zones.service import Zone

_FINEST_S = 60


@dataclass
class Subscription:
    series: list[str]
    step_s: float
    #: 0 for a single report.
    every_s: float
    #: Unix times: how far it has been served, and when it ends.
    sent_until: float
    end: float

    @classmethod
    def read(cls, specifier: Element, now: float) -> Self:
        """Raises `Unusable`."""
        series = sorted({text(wanted, "rID") for wanted in specifier.iterfind("specifierPayload")})
        if text(specifier, "reportSpecifierID") != SPECIFIER or set(series) - {POWER, ENERGY}:
            raise Unusable("it asks for a report that was not offered")
        step_s = min(max(duration_s(text(specifier, "granularity/duration")), _FINEST_S), DAY_S)
        every_s = min(duration_s(text(specifier, "reportBackDuration/duration")), DAY_S)
        start, length_s = (now // step_s - (not every_s)) * step_s, 0.0
        if (period := specifier.find("reportInterval/properties")) is not None:
            start = time_s(text(period, "dtstart/date-time"))
            length_s = duration_s(text(period, "duration/duration"))
        end = start + length_s if length_s else math.inf if every_s else max(now, start + step_s)
        return cls(series, step_s, every_s, start, end)

    def due_until(self, now: float) -> float | None:
        if now >= self.end:
            return self.end
        whole_s = (now - self.sent_until) // self.step_s * self.step_s
        return self.sent_until + whole_s if 0 < self.every_s <= whole_s else None

    async def readings(self, zone: Zone, until: float) -> list[Reading]:
        """Of the last day at most. What was not measured is left out."""
        steps = math.ceil((until - self.sent_until) / self.step_s)
        first = max(steps - math.ceil(DAY_S / self.step_s), 0)
        starts = (self.sent_until + n * self.step_s for n in range(first, steps))
        periods = [(start, min(start + self.step_s, until)) for start in starts]
        means = await mean_load_kw(zone, periods) if periods else []
        return [
            Reading(of, start, end, kw if of == POWER else kw * (end - start) / 3600)
            for (start, end), kw in zip(periods, means, strict=True)
            for of in self.series
            if kw is not None
        ]
