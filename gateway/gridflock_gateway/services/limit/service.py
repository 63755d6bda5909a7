"""The household's own limits: a power, a main fuse and a capacity tariff."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from pydantic import Field, field_validator

from gridflock_gateway.home.service import House, Service
from gridflock_gateway.home.supply import LimitWish, kw
from gridflock_gateway.links.meter import MeterSettings
from gridflock_gateway.loads.load import Now
from gridflock_gateway.services.limit.tariff import TariffWindow
from gridflock_runtime.settings import Seconds, Settings, Watts


class _Limits(Settings):
    limit: Watts | None = Field(
        default=None, ge=100, description="The most that the home may draw at any moment."
    )
    tariff_limit: Watts | None = Field(
        default=None, ge=100, description="For a capacity tariff: the highest mean power."
    )
    tariff_window: Seconds = Field(
        default=900.0, description="The time over which your tariff takes that mean."
    )
    fuse_amps: int | None = Field(
        default=None, ge=2, le=1000, description="The main fuse's rating, for each phase."
    )

    @field_validator("tariff_window")
    @classmethod
    def _divides_an_hour(cls, seconds: float) -> float:
        if seconds < 300 or 3600 % seconds:
            raise ValueError('give a part of an hour from 5 minutes up, like "15 min" or "1 h".')
        return seconds


class LimitOptions(MeterSettings, _Limits):
    pass


class Limit(Service[LimitOptions]):
    name = "limit"
    options_model = LimitOptions

    def __init__(self, house: House) -> None:
        super().__init__(house)
        self._tariff = TariffWindow()

    def step(self, now: Now) -> Iterator[LimitWish]:
        options = self.options
        if options.limit:
            yield LimitWish(options.limit, "your limit of {}")
        if options.fuse_amps:
            watts = float(options.fuse_amps * options.volts)
            yield LimitWish(watts, "your main fuse of {}", each_phase=True)
        if limit_w := options.tariff_limit:
            offset = datetime.fromtimestamp(now.wall, self.house.timezone).utcoffset()
            local_s = now.wall + (offset.total_seconds() if offset else 0.0)
            drawn_w = self.house.supply.power_w
            watts = self._tariff.allowed_w(local_s, drawn_w, limit_w, options.tariff_window)
            yield LimitWish(watts, f"your tariff's mean of {kw(limit_w)}")

    def status(self, now: Now) -> dict[str, Any]:
        supply, (limit, exceeded, shed) = self.house.supply, self.house.outcome
        options, summary = self.options, []
        if limit:
            drawn = f"The home draws {kw(supply.power_w)}"
            if not supply.metered:
                drawn = f"The plugs draw {kw(supply.power_w - options.other_load)}"
                if options.other_load:
                    drawn += f", and with {kw(options.other_load)} assumed for the rest that is"
                    drawn += f" {kw(supply.power_w)}"
            over = exceeded or (limit if round(supply.power_w) > limit.watts else None)
            summary.append(f"{drawn}: {f'over {over.name}' if over else f'within {limit.name}'}.")
        if options.fuse_amps and options.phases > 1 and not supply.phases_metered:
            summary.append("No meter gives the phases, so one of them can still be overloaded.")
        return {
            "limit_w": round(limit.watts) if limit else None,
            "limit_name": limit.name if limit else None,
            "power_w": round(supply.power_w),
            "metered": supply.metered,
            "phases_metered": supply.phases_metered,
            "shed": list(shed),
            "summary": summary,
        }
