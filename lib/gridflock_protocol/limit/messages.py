"""The operator's limit for the homes of one contract group."""

from typing import Annotated, ClassVar

from pydantic import Field

from gridflock_protocol.limit.curve import MAX_PERIOD_S, MAX_RATE_W, CurveText
from gridflock_protocol.messages import Broadcast
from gridflock_runtime.names import NAME_PATTERN

#: The most changes that a controller makes within one period of a curve.
MAX_CHANGES_IN_A_PERIOD = 1_000

UnixTime = Annotated[float, Field(ge=0, le=1e11)]


class LimitNotice(Broadcast):
    """Sent at each change, and repeated each minute. It is the home's evidence of that limit."""

    kind: ClassVar[str] = "limit"

    group: str = Field(pattern=NAME_PATTERN)
    curve: CurveText
    #: None lifts the limit. The contract counts that as the curve's highest power.
    limit_w: float | None = Field(ge=0, le=MAX_RATE_W)
    since: UnixTime
    #: The promise: for this long from `since`, the limit will stay the same or rise.
    at_least_s: float = Field(default=0, ge=0, le=MAX_PERIOD_S)
    #: When the next change is planned.
    until: UnixTime | None = None
    #: The `since` of the limit before, by which a home knows that it has missed none.
    previous_since: UnixTime | None = None
