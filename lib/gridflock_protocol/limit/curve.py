"""The service curve: the least energy that the limits must allow in any stretch of time."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Annotated

from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

from gridflock_runtime.errors import InputError
from gridflock_runtime.units import parse_duration_s, parse_power_w

MAX_SEGMENTS = 100
MAX_PERIOD_S = 366 * 86_400
MAX_RATE_W = 1e9
_EXAMPLE = "1kW:2h,3kW:4h,9kW:18h"


@dataclass(frozen=True)
class Curve:
    """One period of a convex curve, as (watts, seconds) segments. It repeats after that."""

    segments: tuple[tuple[float, float], ...]

    def __post_init__(self) -> None:
        _check_count(len(self.segments))
        for number, (rate_w, length_s) in enumerate(self.segments, 1):
            if not (0 <= rate_w <= MAX_RATE_W and length_s > 0):
                raise InputError(
                    f"segment {number} of the curve will not do. "
                    "Give it a power from 0 to 1000 MW and a length above 0."
                )
        for number, ((before_w, _), (rate_w, _)) in enumerate(pairwise(self.segments), 2):
            if rate_w < before_w:
                raise InputError(
                    f"the curve is not convex: segment {number} has {rate_w / 1000:g} kW after "
                    f"{before_w / 1000:g} kW. List the segments from the lowest power to the "
                    f"highest, like {_EXAMPLE}."
                )
        if self.period_s > MAX_PERIOD_S:
            raise InputError("the curve's period is over the limit of 366 days. Shorten it.")

    @cached_property
    def period_s(self) -> float:
        return sum(length_s for _, length_s in self.segments)

    @cached_property
    def period_j(self) -> float:
        return sum(rate_w * length_s for rate_w, length_s in self.segments)

    @property
    def lowest_w(self) -> float:
        return self.segments[0][0]

    @property
    def highest_w(self) -> float:
        return self.segments[-1][0]

    @cached_property
    def lines(self) -> dict[float, float]:
        """Intercepts in joules by rising slope. Within a period the curve is the highest line."""
        lines: dict[float, float] = {}
        time_s = energy_j = 0.0
        for rate_w, length_s in self.segments:
            lines.setdefault(rate_w, energy_j - rate_w * time_s)
            time_s, energy_j = time_s + length_s, energy_j + rate_w * length_s
        return lines

    def __str__(self) -> str:
        return ",".join(
            f"{_digits(rate_w / 1000)}kW:{_length(length_s)}" for rate_w, length_s in self.segments
        )


def _digits(value: float) -> str:
    return f"{value:.9f}".rstrip("0").rstrip(".")


def _length(seconds: float) -> str:
    units = (("h", 3600), ("min", 60))
    unit, size = next(((u, size) for u, size in units if seconds % size == 0), ("s", 1))
    return _digits(seconds / size) + unit


def _check_count(segments: int) -> None:
    if not 1 <= segments <= MAX_SEGMENTS:
        raise InputError(
            f"the curve has {segments:,} segments, and the limit is 1 to {MAX_SEGMENTS}. "
            f"Write it like {_EXAMPLE}, joining segments of similar power."
        )


def parse_curve(text: str) -> Curve:
    _check_count(text.count(":"))
    segments = []
    # A comma between digits is a decimal mark.
    for part in re.split(r";|(?<!\d),|,(?!\d)", text.strip(" ,;")):
        if part.count(":") != 1:
            raise InputError(
                f'"{part[:40]}" is not a segment of a curve. Write POWER:LENGTH with units, '
                f"like {_EXAMPLE}."
            )
        power, length = part.split(":")
        segments.append((parse_power_w(power), parse_duration_s(length)))
    return Curve(tuple(segments))


#: A curve in settings, messages and stored documents, where it is written as text.
CurveText = Annotated[
    Curve,
    PlainValidator(lambda value: value if isinstance(value, Curve) else parse_curve(str(value))),
    PlainSerializer(str, return_type=str),
    WithJsonSchema({"type": "string", "examples": [_EXAMPLE]}),
]
