"""The reports that a 3.1 event asks for. Each is of the zone as a whole."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from gridflock_controller.openadr.events import DAY_S, time_text
from gridflock_controller.openadr.v3.objects import Laid, ReportDescriptor
from gridflock_controller.openadr.ven import mean_load_kw
from gridflock_controller.zones.service import Zone

#: Each payload's unit and type of reading.
OFFERED = {"DEMAND": ("KW", "MEAN"), "USAGE": ("KWH", "SUMMED")}
OPT = "opt"


class Due(NamedTuple):
    name: str
    payload_type: str
    intervals: Sequence[Laid]


def due_reports(
    wanted: Sequence[ReportDescriptor], intervals: Sequence[Laid], now: float
) -> Iterator[Due]:
    """Those of the last day. A report is made when the interval `startInterval` has ended."""
    for number, wish in enumerate(wanted):
        if wish.payload_type not in OFFERED or not wish.historical or not intervals:
            continue
        count = wish.num_intervals if wish.num_intervals > 0 else len(intervals)
        every = wish.frequency if wish.frequency > 0 else count
        first = wish.start_interval
        if first < 0:
            # One that repeats at a given frequency cannot be waiting for the last interval.
            repeats = wish.repeat != 1 and max(wish.frequency, wish.num_intervals) > 0
            first = every - 1 if repeats else intervals[-1].place
        for index, laid in enumerate(intervals):
            made, between = divmod(laid.place - first, every)
            wished = not between and made >= 0 and (wish.repeat < 0 or made < wish.repeat)
            if wished and now - DAY_S < laid.end <= now:
                covered = intervals[max(index + 1 - count, 0) : index + 1]
                yield Due(f"{wish.payload_type}-{number}-{laid.place}", wish.payload_type, covered)


def _content(descriptor: dict[str, str], intervals: list[dict[str, Any]]) -> dict[str, Any]:
    return {
        "payloadDescriptors": [{"objectType": "REPORT_PAYLOAD_DESCRIPTOR"} | descriptor],
        "resources": [{"resourceName": "AGGREGATED_REPORT", "intervals": intervals}],
    }


async def load_report(zone: Zone, due: Due) -> dict[str, Any]:
    means = await mean_load_kw(zone, [(laid.start, laid.end) for laid in due.intervals])
    intervals = []
    for laid, kw in zip(due.intervals, means, strict=True):
        length_s = laid.end - laid.start
        payload: dict[str, Any] = {"type": "DATA_QUALITY", "values": ["MISSING"]}
        if kw is not None:
            # The payloads cannot be negative, as a zone of batteries can.
            value = max(kw, 0) * (1 if due.payload_type == "DEMAND" else length_s / 3600)
            payload = {"type": due.payload_type, "values": [round(value, 3)]}
        period = {"start": time_text(laid.start), "duration": f"PT{round(length_s)}S"}
        intervals.append({"id": laid.interval.id, "intervalPeriod": period, "payloads": [payload]})
    units, reading = OFFERED[due.payload_type]
    described = {"payloadType": due.payload_type, "units": units, "readingType": reading}
    return _content(described, intervals)


def opt_report(opted_in: bool, now: float) -> dict[str, Any]:
    """3.1 has no message for opting out, but it has a state for it."""
    state = "RUNNING_CURTAILED" if opted_in else "RUNNING_OPTED_OUT"
    payloads = [{"type": "OPERATING_STATE", "values": [state]}]
    interval = {"id": 0, "intervalPeriod": {"start": time_text(now)}, "payloads": payloads}
    return _content({"payloadType": "OPERATING_STATE"}, [interval])
