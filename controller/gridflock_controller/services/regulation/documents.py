"""What the operator sends for regulation, what is stored of it, and what is shown."""

from datetime import datetime
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field, model_validator

from gridflock_controller.services.routing import Body, Moment
from gridflock_runtime.settings import Seconds, Settings

#: Eight days at PJM's rate.
MAX_RECORDING_ROWS = 350_000
MAX_RECORDING_S = 62 * 86400
#: Of the operator's own, in one zone: two days of quarter hours.
MAX_OFFERS = 200

State = Literal["idle", "scheduled", "no_signal", "no_totals", "following", "backed_off"]
#: +1 asks for less consumption, by the whole capacity.
SignalValue = Annotated[float, Field(ge=-1, le=1)]


class RegulationSettings(Settings):
    #: Between broadcasts.
    period: Seconds = Field(default=2.0, ge=1, le=40)
    #: A first guess of the time from a broadcast until the totals show its effect.
    response_delay: Seconds = Field(default=4.0, ge=0, le=300)
    #: A signal or a total that is older than this is missing.
    patience: Seconds = Field(default=30.0, ge=4, le=900)


class OfferRequest(Body):
    #: What a signal of ±1 stands for.
    capacity_kw: float = Field(ge=0.001, le=1e8)
    #: By default, now.
    start: Moment | None = None
    #: With none, it stands until it is withdrawn.
    end: Moment | None = None
    #: Take it even if the same appliances are promised to another service.
    force: bool = False


class Offer(BaseModel):
    capacity_kw: float
    start: float
    end: float | None = None


class SignalRequest(Body):
    value: SignalValue


class RecordingRequest(Body):
    #: From the moment at which it is sent.
    times_s: list[Annotated[float, Field(ge=0, le=MAX_RECORDING_S)]] = Field(
        min_length=2, max_length=MAX_RECORDING_ROWS
    )
    values: list[SignalValue] = Field(min_length=2, max_length=MAX_RECORDING_ROWS)

    @model_validator(mode="after")
    def _rows_match_and_rise(self) -> Self:
        if len(self.times_s) != len(self.values):
            raise ValueError("give as many times as values")
        if any(later <= earlier for earlier, later in pairwise(self.times_s)):
            raise ValueError("each time must be later than the one before")
        return self


class Recording(BaseModel):
    start: float
    times_s: list[float]
    values: list[float]


class FleetView(BaseModel):
    loads: int
    baseline_kw: float
    response_kw: float
    #: From -1 (empty) to +1 (full).
    charge: float


class ScoreView(BaseModel):
    composite: float
    accuracy: float
    delay: float
    precision: float


class OfferView(BaseModel):
    id: str
    #: "operator", or the service that planned it.
    source: str
    #: One that is `overridden` has begun, and another is in force for now.
    state: Literal["scheduled", "active", "overridden"]
    capacity_kw: float
    start: datetime
    end: datetime | None


class RegulationView(BaseModel):
    state: State
    #: Of the offer in force, or else of the next.
    capacity_kw: float | None
    #: What the fleet could hold for 19 minutes, up or down.
    available_kw: float | None
    signal: float | None
    #: Both are departures from the baseline.
    target_kw: float | None
    response_kw: float | None
    charge: float | None
    pumps: FleetView | None
    heaters: FleetView | None
    #: Over the last hour in which a signal was followed, once there are ten minutes of it.
    score: ScoreView | None
    #: How far `response_kw` may be wrong, while too few loads draw for a collector to say.
    response_doubt_kw: float | None
    #: From a broadcast until the heaters' answer shows in the totals. None until it is measured.
    measured_delay_s: float | None
    #: When loads that it has backed off from are tried again.
    retry_at: datetime | None
    offers: list[OfferView]
    warnings: list[str]


class OfferAnswer(RegulationView):
    #: Of the offer that was just made, and of those that it has replaced.
    id: str
    replaced: list[str]
