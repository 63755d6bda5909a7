"""Reading a 2.0b event."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from gridflock_controller.openadr import events
from gridflock_controller.openadr.events import FOREVER, Event, Kind, Span, Unusable, duration_s
from gridflock_controller.openadr.settings import OpenAdrSettings
from gridflock_controller.openadr.v2.payloads import text
from gridflock_controller.openadr.ven import VtnError, printable

_SIGNALS: dict[tuple[str, str], Kind] = {
    ("SIMPLE", "level"): "level",
    ("LOAD_DISPATCH", "setpoint"): "power",
    ("ELECTRICITY_PRICE", "price"): "price",
    ("ENERGY_PRICE", "price"): "price",
}
_SCALES = {"m": 1e-3, "c": 1e-2, "d": 1e-1, "none": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}


def _factor(signal: Element, kind: Kind) -> float:
    """To kW, or to the price of a kWh."""
    if kind == "level":
        return 1.0
    item = signal.find("powerReal" if kind == "power" else "currencyPerKWh")
    if item is None:
        if kind == "power" or signal.find("*/itemUnits") is not None:
            wanted = "powerReal" if kind == "power" else "currencyPerKWh"
            raise Unusable(f"its {kind} must be given as {wanted}")
        return 1.0
    if (scale := _SCALES.get(text(item, "siScaleCode"))) is None:
        raise Unusable(f"its {kind} has an unusual siScaleCode")
    return scale / 1000 if kind == "power" else scale


def _spans(signal: Element, kind: Kind, start: float, end: float) -> Iterator[Span]:
    factor = _factor(signal, kind)
    for interval in signal.iterfind("intervals/interval"):
        if own_start := text(interval, "dtstart/date-time"):
            start = events.time_s(own_start)
        # No length is how 2.0b writes "until further notice".
        stop = min(start + (duration_s(text(interval, "duration/duration")) or FOREVER), end)
        try:
            value = float(text(interval, "signalPayload/payloadFloat/value"))
        except ValueError:
            raise Unusable("an interval has no number") from None
        if start < stop:
            yield events.span(kind, start, stop, value * factor)
        start = stop


def _all_spans(event: Element) -> tuple[Span, ...]:
    period = "eiActivePeriod/properties"
    start = events.time_s(text(event, f"{period}/dtstart/date-time"))
    end = start + (duration_s(text(event, f"{period}/duration/duration")) or FOREVER)
    signals = [
        (signal, kind)
        for signal in event.iterfind("eiEventSignals/eiEventSignal")
        if (kind := _SIGNALS.get((text(signal, "signalName").upper(), text(signal, "signalType"))))
    ]
    if not signals:
        raise Unusable(f"it has none of the signals {', '.join(name for name, _ in _SIGNALS)}")
    spans = tuple(found for signal, kind in signals for found in _spans(signal, kind, start, end))
    if len(spans) > events.MAX_SPANS:
        raise Unusable(f"it has over {events.MAX_SPANS} intervals")
    return spans


def _targets(event: Element) -> set[str]:
    """A signal's own target narrows the event's, as a group or a resource narrows a VEN."""
    named = event.findall("eiEventSignals/eiEventSignal/eiTarget/*") or event.findall("eiTarget/*")
    narrow = [target for target in named if target.tag != "venID"]
    return {"".join(target.itertext()).strip() for target in narrow or named}


def read_event(event: Element, settings: OpenAdrSettings, own: set[str]) -> Event:
    def field(name: str) -> str:
        return text(event, f"eventDescriptor/{name}")

    name, version, priority = field("eventID"), field("modificationNumber"), field("priority")
    if not (0 < len(name) <= 256 and name.isprintable() and version.isdecimal()):
        raise VtnError("an event has no usable id or modification number")
    groups = events.groups_meant(_targets(event), settings, own)
    found = Event(
        id=name,
        version=version[:10],
        name=printable(field("vtnComment")),
        priority=(int(priority[:9]) or None) if priority.isdecimal() else None,
        cancelled=field("eventStatus") == "cancelled",
        test=field("testEvent").lower() not in ("", "false"),
        groups=groups or (),
        currency=printable(text(event, "eiEventSignals/*/currencyPerKWh/itemUnits")),
    )
    try:
        if groups is None:
            raise Unusable("it names none of the zone's targets. See the setting targets.")
        if settings.program not in (None, field("eiMarketContext/marketContext")):
            raise Unusable("it belongs to another market context. See the setting program.")
        issued = events.time_s(field("createdDateTime"))
        return found.model_copy(update={"spans": _all_spans(event), "issued": issued})
    except Unusable as why:
        return found.model_copy(update={"fault": str(why)})
