"""What the household chooses about its limits."""

from typing import Literal

from pydantic import Field, field_validator

from gridflock_runtime.settings import Seconds, Settings, Watts


class LimitOptions(Settings):
    limit: Watts | None = Field(
        default=None, ge=100, description="The most that the home may draw at any moment."
    )
    fuse_amps: int | None = Field(
        default=None, ge=2, le=1000, description="The main fuse's rating, for each phase."
    )
    phases: int = Field(default=1, ge=1, le=3, description="How many phases the fuse has.")
    volts: int = Field(default=230, ge=100, le=280, description="The voltage of one phase.")
    tariff_limit: Watts | None = Field(
        default=None, ge=100, description="For a capacity tariff: the highest mean power."
    )
    tariff_window: Seconds = Field(
        default=900.0, description="The time over which your tariff takes that mean."
    )
    meter_topic: str | None = Field(
        default=None, max_length=250, description="The MQTT topic of the whole home's power."
    )
    meter_field: str | None = Field(
        default=None,
        max_length=200,
        description="If the meter sends JSON: the path to the power, like ENERGY.Power.",
    )
    meter_unit: Literal["W", "kW"] = Field(default="W", description="The unit of the meter.")
    meter_timeout: Seconds = Field(
        default=60.0, ge=5, le=900, description="A reading older than this is not trusted."
    )
    other_load: Watts = Field(
        default=0.0,
        description="What to assume for everything not behind a plug, while there is no meter.",
    )

    @field_validator("tariff_window")
    @classmethod
    def _divides_an_hour(cls, seconds: float) -> float:
        if seconds < 300 or 3600 % seconds:
            raise ValueError('give a part of an hour from 5 minutes up, like "15 min" or "1 h".')
        return seconds

    @field_validator("meter_topic")
    @classmethod
    def _names_one_topic(cls, topic: str | None) -> str | None:
        if topic and ("+" in topic or "#" in topic or not topic.isprintable()):
            raise ValueError("give one topic, with no + or # in it.")
        return topic


class PlugLimitOptions(Settings):
    power: Watts | None = Field(
        default=None,
        ge=1,
        description="The room that it needs under a limit. Without it, what it last drew.",
    )
    longest_off: Seconds = Field(
        default=3600.0,
        ge=600,
        description="After this long off for a limit, it takes a turn before the others.",
    )
