"""A cap as the operator asks for it, and as the zone keeps it."""

from datetime import datetime
from typing import Literal, Self

from pydantic import BaseModel, Field, field_validator, model_validator

from gridflock_controller.services.cap.policy.outlook import CATCH_UP_MIN
from gridflock_controller.services.cap.policy.terms import (
    MAX_DELAY_S,
    MAX_WINDOW_S,
    Cap,
    Feasibility,
    PolicyName,
)
from gridflock_controller.services.routing import Body, Moment, utc
from gridflock_controller.zones.service import Delivery
from gridflock_runtime.names import NAME_PATTERN
from gridflock_runtime.settings import Seconds, Settings


class CapSettings(Settings):
    slot: Seconds = Field(default=60.0, ge=1, le=1200)
    #: The paper's q, for a cap that gives none.
    ask_probability: float = Field(default=0.1, ge=0, le=1)
    #: How long the zone's households let a start wait, for a cap that does not say.
    max_delay: Seconds = Field(default=3 * 3600.0, ge=0, le=MAX_DELAY_S)
    #: For the first forecast. By default, as many as report their load.
    homes: int | None = Field(default=None, ge=1, le=10**8)
    #: Further asks are refused, and those homes follow p(t).
    max_waiting: int = Field(default=50_000, ge=0)

    @field_validator("slot")
    @classmethod
    def _whole_minutes(cls, slot_s: float) -> float:
        if slot_s > 60 and slot_s % 60:
            raise ValueError('a slot over a minute must be whole minutes. Write it like "2 min".')
        return slot_s


class CapRequest(Body):
    cap_kw: float = Field(ge=0.001, le=1e8)
    epsilon: float = Field(default=0.1, ge=1e-6, le=0.5, description="The risk in each minute.")
    start: Moment
    end: Moment
    bucket_kwh: float | None = Field(
        default=None, ge=0.001, le=1e9, description="Energy that may be drawn above the cap."
    )
    ask_probability: float | None = Field(default=None, ge=0, le=1)
    max_delay_s: float | None = Field(default=None, ge=0, le=MAX_DELAY_S)
    policy: PolicyName = "default"
    id: str | None = Field(
        default=None, pattern=NAME_PATTERN, description="Replaces the cap of this id, if any."
    )
    force: bool = Field(default=False, description="Even if it undercuts other promises.")

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        if not 0 < (self.end - self.start).total_seconds() <= MAX_WINDOW_S:
            raise ValueError("the window must end after it starts, and last at most 24 hours")
        return self

    def terms(self, settings: CapSettings) -> Cap:
        q, delay_s = self.ask_probability, self.max_delay_s
        return Cap(
            cap_kw=self.cap_kw,
            epsilon=self.epsilon,
            start=self.start.timestamp(),
            end=self.end.timestamp(),
            bucket_kwh=self.bucket_kwh,
            ask_probability=settings.ask_probability if q is None else q,
            slot_s=settings.slot,
            max_delay_s=settings.max_delay if delay_s is None else delay_s,
            policy=self.policy,
        )


class Unassessed(BaseModel):
    """It has the fields of a `Feasibility`, so a program that reads those goes on working."""

    feasible: None = None
    lowest_cap_kw: None = None
    waiting_hours: None = None
    rebound: None = None
    message: str = "Whether it can be kept is not known yet. `gridflock cap list` will say."


class CapView(BaseModel):
    id: str
    state: Literal["scheduled", "active", "ended", "cancelled"]
    cap_kw: float
    epsilon: float
    start: datetime
    #: Of a cancelled cap, when it stopped.
    end: datetime
    bucket_kwh: float | None
    ask_probability: float
    max_delay_s: float
    policy: PolicyName
    #: As judged soon after it was accepted.
    feasibility: Feasibility | Unassessed
    #: An active cap is in force only while this is "sent".
    delivery: Delivery = "sent"


class KeptCap(BaseModel):
    terms: Cap
    feasibility: Feasibility | None
    #: How far under the expected peak of its window it is.
    shed_kw: float
    cancelled: bool = False
    #: False once it no longer even paces the catching up after it.
    governs: bool = True

    def is_open(self, now: float) -> bool:
        return not self.cancelled and now < self.terms.end

    def concerns_policy(self, now: float) -> bool:
        return self.governs and now < self.terms.end + 60 * CATCH_UP_MIN

    def after_cancelling(self, now: float, gently: bool) -> Self:
        """Gently: starts that it has held are let go no faster than the zone's usual peak."""
        begun, kept = now > self.terms.start, self.model_copy()
        kept.governs = self.governs and gently and begun
        if self.is_open(now):
            kept.cancelled = True
            if begun:
                kept.terms = self.terms.model_copy(update={"end": now})
        return kept

    def view(self, name: str, now: float) -> CapView:
        terms = self.terms
        state = "scheduled" if now < terms.start else "active" if now < terms.end else "ended"
        times = {key: utc(getattr(terms, key)) for key in ("start", "end")}
        return CapView.model_validate(
            terms.model_dump()
            | times
            | {"id": name, "feasibility": self.feasibility or Unassessed()}
            | {"state": "cancelled" if self.cancelled else state}
        )
