"""A retail device's standard clusters, as zigpy and any quirk present them."""

import contextlib
from collections.abc import Callable
from typing import Any

from zigpy.exceptions import ParsingError
from zigpy.types import enum8
from zigpy.zcl import foundation

from gridflock_gateway.links.zigbee.retail.readings import scale
from gridflock_gateway.links.zigbee.stack import radio_errors_as_connection_errors
from gridflock_plug.zigbee.wire import ELECTRICAL_MEASUREMENT as ELECTRICAL
from gridflock_plug.zigbee.wire import METERING, ON_OFF

TEMPERATURE = 0x0402
START_UP, TUYA_START_UP, START_ON = 0x4003, 0x8002, 1

#: Each quantity's cluster and attribute, and its report's least and most seconds and least change.
QUANTITIES = {
    "relay": (ON_OFF, "on_off", (0, 300, 1)),
    "power": (ELECTRICAL, "active_power", (1, 60, 5)),
    "voltage": (ELECTRICAL, "rms_voltage", None),
    "current": (ELECTRICAL, "rms_current", None),
    "energy": (METERING, "current_summ_delivered", (60, 600, 1)),
    "demand": (METERING, "instantaneous_demand", (1, 60, 5)),
    "temperature": (TEMPERATURE, "measured_value", (30, 600, 20)),
    "countdown": (ON_OFF, "on_time", None),
}
#: The attributes that scale a quantity, and a factor that then gives W, Wh, V or A.
SCALES = {
    "power": ("ac_power_multiplier", "ac_power_divisor", 1),
    "voltage": ("ac_voltage_multiplier", "ac_voltage_divisor", 1),
    "current": ("ac_current_multiplier", "ac_current_divisor", 1),
    "energy": ("multiplier", "divisor", 1000),
    "demand": ("multiplier", "divisor", 1000),
}
INVALID = {
    "power": -0x8000,
    "voltage": 0xFFFF,
    "current": 0xFFFF,
    "energy": 2**48 - 1,
    "demand": -0x800000,
    "temperature": -0x8000,
}


class Clusters:
    """Of a device with several outlets, the first. Requests raise ConnectionError."""

    def __init__(self, device: Any) -> None:
        self.device = device
        self._clusters: dict[int, Any] = {}
        for endpoint in sorted(device.non_zdo_endpoints, key=lambda e: -e.endpoint_id):
            self._clusters |= endpoint.in_clusters
        self._scales: dict[str, float] = {}

    @property
    def is_tuya(self) -> bool:
        return str(self.device.manufacturer).startswith(("_TZ", "_TY"))

    def has(self, quantity: str) -> bool:
        return QUANTITIES[quantity][0] in self._clusters

    def listen(self, on_report: Callable[[str, float | None], None]) -> list[Callable[[], None]]:
        """Returns the functions that end the listening."""
        names = {(cluster, name): quantity for quantity, (cluster, name, _) in QUANTITIES.items()}

        def on_event(event: Any) -> None:
            if quantity := names.get((event.cluster_id, event.attribute_name)):
                on_report(quantity, self._scaled(quantity, event.value))

        # A quirk that changes a reported value gives it as an update.
        return [
            self._clusters[cluster].on_event(kind, on_event)
            for cluster in self._clusters.keys() & {cluster for cluster, _ in names}
            for kind in ("attribute_report", "attribute_updated")
        ]

    async def read_scales(self) -> None:
        scales = {}
        for quantity, (multiplier, divisor, unit) in SCALES.items():
            if self.has(quantity):
                found = await self._read(QUANTITIES[quantity][0], [multiplier, divisor])
                scales[quantity] = unit * scale(found.get(multiplier), found.get(divisor))
        self._scales = scales

    async def ask_for_reports(self, quantities: list[str]) -> None:
        with radio_errors_as_connection_errors():
            if hasattr(self.device, "apply_custom_configuration"):
                await self.device.apply_custom_configuration()
            for quantity in filter(self.has, quantities):
                cluster, name, intervals = QUANTITIES[quantity]
                with contextlib.suppress(ParsingError):
                    await self._clusters[cluster].bind()
                    await self._clusters[cluster].configure_reporting(name, *intervals or ())

    async def read(self, *quantities: str) -> dict[str, float | None]:
        """The quantities must share a cluster. One that the device lacks is left out."""
        if not self.has(quantities[0]):
            return {}
        names = {QUANTITIES[quantity][1]: quantity for quantity in quantities}
        found = await self._read(QUANTITIES[quantities[0]][0], list(names))
        return {names[name]: self._scaled(names[name], raw) for name, raw in found.items()}

    async def switch(self, on: bool) -> None:
        with radio_errors_as_connection_errors():
            await self._clusters[ON_OFF].command(int(on), timeout=2)

    async def start_countdown(self, seconds: int) -> None:
        """On With Timed Off, which Tuya's plugs take as "toggle after so many seconds"."""
        with radio_errors_as_connection_errors():
            await self._clusters[ON_OFF].on_with_timed_off(0, seconds, seconds, timeout=2)

    async def power_up_on(self) -> bool:
        """False if the plug has no such setting."""
        on = foundation.TypeValue(foundation.DataTypeId.enum8, enum8(START_ON))
        for attribute in (TUYA_START_UP, START_UP) if self.is_tuya else (START_UP,):
            with radio_errors_as_connection_errors():
                record = foundation.Attribute(attribute, on)
                answer = await self._clusters[ON_OFF].write_attributes_raw([record])
            if isinstance(answer[0], list) and not any(item.status for item in answer[0]):
                return True
        return False

    async def _read(self, cluster: int, names: list[str]) -> dict[str, Any]:
        with radio_errors_as_connection_errors():
            found, _ = await self._clusters[cluster].read_attributes(names, timeout=2)
        return dict(found)

    def _scaled(self, quantity: str, raw: Any) -> float | None:
        if not isinstance(raw, int | float) or raw == INVALID.get(quantity):
            return None
        if quantity in SCALES:
            return raw * self._scales[quantity] if self._scales else None
        return raw / 100 if quantity == "temperature" else float(raw)
