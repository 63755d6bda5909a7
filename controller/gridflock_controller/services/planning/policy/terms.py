"""What goes into a plan, and what a plan is."""

from collections.abc import Mapping, Sequence
from datetime import date
from itertools import groupby
from typing import Annotated

from pydantic import BaseModel, Field

from gridflock_recordings.price_source import PriceSource
from gridflock_runtime.settings import LocalPath, Settings, Watts, readable_by
from gridflock_runtime.units import parse_time_of_day_s

Counts = Mapping[str, float]


class PlanningSettings(Settings):
    #: With none, nothing is planned or dispatched.
    prices: PriceSource | None = None
    #: Tomorrow is planned from this time on, as soon as its prices are there.
    plan_at: Annotated[str, readable_by(parse_time_of_day_s)] = "13:00"
    #: Until a whole day has been counted, this many arrivals a day are expected, like the log's.
    vehicles: int = Field(default=0, ge=0, le=100_000_000)
    sessions: LocalPath | None = None
    charger_power: Watts = Field(default=7200.0, ge=100)
    #: Paid for regulation capacity held for an hour, in the prices' unit. With 0 none is offered.
    regulation_price: float = Field(default=0.0, ge=0, le=1e9)


class Plan(BaseModel):
    """Lists are by market interval, from the day's local midnight."""

    day: date
    made_at: float
    start: float
    interval_s: int
    price_unit: str
    kwh_in_unit: float
    price: list[float]
    #: Nothing for the intervals that had begun when the plan was made.
    purchase_kwh: list[float]
    uncontrolled_kwh: list[float]
    #: Expected: the energy to be settled in real time, and how much later a kWh is drawn.
    imbalance_kwh: float = 0.0
    mean_delay_s: float = 0.0
    #: The part of the purchase that is for thermostatic loads, and their usual power at the time.
    heat_kwh: float = 0.0
    heaters_w: float = 0.0
    #: The capacity on offer, and whether the thermostatic loads are in it. Empty with no offer.
    regulation_kw: list[float] = []
    heaters_offered: list[bool] = []
    #: 0 until an offer has been weighed.
    regulation_price: float = 0.0

    @property
    def end(self) -> float:
        return self.start + self.interval_s * len(self.price)

    def cost(self, kwh: Sequence[float]) -> float:
        return sum(p * e for p, e in zip(self.price, kwh, strict=True)) / self.kwh_in_unit

    @property
    def regulation_income(self) -> float:
        kw_hours = sum(self.regulation_kw) * self.interval_s / 3600
        return kw_hours * self.regulation_price / self.kwh_in_unit

    def offers(self) -> list[tuple[float, float, float]]:
        """The start, the end and the kW of each stretch with one capacity."""
        found, start = [], self.start
        for kw, intervals in groupby(self.regulation_kw):
            end = start + self.interval_s * len(list(intervals))
            found += [(start, end, kw)] * (kw > 0)
            start = end
        return found

    def without_offers_from(self, time: float) -> "Plan":
        over = max(self.interval(time), 0)
        kw = [kw * (n < over) for n, kw in enumerate(self.regulation_kw)]
        heaters = [offered and n < over for n, offered in enumerate(self.heaters_offered)]
        return self.model_copy(update={"regulation_kw": kw, "heaters_offered": heaters})

    def interval(self, time: float) -> int:
        return int((time - self.start) // self.interval_s)
