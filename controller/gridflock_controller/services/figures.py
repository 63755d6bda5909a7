"""The shape of previews and reports: figures and charts that a page can draw as they come."""

import math
from collections.abc import Iterable

from pydantic import BaseModel, Field


class Figure(BaseModel):
    label: str
    value: float | None = Field(description="null where it is not known.")
    unit: str = Field(default="", description='With "%", the value is a share from 0 to 1.')

    @classmethod
    def of(cls, label: str, value: float | None, unit: str = "") -> "Figure":
        return cls(label=label, value=value, unit=unit)


class Line(BaseModel):
    label: str
    times: list[float] = Field(description="Unix seconds.")
    values: list[float | None]
    is_bound: bool = Field(default=False, description="A limit or a target, and no measurement.")

    @classmethod
    def of(cls, label: str, points: Iterable[Iterable[float]], is_bound: bool = False) -> "Line":
        """From pairs of a time and a value. One that is not finite leaves a gap."""
        pairs = [tuple(point) for point in points]
        return cls(
            label=label,
            times=[time for time, _ in pairs],
            values=[round(value, 4) if math.isfinite(value) else None for _, value in pairs],
            is_bound=is_bound,
        )


class Chart(BaseModel):
    title: str
    lines: list[Line]


class Findings(BaseModel):
    message: str
    figures: dict[str, Figure]
    charts: list[Chart]


class Preview(Findings):
    """Once homes report, its figures include `risk` and `mean_wait`."""

    refusal: str | None = Field(default=None, description="Why it would not be accepted.")

    @classmethod
    def without(cls, missing: str, refusal: str | None) -> "Preview":
        message = f"There is nothing to simulate: {missing}."
        return cls(message=message, figures={}, charts=[], refusal=refusal)
