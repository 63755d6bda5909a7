"""What a household asks of a pump or a heater."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from gridflock_gateway.regulation.pump import PumpTerms, least_bound_steps
from gridflock_gateway.regulation.switching import Wear
from gridflock_gateway.regulation.thermal import ThermalModel
from gridflock_gateway.regulation.thermostat import Band
from gridflock_protocol.regulation.chain import LEAST_HOURS, MOST_HOURS, STEP_S
from gridflock_runtime.settings import Seconds, Settings
from gridflock_runtime.units import parse_window_s

NARROWEST_BAND_C = 0.5
_DAY_S = 86400
#: Warming up is begun this many times earlier than the model says is needed.
_LEAD_MARGIN = 1.5


class RegulationOptions(Settings):
    take_part: bool = Field(
        default=True,
        description="Let pumps and heaters help to balance the grid, inside the bounds you set.",
    )


class LoadWishes(Settings):
    hours_per_day: float | None = Field(
        default=None,
        ge=LEAST_HOURS,
        le=MOST_HOURS,
        description="For an interruptible appliance: how long it should run each day.",
    )
    leeway: Seconds | None = Field(
        default=None,
        ge=1800,
        le=48 * 3600,
        description="How far its run time may get ahead or behind. By default half of its daily "
        "hours, and at least 2 h.",
    )
    low_c: float | None = Field(
        default=None,
        ge=-40,
        le=90,
        description="For a thermostatic appliance: the lowest temperature allowed, in °C.",
    )
    high_c: float | None = Field(
        default=None, ge=-40, le=90, description="The highest temperature allowed, in °C."
    )
    times_of_use: str = Field(
        default="",
        max_length=200,
        description='When the band must hold, like "06:00-09:00, 17:00-23:00". Empty is always.',
    )
    setback_c: float = Field(
        default=3.0,
        ge=0,
        le=30,
        description="How many degrees the band is relaxed by at other times. Never for food.",
    )

    @field_validator("times_of_use")
    @classmethod
    def _are_windows(cls, text: str) -> str:
        _windows(text)
        return text

    @model_validator(mode="after")
    def _band_has_room(self) -> Self:
        if (band := self.band) and band.width_c < NARROWEST_BAND_C - 1e-9:
            raise ValueError(f"high_c must be at least {NARROWEST_BAND_C} °C above low_c.")
        return self

    @property
    def band(self) -> Band | None:
        if self.low_c is None or self.high_c is None:
            return None
        return Band(self.low_c, self.high_c)

    def pump_terms(self, wear: Wear) -> PumpTerms | None:
        if self.hours_per_day is None:
            return None
        leeway_s = self.leeway or max(self.hours_per_day / 2, 2) * 3600
        bound_steps = max(leeway_s / STEP_S, least_bound_steps(wear))
        return PumpTerms(self.hours_per_day, bound_steps, wear=wear)

    def band_at(self, band: Band, time_of_day_s: float, model: ThermalModel) -> Band:
        """`band` in the times of use and for as long before them as reaching it takes."""
        shift_c = -self.setback_c if model.heats else self.setback_c
        wait_s = min(
            (
                0
                if (time_of_day_s - start) % _DAY_S < end - start
                else (start - time_of_day_s) % _DAY_S
                for start, end in _windows(self.times_of_use)
            ),
            default=0,
        )
        edge_c = band.low_c if model.heats else band.high_c
        lead_s = _LEAD_MARGIN * model.time_to_s(edge_c + shift_c, edge_c, on=True)
        if wait_s <= lead_s:
            return band
        return Band(band.low_c + shift_c, band.high_c + shift_c)


def _windows(text: str) -> list[tuple[int, int]]:
    return [parse_window_s(part) for part in text.replace(";", ",").split(",") if part.strip()]
