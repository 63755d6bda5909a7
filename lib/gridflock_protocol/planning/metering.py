"""Measurement and verification: a home's day goes to its collector, and only sums go further.

Days are UTC days, numbered from the Unix epoch, so each has the same slots.
"""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from gridflock_protocol.messages import Broadcast, Message, Tally
from gridflock_protocol.planning.cohorts import SLOT_S

DAY_S = 86_400
DAY_SLOTS = DAY_S // SLOT_S
MOST_WH = 25_000
BASELINE_DAYS = 10

DayOfWh = Annotated[
    list[Annotated[int, Field(ge=-MOST_WH, le=MOST_WH)]],
    Field(min_length=DAY_SLOTS, max_length=DAY_SLOTS),
]
SERIES = ("dispatched", "verified", "measured", "baseline")
#: "DAY:SERIES:SLOT" in Wh, and "DAY:homes" and "DAY:homes_verified".
METERED = Tally(
    "metered",
    period_s=SLOT_S,
    key_pattern=rf"\d{{5}}:(({'|'.join(SERIES)}):([1-8]?\d|9[0-5])|homes|homes_verified)",
    max_per_home=MOST_WH,
    allows_negative=True,
)


class MeterDay(Message):
    day: int = Field(ge=10_000, le=99_999)
    #: Whether the operator steered anything that day.
    steered: bool
    #: What the steered appliances should have drawn.
    dispatched_wh: DayOfWh
    #: What their own meters read, and what the whole home's did. None with no such meter.
    appliances_wh: DayOfWh | None = None
    home_wh: DayOfWh | None = None

    @property
    def is_weekend(self) -> bool:
        return (self.day + 3) % 7 >= 5


class MeterReport(Message):
    """With the days that it is compared to, so that a collector need store no home's past."""

    kind: Literal["meter_report"] = "meter_report"
    day: MeterDay
    earlier: list[MeterDay] = Field(default=[], max_length=2 * BASELINE_DAYS)


class Verdict(Broadcast):
    """From the collector to one home. It is not signed, for it is only ever shown."""

    kind: ClassVar[str] = "verdict"

    day: int = Field(ge=10_000, le=99_999)
    method: Literal["sub_meter", "whole_home", "none"]
    #: None if the readings cannot tell.
    followed: bool | None
    dispatched_kwh: float
    #: On a whole-home meter, the estimate of how much of the dispatched load was there.
    measured_kwh: float | None


#: What stands before a verdict's JSON in a home's inbox, where a signature would.
VERDICT_MARK = b"verdict "
