"""What the moved loads drew, day by day: for the collector's check, and for the savings."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gridflock_gateway.services.planning.movers import Mover
from gridflock_gateway.services.planning.tariff import Tariff
from gridflock_protocol.planning.cohorts import SLOT_S
from gridflock_protocol.planning.metering import (
    BASELINE_DAYS,
    DAY_S,
    DAY_SLOTS,
    MOST_WH,
    MeterDay,
    MeterReport,
)

KEPT_DAYS = 60
#: A meter's day counts if it was silent for no longer than this.
_MOST_SILENT_S = 1800.0


def _no_energy() -> list[float]:
    return [0.0] * DAY_SLOTS


@dataclass
class _Today:
    day: int
    steered: bool = False
    dispatched_wh: list[float] = field(default_factory=_no_energy)
    appliances_wh: list[float] = field(default_factory=_no_energy)
    home_wh: list[float] = field(default_factory=_no_energy)
    unmeasured_s: float = 0.0
    home_measured_s: float = 0.0

    def closed(self) -> MeterDay:
        def whole(values: Sequence[float]) -> list[int]:
            return [max(-MOST_WH, min(round(wh), MOST_WH)) for wh in values]

        has_home = self.home_measured_s >= DAY_S - _MOST_SILENT_S
        return MeterDay(
            day=self.day,
            steered=self.steered,
            dispatched_wh=whole(self.dispatched_wh),
            appliances_wh=None if self.unmeasured_s > _MOST_SILENT_S else whole(self.appliances_wh),
            home_wh=whole(self.home_wh) if has_home else None,
        )


class Ledger:
    def __init__(self) -> None:
        self.days: list[MeterDay] = []
        #: Against running everything as soon as it was asked for, in the tariff's money.
        self.saved = 0.0
        self._today = _Today(0)

    def add(
        self,
        now: float,
        elapsed_s: float,
        loads: Sequence[Mover],
        home_w: float | None,
        steered: bool,
    ) -> MeterDay | None:
        """Returns a day when it is over."""
        day, over = int(now // DAY_S), None
        if day != self._today.day:
            # A clock that has not been set yet makes no days.
            if 10_000 <= self._today.day < day <= 99_999:
                over = self._today.closed()
                self.days = [*self.days, over][-KEPT_DAYS:]
            self._today = _Today(day)
        today, slot, hours = self._today, int(now % DAY_S // SLOT_S), elapsed_s / 3600
        today.steered |= steered
        today.dispatched_wh[slot] += hours * sum(load.dispatched_w for load in loads)
        today.appliances_wh[slot] += hours * sum(load.measured_w or 0.0 for load in loads)
        today.unmeasured_s += elapsed_s * any(load.measured_w is None for load in loads)
        if home_w is not None:
            today.home_wh[slot] += hours * home_w
            today.home_measured_s += elapsed_s
        return over

    def add_savings(
        self, now: float, elapsed_s: float, loads: Iterable[Mover], tariff: Tariff
    ) -> None:
        for load in loads:
            watts = load.dispatched_w if load.measured_w is None else load.measured_w
            if watts and load.unmoved_time is not None:
                paid, otherwise = tariff.at(now), tariff.at(load.unmoved_time)
                if paid is not None and otherwise is not None:
                    self.saved += (otherwise - paid) * watts * elapsed_s / 3.6e6

    def report(self, day: MeterDay, share_meter: bool) -> MeterReport:
        """The whole home's readings go only where they are allowed and needed."""
        earlier = [d for d in self.days if d.day < day.day]
        like = sorted(earlier, key=lambda d: (d.is_weekend != day.is_weekend, d.steered, -d.day))
        chosen = {d.day: d for d in like[:BASELINE_DAYS]}
        if share_meter and day.appliances_wh is None:
            chosen |= {d.day: d for d in earlier[-BASELINE_DAYS:]}
            return MeterReport(day=day, earlier=list(chosen.values()))
        day, *rest = (d.model_copy(update={"home_wh": None}) for d in (day, *chosen.values()))
        return MeterReport(day=day, earlier=rest)

    def save(self) -> dict[str, Any]:
        return {"saved": self.saved, "today": vars(self._today)}

    def restore(self, saved: Mapping[str, Any], days: Sequence[Mapping[str, Any]]) -> None:
        self.days = [MeterDay.model_validate(day) for day in days]
        if saved:
            self.saved, self._today = saved["saved"], _Today(**saved["today"])
