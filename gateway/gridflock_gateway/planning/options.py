"""What the household chooses about moving its load."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from gridflock_gateway.planning.tariff import parse_rates
from gridflock_runtime.settings import Name, Seconds, Settings, WattHours, Watts
from gridflock_runtime.units import parse_time_of_day_s


def _time_of_day(text: str) -> str:
    parse_time_of_day_s(text)
    return text


TimeOfDay = Annotated[str, AfterValidator(_time_of_day)]


class DeviceOptions(Settings):
    name: Name
    kind: Literal["wallbox", "battery"] = "wallbox"
    dialect: Literal["plain", "evcc"] = "plain"
    #: Under which it publishes: "garage/wallbox", "evcc/loadpoints/1" or "evcc/site".
    topic: str = Field(min_length=1, max_length=200)
    power: Watts = Field(ge=500, le=44_000)
    #: A battery's capacity, or what a vehicle is taken to need when the wallbox does not say.
    energy: WattHours = Field(default=20_000.0, ge=100, le=300_000)
    ready_by: TimeOfDay = "07:00"

    @field_validator("topic")
    @classmethod
    def _names_one_topic(cls, topic: str) -> str:
        if "+" in topic or "#" in topic or not topic.isprintable():
            raise ValueError("give one topic, with no + or # in it.")
        return topic.rstrip("/")


class PlanningOptions(Settings):
    follow_operator: bool = Field(
        default=True,
        description="Let your operator choose when appliances run, within your limits.",
    )
    tariff: str = Field(
        default="",
        max_length=1000,
        description='Prices of a kWh, like "00:30-04:30=0.09; 0.28". The last holds otherwise.',
    )
    currency: str = Field(default="", max_length=10, description="Of your tariff, like EUR.")
    charge_now: bool = Field(default=False, description="While this is on, no wallbox waits.")
    share_meter: bool = Field(
        default=False,
        description="If a wallbox has no meter, show your collector the whole home's readings.",
    )
    devices: list[DeviceOptions] = Field(
        default=[], max_length=8, description="Wallboxes and batteries on your MQTT broker."
    )

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        parse_rates(self.tariff)
        if len({device.name for device in self.devices}) < len(self.devices):
            raise ValueError("two devices have the same name. Give each its own.")
        return self


class PlugPlanningOptions(Settings):
    shift: bool = Field(default=True, description="Move its use to cheaper times.")
    run: Seconds = Field(
        default=0.0,
        le=20 * 3600,
        description="For an interruptible load: how long it must run each day. 0 leaves it alone.",
    )
    ready_by: TimeOfDay = Field(default="07:00", description="When that run must be done.")
