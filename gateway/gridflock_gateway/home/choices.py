"""What the household chooses for a plug."""

from typing import Literal, Self

from pydantic import Field, model_validator

from gridflock_gateway.links.plug import PlugSettings, Role
from gridflock_runtime.settings import Seconds, Settings, Watts

RoleName = Literal["metered", "deferrable", "interruptible", "thermostatic"]
ApplianceName = Literal[
    "other",
    "washer",
    "dishwasher",
    "dryer",
    "pump",
    "charger",
    "storage_heater",
    "water_heater",
    "space_heater",
    "heat_pump",
    "fridge",
    "freezer",
]

RUNS_CYCLES = ("washer", "dishwasher", "dryer")
KEEPS_FOOD = ("fridge", "freezer")
HAS_COMPRESSOR = (*KEEPS_FOOD, "heat_pump")
#: A compressor stalls if it starts before its pressures have evened out.
COMPRESSOR_REST_S = 300


class PlugChoices(Settings):
    name: str = Field(default="", max_length=80)
    appliance: ApplianceName = "other"
    role: RoleName = "metered"
    critical: bool = Field(default=False, description="No service may ever switch it off.")
    priority: int = Field(
        default=50, ge=0, le=100, description="When load must go, 0 goes first and 100 last."
    )
    max_delay: Seconds = Field(
        default=3 * 3600.0, le=24 * 3600, description="The longest that a start may wait."
    )
    start_threshold: Watts = Field(
        default=30.0, ge=1, le=3000, description="Drawing more than this is a start."
    )
    min_on: Seconds = Field(default=0.0, le=12 * 3600, description="The shortest time on.")
    min_off: Seconds = Field(default=0.0, le=4 * 3600, description="The shortest time off.")
    daily_switch_budget: int = Field(
        default=100, ge=0, le=2000, description="How often services may move its relay in a day."
    )
    sensor: str | None = Field(
        default=None, max_length=64, description="The thermometer that governs it."
    )
    #: Unix time by which the next cycle should be done. It is cleared when that cycle starts.
    finish_by: float | None = Field(default=None, ge=0, le=1e11)

    @model_validator(mode="after")
    def _role_suits_the_appliance(self) -> Self:
        if self.role == "deferrable" and self.appliance not in RUNS_CYCLES:
            raise ValueError("to defer its starts, set appliance to washer, dishwasher or dryer.")
        if self.appliance in RUNS_CYCLES and self.role not in ("metered", "deferrable"):
            raise ValueError(f"a {self.appliance} must not be cut mid-cycle. Choose deferrable.")
        if self.appliance in KEEPS_FOOD and self.role == "interruptible":
            raise ValueError(
                f"a {self.appliance} may only be switched by its temperature. Choose thermostatic."
            )
        return self

    def for_the_plug(self, paused: bool) -> PlugSettings:
        rest_s = COMPRESSOR_REST_S if self.appliance in HAS_COMPRESSOR else 0
        return PlugSettings(
            role=Role.METERED if paused else Role[self.role.upper()],
            critical=self.critical,
            start_threshold_w=round(self.start_threshold),
            max_delay_s=int(self.max_delay),
            min_on_s=max(int(self.min_on), rest_s),
            min_off_s=max(int(self.min_off), rest_s),
            daily_switch_budget=self.daily_switch_budget,
            priority=self.priority,
        )
