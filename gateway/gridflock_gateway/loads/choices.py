"""What the household chooses for each load."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from gridflock_gateway.links.devices import DeviceAddress
from gridflock_gateway.links.plug import PlugSettings, Role
from gridflock_gateway.loads.thermostat import Band
from gridflock_protocol.regulation.chain import LEAST_HOURS, MOST_HOURS
from gridflock_runtime.settings import Seconds, Settings, WattHours, Watts
from gridflock_runtime.units import format_duration, parse_time_of_day_s, parse_window_s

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
Phase = Literal["L1", "L2", "L3", "all"]

RUNS_CYCLES = ("washer", "dishwasher", "dryer")
#: The warmest at which each keeps food safe, in °C.
KEEPS_FOOD = {"fridge": 8.0, "freezer": -12.0}
HAS_COMPRESSOR = (*KEEPS_FOOD, "heat_pump")
#: A compressor stalls if it starts before its pressures have evened out, and some vehicles give up
#: on a supply that comes and goes.
REST_S = 300
LONGEST_DELAY_S = 24 * 3600
FOOD_LONGEST_OFF_S = 4 * 3600
NARROWEST_BAND_C = 0.5


def _time_of_day(text: str) -> str:
    parse_time_of_day_s(text)
    return text


def _spelt_as_phase(value: object) -> object:
    text = str(value).strip().lower()
    return f"L{text[-1]}" if text.removeprefix("l") in ("1", "2", "3") else value and text


TimeOfDay = Annotated[str, AfterValidator(_time_of_day)]
GivenPhase = Annotated[Phase | None, BeforeValidator(_spelt_as_phase)]


class LimitChoices(Settings):
    power: Watts | None = Field(
        default=None,
        ge=1,
        description="The room that it needs under a limit. Without it, what it last drew.",
    )
    longest_off: Seconds = Field(
        default=3600.0,
        ge=600,
        description="After this long off for a limit, it takes a turn before the others. A fridge "
        "or freezer is never off for longer, whatever the cause.",
    )


class PlanningChoices(Settings):
    shift: bool = Field(default=True, description="Move its use to cheaper times.")
    run: Seconds = Field(
        default=0.0,
        le=20 * 3600,
        description="For an interruptible load: how long it must run each day. 0 leaves it alone.",
    )
    ready_by: TimeOfDay = Field(default="07:00", description="When that run must be done.")
    after: str | None = Field(
        default=None,
        max_length=80,
        description="For a machine: the name or id of the one that it follows, such as the washer.",
    )
    longest_gap: Seconds = Field(
        default=3 * 3600.0,
        ge=1800,
        le=12 * 3600,
        description="The longest time from the end of that one's programme to its own start.",
    )


class RegulationChoices(Settings):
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
        windows(text)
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


def windows(text: str) -> list[tuple[int, int]]:
    return [parse_window_s(part) for part in text.replace(";", ",").split(",") if part.strip()]


class FrequencyChoices(Settings):
    take_part: bool = Field(
        default=True,
        description="Switch off for a few minutes when the grid's frequency falls.",
    )


class PlugChoices(Settings):
    name: str = Field(default="", max_length=80)
    appliance: ApplianceName = "other"
    role: RoleName = "metered"
    critical: bool = Field(default=False, description="No service may ever switch it off.")
    priority: int = Field(
        default=50, ge=0, le=100, description="When load must go, 0 goes first and 100 last."
    )
    phase: GivenPhase = Field(
        default=None, description="The phase that it is on. Without it, learnt from the meter."
    )
    max_delay: Seconds = Field(
        default=3 * 3600.0,
        le=LONGEST_DELAY_S,
        description="The longest that a start may wait. Until you set it, a time to finish by "
        "takes its place.",
    )
    longest_programme: Seconds = Field(
        default=4 * 3600.0,
        ge=600,
        le=12 * 3600,
        description="Your longest programme. A start comes this long before it must finish.",
    )
    longest_soak: Seconds | None = Field(
        default=None,
        ge=1800,
        le=12 * 3600,
        description="The longest pause in a programme. No start is held for this long after it "
        "last drew power. Without it, one to two hours.",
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
        default=None, max_length=80, description="The thermometer that governs it."
    )
    hygiene: bool = Field(
        default=True,
        description="For a water heater: heat it through each day, and to 60 °C each week, even "
        "over a limit. Without that, Legionella can grow in it.",
    )
    frost_protection: bool = Field(
        default=True,
        description="For a room's heater: run it before the room can freeze, even over a limit.",
    )
    #: Unix time by which the next cycle should be done. It is cleared when that cycle starts.
    finish_by: float | None = Field(default=None, ge=0, le=1e11)
    limit: LimitChoices = LimitChoices()
    planning: PlanningChoices = PlanningChoices()
    regulation: RegulationChoices = RegulationChoices()
    frequency: FrequencyChoices = FrequencyChoices()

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

    @property
    def danger_to_food(self) -> str | None:
        """No check of the model's, because such a band may have been stored."""
        low_c, high_c = self.regulation.low_c, self.regulation.high_c
        top_c, safe_c = low_c if high_c is None else high_c, KEEPS_FOOD.get(self.appliance)
        if top_c is None or safe_c is None or top_c <= safe_c:
            return None
        usual = "low_c=-22 and high_c=-18, with the minus signs"
        usual = usual if self.appliance == "freezer" else "low_c=2 and high_c=5"
        return (
            f"a band up to {top_c:g} °C is unsafe for food: a {self.appliance} must stay at "
            f"{safe_c:g} °C or less. A usual one is {usual}."
        )

    def for_the_plug(self, paused: bool) -> PlugSettings:
        run_s = REST_S if self.appliance in HAS_COMPRESSOR else 0
        min_off_s = max(int(self.min_off), REST_S if self.appliance == "charger" else run_s)
        longest_off_s = 0
        if self.appliance in KEEPS_FOOD:
            longest_off_s = int(min(self.limit.longest_off, FOOD_LONGEST_OFF_S))
            min_off_s = min(min_off_s, longest_off_s // 2)
        by_deadline = self.finish_by is not None and "max_delay" not in self.model_fields_set
        return PlugSettings(
            role=Role.METERED if paused else Role[self.role.upper()],
            critical=self.critical,
            start_threshold_w=round(self.start_threshold),
            max_delay_s=LONGEST_DELAY_S if by_deadline else int(self.max_delay),
            min_on_s=max(int(self.min_on), run_s),
            min_off_s=min_off_s,
            daily_switch_budget=self.daily_switch_budget,
            priority=self.priority,
            longest_off_s=longest_off_s,
        )

    def unused(self) -> Iterator[str]:
        """A sentence on each choice that another makes idle."""
        regulation, run_s = self.regulation, self.planning.run
        has_band = regulation.low_c is not None or regulation.high_c is not None
        for name, is_set, role in (
            ("Its band", has_band, "thermostatic"),
            ("Its regulation.hours_per_day", regulation.hours_per_day, "interruptible"),
            ("Its planning.run", run_s, "interruptible"),
            ("Its time to finish by", self.finish_by, "deferrable"),
            ("Its planning.after", self.planning.after, "deferrable"),
        ):
            if is_set and (self.role != role or self.critical):
                cause = "it is marked critical" if self.critical else f"its role is not {role}"
                yield f"{name} is not used, because {cause}."
        if (
            self.role == "thermostatic"
            and not has_band
            and (self.sensor or regulation.times_of_use)
        ):
            yield "It has no band, so its own thermostat rules. Set regulation.low_c and high_c."
        if run_s and regulation.hours_per_day:
            yield "Its planning.run is not used, because it has regulation.hours_per_day."
        if run_s and not self.planning.shift:
            yield "Its planning.run is not used, because planning.shift is off."
        if regulation.leeway and not regulation.hours_per_day:
            yield "Its regulation.leeway is not used, because it has no regulation.hours_per_day."
        if self.finish_by and "max_delay" in self.model_fields_set:
            delay = format_duration(self.max_delay)
            yield f"Your max_delay of {delay} holds too, so it may start early."
        if self.appliance in KEEPS_FOOD:
            if regulation.times_of_use:
                yield "Its times of use are not used: food is kept cold at all times."
            if self.limit.longest_off > FOOD_LONGEST_OFF_S:
                yield "Its limit.longest_off counts as 4 h: food is never left for longer."
            if self.min_off > (kept_s := self.for_the_plug(False).min_off_s):
                yield f"Its min_off counts as {format_duration(kept_s)}: half its longest off."


class DeviceChoices(DeviceAddress):
    #: A battery's capacity, or what a vehicle is taken to need when the wallbox does not say.
    energy: WattHours = Field(default=20_000.0, ge=100, le=300_000)
    ready_by: TimeOfDay = "07:00"
    priority: int = Field(default=50, ge=0, le=100)
    #: How many it charges on. Without it, what it says, or else three above 7.7 kW.
    phases: int | None = Field(default=None, ge=1, le=3)
    phase: GivenPhase = None


class DeviceList(Settings):
    devices: list[DeviceChoices] = Field(
        default=[], max_length=8, description="Wallboxes and batteries on your MQTT broker."
    )

    @field_validator("devices")
    @classmethod
    def _have_their_own_names(cls, devices: list[DeviceChoices]) -> list[DeviceChoices]:
        if len({device.name for device in devices}) < len(devices):
            raise ValueError("two devices have the same name. Give each its own.")
        return devices
