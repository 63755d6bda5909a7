"""The shape of previews and reports: figures and charts that a page can draw as they come."""

import math
from collections.abc import Iterable
from typing import Annotated

from pydantic import BaseModel, Field
from pydantic.dataclasses import dataclass


@dataclass
class Figure:
    label: str
    value: Annotated[float | None, Field(description="null where it is not known.")]
    unit: Annotated[str, Field(description='With "%", the value is a share from 0 to 1.')] = ""


class Line(BaseModel):
    label: str
    times: list[float] = Field(description="Unix seconds.")
    values: list[float | None]
    is_bound: bool = Field(default=False, description="A limit or a target, and no measurement.")

    @classmethod
    def of(cls, label: str, points: Iterable[Iterable[float]], is_bound: bool = False) -> "Line":
        """From pairs of a time and a value. One that is not finite leaves a gap."""
        pairs = [tuple(point) for point in points]
        values = [round(value, 4) if math.isfinite(value) else None for _, value in pairs]
        return cls(label=label, times=[time for time, _ in pairs], values=values, is_bound=is_bound)


@dataclass
class Chart:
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
