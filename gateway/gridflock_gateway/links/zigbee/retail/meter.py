"""A retail plug's measurements: heard if it reports them, and polled if it does not."""

from collections.abc import Callable
from typing import Any

from gridflock_gateway.links.zigbee.retail.clusters import Clusters
from gridflock_gateway.links.zigbee.retail.readings import EnergyTotal, PowerCheck, mains_voltage
from gridflock_gateway.links.zigbee.retail.sensor import plausible_c

POLL_S = 10
#: While a start is awaited, which must be caught in its first seconds. Reports may come later.
WATCHFUL_POLL_S = 3
#: For a plug that has shown that it reports.
IDLE_POLL_S = 75
ENERGY_POLL_S = 300
STALE_S = 150
LOADED_W = 5
#: Polls under load that may be spent on checking the multiplier, before the usual pace returns.
CHECKS = 30


class Meter:
    def __init__(
        self, clusters: Clusters, now: float, notes: dict[str, Any], on_power: Callable[[], None]
    ) -> None:
        self.voltage_v: float | None = None
        self.temperature_c: float | None = None
        self.check = PowerCheck(notes.get("power_correction"))
        self.energy = EnergyTotal(notes.get("energy_wh", 0))
        #: Some plugs give their power on the Metering cluster only.
        self.source = "power" if clusters.has("power") else "demand"
        self._clusters = clusters
        self._on_power = on_power
        self._claimed_w: float | None = None
        self._reports = False
        self._checks = 0
        self._power_at = self._polled_at = self._energy_at = now - ENERGY_POLL_S

    def power_w(self, now: float) -> float | None:
        if self._claimed_w is None or now - self._power_at > STALE_S:
            return None
        return self.check.watts(self._claimed_w)

    def hear(self, now: float, quantity: str, value: float | None) -> None:
        self._reports |= quantity == self.source
        self._take(now, quantity, value)

    def forget(self, now: float) -> None:
        """The plug is out of reach."""
        self._take(now, self.source, None)
        self.voltage_v = self.temperature_c = None

    def on_relay(self, now: float) -> None:
        self._take(now, self.source, 0 if self._clusters.has(self.source) else None)
        self._power_at = now - IDLE_POLL_S

    def is_due(self, now: float, watchful: bool) -> bool:
        if self._is_checking() and now - self._polled_at >= POLL_S:
            return True
        period_s = WATCHFUL_POLL_S if watchful else IDLE_POLL_S if self._reports else POLL_S
        return now - self._power_at >= period_s or now - self._polled_at >= ENERGY_POLL_S

    async def poll(self, now: float) -> None:
        self._checks += self._is_checking()
        self._polled_at = now
        quantities = ("power", "voltage", "current") if self.source == "power" else ("demand",)
        found = await self._clusters.read(*quantities)
        self.voltage_v = mains_voltage(found.get("voltage"))
        claimed_w = found.get(self.source)
        if claimed_w is not None:
            self.check.compare(claimed_w, self.voltage_v, found.get("current"))
            # A change that only a poll revealed: its reports cannot be relied on.
            if abs(claimed_w - (self._claimed_w or 0)) > max(LOADED_W, claimed_w / 2):
                self._reports &= now - self._power_at < POLL_S or not self._claimed_w
        self._take(max(now, self._power_at), self.source, claimed_w)
        if now - self._energy_at >= ENERGY_POLL_S:
            self._energy_at = now
            for quantity in ("energy", "temperature"):
                self._take(now, quantity, (await self._clusters.read(quantity)).get(quantity))

    def _is_checking(self) -> bool:
        loaded = abs(self._claimed_w or 0) > LOADED_W
        return loaded and self.check.correction is None and self._checks < CHECKS

    def _take(self, now: float, quantity: str, value: float | None) -> None:
        if quantity == self.source:
            self._claimed_w, self._power_at = value, now
            self.energy.add_power(now, self.power_w(now))
            self._on_power()
        elif quantity == "energy" and value is not None:
            self._energy_at = now
            self.energy.add_counter(max(now, self._power_at), value)
        elif quantity == "temperature":
            self.temperature_c = plausible_c(value)
