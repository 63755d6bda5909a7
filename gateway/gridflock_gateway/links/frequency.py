"""What a plug should keep for its frequency response, what it has, and the repairs between."""

import struct
from dataclasses import dataclass, replace
from typing import NamedTuple

from gridflock_plug.frequency import wire
from gridflock_plug.frequency.tuning import FORMAT

ATTRIBUTES = (wire.STATE_ATTRIBUTE, wire.NEIGHBOURS_ATTRIBUTE, wire.EVENT_ATTRIBUTE)


class Dual(NamedTuple):
    """A value of the dual variable, at an age of the plug's event."""

    age_ds: int
    value: int


@dataclass(frozen=True)
class FrequencyOrder:
    #: Packed. Empty takes the plug out of the service.
    tuning: bytes = b""
    #: Their addresses, end to end.
    neighbours: bytes = b""
    #: The id of the last event that has been passed on.
    counted_event: int | None = None
    #: The homes' mean, in answer to the plug's value of that age.
    mean: Dual | None = None

    def alone(self) -> "FrequencyOrder":
        """For a network with no room for talk with other plugs, or with other homes."""
        return replace(self, tuning=self.tuning[: struct.calcsize(FORMAT)], neighbours=b"")


@dataclass(frozen=True)
class FrequencyEvent:
    id: int
    #: On the gateway's monotonic clock.
    started_at: float
    #: None if the relay did not open for it.
    shed_after_s: float | None
    watts: int
    duration_s: int
    lowest_mhz: int
    #: Deviations at the times of `wire.TRACE_DS`.
    trace_mhz: tuple[int | None, ...]


@dataclass(frozen=True)
class FrequencyState:
    has_frequency: bool = False
    tuning: bytes = b""
    neighbours: bytes = b""
    event: FrequencyEvent | None = None
    #: False while its longest time off would cut a shed short: its power must not be promised.
    can_hold: bool = True
    #: It does not yet know how far its meter is out, and sheds for nothing until it does.
    learning: bool = False
    #: The last value that it gave for other homes.
    dual: Dual | None = None

    def updated(self, attribute: int, value: bytes, clock_offset_s: float) -> "FrequencyState":
        """`clock_offset_s` is the plug's clock minus ours."""
        if attribute == wire.STATE_ATTRIBUTE and value:
            return replace(
                self,
                has_frequency=bool(value[0] & (wire.FLAG_HAS_FREQUENCY | wire.FLAG_LEARNING)),
                learning=bool(value[0] & wire.FLAG_LEARNING),
                can_hold=not value[0] & wire.FLAG_CANNOT_HOLD,
                tuning=value[1:],
            )
        if attribute == wire.NEIGHBOURS_ATTRIBUTE:
            return replace(self, neighbours=value)
        if attribute == wire.EVENT_ATTRIBUTE:
            return replace(self, event=_event(value, clock_offset_s))
        return self

    def repairs(self, order: FrequencyOrder) -> list[tuple[int, bytes]]:
        """Commands and their payloads."""
        if not self.has_frequency:
            return []
        repairs = []
        if self.tuning != order.tuning:
            repairs.append((wire.SET_TUNING, order.tuning))
        if self.neighbours != order.neighbours:
            repairs.append((wire.SET_NEIGHBOURS, order.neighbours))
        if self.event and self.event.id == order.counted_event:
            repairs.append((wire.FORGET_EVENT, struct.pack("<H", self.event.id)))
        return repairs


def _event(record: bytes, clock_offset_s: float) -> FrequencyEvent | None:
    if len(record) < struct.calcsize(wire.EVENT_FORMAT):
        return None
    event_id, started, shed_after_ms, watts, duration_s, lowest_mhz, *trace = struct.unpack_from(
        wire.EVENT_FORMAT, record
    )
    return FrequencyEvent(
        event_id,
        started - clock_offset_s,
        None if shed_after_ms < 0 else shed_after_ms / 1000,
        watts,
        duration_s,
        lowest_mhz,
        tuple(None if value == wire.NO_READING else value for value in trace),
    )
