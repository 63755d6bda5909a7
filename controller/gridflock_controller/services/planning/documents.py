"""The planning service's settings, and what it stores."""

from datetime import date
from typing import Annotated

from pydantic import AfterValidator, BaseModel, Field

from gridflock_recordings.price_source import PriceSource
from gridflock_runtime.settings import LocalPath, Settings, Watts
from gridflock_runtime.units import parse_time_of_day_s


def _time_of_day(text: str) -> str:
    parse_time_of_day_s(text)
    return text


class PlanningSettings(Settings):
    #: With none, nothing is planned or dispatched.
    prices: PriceSource | None = None
    #: Tomorrow is planned from this time on, as soon as its prices are there.
    plan_at: Annotated[str, AfterValidator(_time_of_day)] = "13:00"
    #: Until a whole day has been counted, this many arrivals a day are expected, like the log's.
    vehicles: int = Field(default=0, ge=0, le=100_000_000)
    sessions: LocalPath | None = None
    charger_power: Watts = Field(default=7200.0, ge=100)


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

    @property
    def end(self) -> float:
        return self.start + self.interval_s * len(self.price)

    def interval(self, time: float) -> int:
        return int((time - self.start) // self.interval_s)


class Tallied(BaseModel):
    counts: dict[str, int] = {}


class Progress(BaseModel):
    #: When arrivals were first counted.
    counting_since: float | None = None
    #: After a release, nothing is dispatched until the operator resumes.
    released: bool = False
    #: What the fleet was expected to draw in each of the last few slots.
    dispatched_kwh: dict[int, float] = {}
