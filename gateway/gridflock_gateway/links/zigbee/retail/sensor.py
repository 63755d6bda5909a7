"""A temperature sensor. It sleeps, so it is listened to and seldom asked."""

import contextlib
from dataclasses import replace

from gridflock_gateway.links.plug import PlugOrder, PlugReport, ReportListener
from gridflock_gateway.links.zigbee.retail.clusters import Clusters
from gridflock_runtime.clock import Clock
from gridflock_runtime.errors import InputError

PLAUSIBLE_C = (-55, 125)
ASK_AFTER_S = 900
#: Some sensors speak only once an hour while the temperature holds.
LOST_AFTER_S = 75 * 60


def plausible_c(temperature_c: float | None) -> float | None:
    low, high = PLAUSIBLE_C
    return temperature_c if temperature_c is not None and low <= temperature_c <= high else None


class SensorSession:
    def __init__(self, clusters: Clusters, clock: Clock, on_report: ReportListener) -> None:
        self._clusters = clusters
        self._clock = clock
        self._on_report = on_report
        self._configured = False
        self._heard_at = clock.monotonic()
        device = clusters.device
        self._report = PlugReport(
            str(device.ieee), 0, online=False, model=device.model or "", holds_leases=False
        )

    def want(self, order: PlugOrder) -> None:
        """A sensor has nothing to set."""

    async def switch(self, on: bool | None) -> None:
        raise InputError("That is a sensor, which has no relay. Switch a plug.")

    def announced(self) -> None:
        self._configured = False

    async def run(self) -> None:
        stops = self._clusters.listen(self._hear)
        try:
            while True:
                with contextlib.suppress(ConnectionError):
                    await self._ask()
                if self._clock.monotonic() - self._heard_at > LOST_AFTER_S:
                    self._publish(None, online=False)
                await self._clock.sleep(ASK_AFTER_S / 3)
        finally:
            for stop in stops:
                stop()
            self._publish(None, online=False)

    async def _ask(self) -> None:
        if not self._configured:
            await self._clusters.ask_for_reports(["temperature"])
            self._configured = True
        if not self._report.online or self._clock.monotonic() - self._heard_at > ASK_AFTER_S:
            self._hear("temperature", (await self._clusters.read("temperature")).get("temperature"))

    def _hear(self, quantity: str, value: float | None) -> None:
        if quantity == "temperature":
            self._heard_at = self._clock.monotonic()
            self._publish(plausible_c(value), online=True)

    def _publish(self, temperature_c: float | None, *, online: bool) -> None:
        if online or self._report.online:
            now = self._clock.monotonic()
            self._report = replace(self._report, at=now, online=online, temperature_c=temperature_c)
            self._on_report(self._report)
