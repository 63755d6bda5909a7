"""Reads the whole home's power, and that of each phase, from a meter's MQTT messages."""

import json
from functools import lru_cache
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from gridflock_gateway.links.devices import one_topic
from gridflock_runtime.drops import Dropped
from gridflock_runtime.mqtt import Delivery
from gridflock_runtime.settings import Seconds, Settings, Watts

MAX_PAYLOAD_BYTES = 65_536
MAX_HOME_W = 1e6
_NO_VALUE = ("", "unavailable", "unknown", "offline", "none", "null", "nan")


class MeterSettings(Settings):
    phases: int = Field(default=1, ge=1, le=3, description="How many phases the fuse has.")
    volts: int = Field(default=230, ge=100, le=280, description="The voltage of one phase.")
    meter_topic: str | None = Field(
        default=None, max_length=250, description="The MQTT topic of the whole home's power."
    )
    meter_field: str | None = Field(
        default=None,
        max_length=200,
        description="If the meter sends JSON: the path to the power, like ENERGY.Power.",
    )
    meter_unit: Literal["W", "kW"] = Field(default="W", description="The unit of the meter.")
    meter_phases: str | None = Field(
        default=None,
        max_length=800,
        description="Where each phase is, with commas between: paths in the meter's JSON, like "
        "a_power, b_power, c_power, or topics of their own.",
    )
    meter_phase_unit: Literal["W", "kW", "A"] | None = Field(
        default=None, description="The unit of the phases, if it is not the meter's."
    )
    meter_timeout: Seconds = Field(
        default=60.0, ge=5, le=900, description="A reading older than this is not trusted."
    )
    other_load: Watts = Field(
        default=0.0,
        description="What to assume for everything not behind a plug, while there is no meter.",
    )

    @field_validator("meter_topic", "meter_phases")
    @classmethod
    def _has_no_wildcard(cls, text: str | None) -> str | None:
        return text and one_topic(text)

    @model_validator(mode="before")
    @classmethod
    def _counts_the_phases(cls, values: Any) -> Any:
        named = isinstance(values, dict) and values.get("meter_phases")
        return {"phases": str(named).strip(", ").count(",") + 1} | values if named else values

    @model_validator(mode="after")
    def _names_each_phase(self) -> Self:
        if (count := len(self.phase_sources)) not in (0, self.phases):
            raise ValueError(
                f"meter_phases names {count}, but phases is {self.phases}. Make them the same."
            )
        if not self.meter_topic and any(field for _, field in self.phase_sources):
            raise ValueError("the paths in meter_phases need a meter_topic. Give that too.")
        return self

    @property
    def phase_sources(self) -> list[tuple[str | None, str | None]]:
        """The topic of each phase, and its path in the JSON."""
        parts = (part.strip() for part in (self.meter_phases or "").split(","))
        return [(p, None) if "/" in p else (self.meter_topic, p) for p in parts if p]


class MeterLink:
    """A reading's channel is 0 for the whole home, and 1 to 3 for a phase."""

    def __init__(self, settings: MeterSettings) -> None:
        self.settings = settings
        self._phases = settings.phase_sources
        self.topics = {t for t in (settings.meter_topic, *(t for t, _ in self._phases)) if t}
        in_json = any(field for _, field in self._phases)
        self._has_total = bool(settings.meter_topic and (settings.meter_field or not in_json))
        self._phases_w: dict[int, float | None] = {}

    def read(self, delivery: Delivery) -> dict[int, float | None]:
        """Watts by channel; None where the meter says that it has no value. Raises `Dropped`."""
        if len(delivery.payload) > MAX_PAYLOAD_BYTES:
            raise Dropped("meter", f"over {MAX_PAYLOAD_BYTES} bytes")
        settings, readings = self.settings, dict[int, float | None]()
        for number, (topic, field) in enumerate(self._phases, 1):
            if topic == delivery.topic:
                unit = settings.meter_phase_unit or settings.meter_unit
                try:
                    readings[number] = _total(self._watts(delivery.payload, field, unit))
                except Dropped:
                    if not (self._has_total and field):
                        raise
        if not self._has_total:
            self._phases_w |= readings
            # Phases on topics of their own come one by one, and make a sum with the last.
            if len(self._phases) in readings and len(self._phases_w) == len(self._phases):
                readings[0] = _total(list(self._phases_w.values()))
        elif delivery.topic == settings.meter_topic:
            watts = self._watts(delivery.payload, settings.meter_field, settings.meter_unit)
            if len(watts) == settings.phases and not self._phases:
                readings |= dict(enumerate(watts, 1))
            readings[0] = _total(watts)
        return readings

    def _watts(self, payload: bytes, field: str | None, unit: str) -> list[float | None]:
        """Several, where the value is a list."""
        scale = {"W": 1, "kW": 1000, "A": self.settings.volts}[unit]
        try:
            value: object = payload.decode().strip()
            if field and str(value).lower() not in _NO_VALUE:
                value = _field(_document(str(value)), field)
            texts = map(str, value if isinstance(value, list) and 0 < len(value) <= 3 else [value])
            watts = [None if text.lower() in _NO_VALUE else float(text) * scale for text in texts]
        except (ValueError, LookupError, TypeError, RecursionError):
            raise Dropped("meter", "no number in the message; check meter_field") from None
        if not all(abs(each or 0.0) <= MAX_HOME_W for each in watts):
            raise Dropped("meter", "more than a home can draw; check meter_unit")
        return watts


#: A message with phases is read once for each.
_document = lru_cache(maxsize=1)(json.loads)


def _total(watts: list[float | None]) -> float | None:
    return None if None in watts else sum(each or 0.0 for each in watts)


def _field(document: object, path: str) -> object:
    if isinstance(document, dict) and path in document:  # OBIS codes have points of their own.
        return document[path]
    key, _, rest = path.partition(".")
    if not isinstance(document, dict | list):
        raise LookupError(path)
    inner = document[int(key)] if isinstance(document, list) else document[key]
    return _field(inner, rest) if rest else inner
