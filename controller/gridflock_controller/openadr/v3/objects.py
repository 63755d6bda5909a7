"""Reading a 3.1 event: its intervals, what it asks for, and the reports that it wants."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

from gridflock_controller.openadr import events
from gridflock_controller.openadr.events import DAY_S, MAX_SPANS, Kind, Span, Unusable, duration_s

ID_PATTERN = r"^[a-zA-Z0-9_-]{1,128}$"
_PAYLOADS: dict[str, Kind] = {
    "SIMPLE": "level",
    "IMPORT_CAPACITY_LIMIT": "power",
    "DISPATCH_SETPOINT": "power",
    "PRICE": "price",
}
#: To kW, and to the price of a kWh.
_UNITS = {
    "power": {"KW": 1.0, "W": 1e-3, "MW": 1e3},
    "price": {"KWH": 1.0, "MWH": 1e-3, "": 1.0},
}


class _Object(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, allow_inf_nan=False)


class _Period(_Object):
    start: str | None = None
    duration: str | None = None


class _Values(_Object):
    type: str
    values: list[Any]


class _Interval(_Object):
    id: int
    interval_period: _Period | None = None
    payloads: list[_Values]


class Descriptor(_Object):
    object_type: str = "EVENT_PAYLOAD_DESCRIPTOR"
    payload_type: str
    units: str | None = None
    currency: str | None = None


class ReportDescriptor(_Object):
    payload_type: str
    start_interval: int = -1
    num_intervals: int = -1
    historical: bool = True
    frequency: int = -1
    repeat: int = 1


class Program(_Object):
    id: str = Field(pattern=ID_PATTERN)
    program_name: str
    payload_descriptors: list[Descriptor] | None = None


class Heading(_Object):
    """What must be readable for an event to be even refused."""

    id: str = Field(pattern=ID_PATTERN)
    program_id: str = Field(alias="programID")
    modification_date_time: str = Field(max_length=64)
    targets: list[str] | None = None


class EventObject(Heading):
    created_date_time: str
    event_name: str | None = None
    duration: str | None = None
    priority: int | None = Field(default=None, ge=0, lt=2**31)
    report_descriptors: list[ReportDescriptor] | None = Field(default=None, max_length=20)
    payload_descriptors: list[Descriptor] | None = None
    interval_period: _Period | None = None
    intervals: list[_Interval] = Field(default=[], max_length=MAX_SPANS)


class Laid(NamedTuple):
    """An interval in time. `place` counts on through the rounds of an event that loops."""

    place: int
    start: float
    end: float
    #: Where it would end if the event's own duration did not cut it short.
    full_end: float
    interval: _Interval


def _start(period: _Period | None) -> float | None:
    """The year 1 stands for "now", or for "after the last interval"."""
    if period is None or period.start is None or period.start.startswith("0001-01-01"):
        return None
    return events.time_s(period.start)


def _one_round(event: EventObject) -> list[Laid]:
    default, laid = event.interval_period, []
    start = _start(default) or events.time_s(event.created_date_time)
    for place, interval in enumerate(event.intervals):
        own = interval.interval_period
        length = (own and own.duration) or (default and default.duration)
        if not length:
            raise Unusable(f"its interval {interval.id} has no duration")
        start = _start(own) or start
        end = min(start + duration_s(length), events.FOREVER)
        laid.append(Laid(place, start, end, end, interval))
        start = end
    return laid


def lay_out(event: EventObject, now: float) -> list[Laid]:
    """Of an event that loops, the rounds from two days back until past the horizon."""
    once = _one_round(event)
    first, last = min((i.start for i in once), default=0), max((i.end for i in once), default=0)
    # "PT0S" is the schema's default, and so says nothing.
    end = first + duration_s(event.duration or "PT0S")
    if end == first or last == first:
        return [laid for laid in once if laid.start < laid.end]
    round_s, today = last - first, now // DAY_S * DAY_S
    rounds = range(
        max(int((min(today, end) - 2 * DAY_S - first) // round_s), 0),
        max(math.ceil((min(end, today + DAY_S + events.HORIZON_S) - first) / round_s), 1),
    )
    if (rounds.stop - rounds.start) * len(once) > MAX_SPANS:
        raise Unusable(f"it comes to over {MAX_SPANS} intervals")
    return [
        Laid(n * len(once) + place, start + shift, min(stop + shift, end), stop + shift, interval)
        for n in rounds
        for place, start, stop, _, interval in once
        if start + (shift := n * round_s) < min(stop + shift, end)
    ]


def descriptor(descriptors: Sequence[Descriptor], payload_type: str) -> Descriptor | None:
    of_events = (d for d in descriptors if d.object_type == "EVENT_PAYLOAD_DESCRIPTOR")
    return next((found for found in of_events if found.payload_type == payload_type), None)


def _spans(laid: Laid, payload: _Values, descriptors: Sequence[Descriptor]) -> Iterator[Span]:
    """Several values share their interval evenly."""
    kind, described = _PAYLOADS[payload.type], descriptor(descriptors, payload.type)
    units = (described and described.units) or ""
    factor = 1.0 if kind == "level" else _UNITS[kind].get(units.upper())
    if factor is None:
        raise Unusable(f"its {payload.type} must be in {' or '.join(filter(None, _UNITS[kind]))}")
    for n, value in enumerate(payload.values):
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e15:
            raise Unusable(f"its {payload.type} is not a usable number")
        step_s = (laid.full_end - laid.start) / len(payload.values)
        start, end = laid.start + n * step_s, min(laid.start + (n + 1) * step_s, laid.end)
        if start < end:
            yield events.span(kind, start, end, value * factor)


def spans_of(intervals: Sequence[Laid], descriptors: Sequence[Descriptor]) -> tuple[Span, ...]:
    """An event with no payloads at all only asks for reports."""
    payloads = [(laid, payload) for laid in intervals for payload in laid.interval.payloads]
    usable = [(laid, payload) for laid, payload in payloads if payload.type in _PAYLOADS]
    if payloads and not usable:
        raise Unusable(f"it has none of the payloads {', '.join(_PAYLOADS)}")
    if sum(len(payload.values) for _, payload in usable) > MAX_SPANS:
        raise Unusable(f"it comes to over {MAX_SPANS} intervals")
    return tuple(found for laid, payload in usable for found in _spans(laid, payload, descriptors))
