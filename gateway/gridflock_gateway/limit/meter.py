"""The whole home's power from a meter, and from that what is drawn outside the plugs."""

import json
import math
from collections import deque

from gridflock_gateway.limit.options import LimitOptions
from gridflock_runtime.drops import Dropped

MAX_PAYLOAD_BYTES = 65_536
MAX_HOME_W = 1e6
# A reading may show the home as it was this long ago, or what a plug has yet to report.
METER_LAG_S = 12.0
PLUG_LAG_S = 5.0
#: A meter that shows the very same value after the plugs have moved by this much is stuck.
SURELY_SEEN_W = 500.0
_NO_VALUE = ("", "unavailable", "unknown", "offline", "none", "null", "nan")


def parse_power_w(payload: bytes, options: LimitOptions) -> float | None:
    """None if the meter says that it has no value. Raises `Dropped`."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise Dropped("meter", f"over {MAX_PAYLOAD_BYTES} bytes")
    try:
        value = payload.decode().strip()
        if options.meter_field and value.lower() not in _NO_VALUE:
            value = _field(json.loads(value), options.meter_field)
        if value.lower() in _NO_VALUE:
            return None
        watts = float(value) * (1000 if options.meter_unit == "kW" else 1)
    except (ValueError, LookupError, TypeError, RecursionError):
        raise Dropped("meter", "no number in the message; check meter_field") from None
    if not abs(watts) <= MAX_HOME_W:
        raise Dropped("meter", "more than a home can draw; check meter_unit")
    return watts


def _field(document: object, path: str) -> str:
    if isinstance(document, dict) and path in document:  # OBIS codes have points of their own.
        return str(document[path])
    key, _, rest = path.partition(".")
    if not isinstance(document, dict | list):
        raise LookupError(path)
    inner = document[int(key)] if isinstance(document, list) else document[key]
    return _field(inner, rest) if rest else str(inner)


class Meter:
    """The meter and the plugs do not report at the same moments, so the rest is a range."""

    def __init__(self) -> None:
        self._watts: float | None = None
        self._read_at = -math.inf
        self._plugs: deque[tuple[float, float]] = deque()
        self._plugs_around_reading = (0.0, 0.0)
        self._changed_at = -math.inf
        self._plugs_around_change = (0.0, 0.0)
        self._contradicted_at = math.inf

    def read(self, now: float, watts: float | None) -> None:
        if watts != self._watts:
            self._changed_at, self._contradicted_at = now, math.inf
        self._watts, self._read_at = watts, now
        recent = [plugs_w for _, plugs_w in self._plugs]
        self._plugs_around_reading = min(recent, default=math.inf), max(recent, default=-math.inf)

    def rest_w(self, now: float, plugs_w: float, timeout_s: float) -> tuple[float, float] | None:
        """The least and the most that the rest of the home draws. None if the meter is stale."""
        if not self._plugs or self._plugs[-1][1] != plugs_w:
            self._plugs.append((now, plugs_w))
        while len(self._plugs) > 1 and self._plugs[1][0] < now - METER_LAG_S:
            self._plugs.popleft()
        least_w, most_w = self._plugs_around_reading
        if now - self._read_at <= PLUG_LAG_S or least_w > most_w:
            least_w, most_w = min(least_w, plugs_w), max(most_w, plugs_w)
            self._plugs_around_reading = least_w, most_w
        if now - self._changed_at <= PLUG_LAG_S:
            self._plugs_around_change = least_w, most_w
        low_w, high_w = self._plugs_around_change
        if not low_w - SURELY_SEEN_W <= plugs_w <= high_w + SURELY_SEEN_W:
            self._contradicted_at = min(self._contradicted_at, now)
        elif now - self._contradicted_at <= timeout_s:
            self._contradicted_at = math.inf
        if self._watts is None or now - min(self._read_at, self._contradicted_at) > timeout_s:
            return None
        return self._watts - most_w, self._watts - least_w
