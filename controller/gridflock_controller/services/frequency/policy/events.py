"""A zone's frequency events, put together from collectors' totals."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from datetime import UTC, datetime

from pydantic import BaseModel

from gridflock_plug.frequency.wire import TRACE_DS
from gridflock_protocol.frequency.messages import EVENT_STEP_S, EVENTS


class TracePoint(BaseModel):
    time_s: float
    frequency_hz: float


class Event(BaseModel):
    """The frequencies and the delay are means over the plugs."""

    start: datetime
    plugs: int
    plugs_shed: int
    shed_kw: float
    shed_after_s: float | None
    nadir_hz: float
    trace: list[TracePoint]
    #: Plugs that shed in fewer homes than this are not counted.
    min_homes: int = 1


class EventSums(BaseModel):
    start: float
    nominal_hz: int
    sums: dict[str, int] = {}
    #: Over 1, a sum that is missing is unknown, and not zero.
    min_homes: int = 1

    @property
    def is_known(self) -> bool:
        return self.sums.get("plugs", 0) > 0 and self._has("depth")

    def _has(self, name: str) -> bool:
        return name in self.sums or self.min_homes == 1

    def plus(self, sums: Mapping[str, int], min_homes: int) -> "EventSums":
        total = Counter(self.sums)
        total.update(sums)
        update = {"sums": dict(total), "min_homes": max(self.min_homes, min_homes)}
        return self.model_copy(update=update)

    def event(self) -> Event:
        sums = Counter(self.sums)

        def mean_hz(depth: str, count: str) -> float:
            return round(self.nominal_hz - sums[depth] / max(sums[count], 1) / 1000, 3)

        has_delay = sums["shed"] and self._has("delay_ds")
        return Event(
            start=datetime.fromtimestamp(self.start, UTC),
            plugs=max(sums["plugs"], sums["shed"]),
            plugs_shed=sums["shed"],
            shed_kw=sums["w"] / 1000,
            shed_after_s=round(sums["delay_ds"] / sums["shed"] / 10, 2) if has_delay else None,
            nadir_hz=mean_hz("depth", "plugs"),
            trace=[
                TracePoint(time_s=time_ds / 10, frequency_hz=mean_hz(f"t{index}", f"n{index}"))
                for index, time_ds in enumerate(TRACE_DS)
                if sums[f"n{index}"] > 0 and self._has(f"t{index}")
            ],
            min_homes=self.min_homes,
        )


def by_start(counts: Mapping[str, int]) -> dict[float, dict[str, int]]:
    """A total's sums by the Unix time of the start, the earliest first, but for those that lack
    `plugs`: they need an event to join."""
    found: defaultdict[float, dict[str, int]] = defaultdict(dict)
    for key, count in counts.items():
        if EVENTS.accepts(key):
            start, name = key.split(".")
            found[int(start) * EVENT_STEP_S][name] = count
    return dict(sorted(found.items(), key=lambda item: ("plugs" not in item[1], item[0])))
