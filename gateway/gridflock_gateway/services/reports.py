"""What the household chooses about reports to its own broker."""

from pydantic import Field

from gridflock_gateway.home.service import Service
from gridflock_runtime.settings import Name, Seconds, Settings


class ReportOptions(Settings):
    period: Seconds = Field(
        default=10.0,
        ge=1,
        le=3600,
        description="How often power is published to your own broker. Other changes go at once.",
    )
    discovery_prefix: Name = Field(
        default="homeassistant", description="Where Home Assistant looks for devices."
    )
    accept_commands: bool = Field(
        default=True, description="Let whoever can write to your broker switch and pause."
    )


class Reports(Service[ReportOptions]):
    """It only carries the options. `Bridge` does the publishing."""

    name = "reports"
    options_model = ReportOptions
