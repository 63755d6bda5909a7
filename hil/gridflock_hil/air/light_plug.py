"""A Gridflock plug with no process of its own, to load a gateway with dozens of them.

It runs the firmware's own control logic and switching clusters, and has no meter, flash or XBee.
"""

import random

from gridflock_hil.air import device as zcl
from gridflock_hil.air.medium import Medium
from gridflock_hil.air.retail import POWER, SWITCHED
from gridflock_plug.clusters import attributes
from gridflock_plug.clusters.demand_response import DemandResponse
from gridflock_plug.clusters.endpoint import Endpoint
from gridflock_plug.clusters.switching import Gridflock, OnOff
from gridflock_plug.core.control import PlugControl
from gridflock_plug.link import Link
from gridflock_plug.zigbee import wire
from gridflock_runtime.clock import Clock

STATUS = (wire.GRIDFLOCK, wire.STATUS_ATTRIBUTE)


class _NoLink(Link):
    def send(self, peer: bytes | None, cluster: int, frame: bytes) -> None:
        """The device does its own framing, and leaves out the events' statuses."""


class LightPlug(zcl.Device):
    """It moves only when `measure` is called, or a command comes."""

    client_clusters = (wire.DEMAND_RESPONSE,)

    def __init__(self, medium: Medium, ieee: int, clock: Clock) -> None:
        super().__init__(medium, ieee, wire.MANUFACTURER, "light")
        draws = random.Random(ieee)
        self._clock = clock
        self._origin_s = 2**28 + draws.getrandbits(29) - clock.monotonic()
        self.control = control = PlugControl(self._now, draws.random)
        control.detector.unbroken = True
        self._status = Gridflock(control, lambda: 0)
        clusters = [self._status, OnOff(control), DemandResponse(control)]
        self._endpoint = Endpoint(_NoLink(), clusters, self._now)
        self.attributes |= SWITCHED
        self.refresh()

    @property
    def _now(self) -> int:
        return int(self._origin_s + self._clock.monotonic())

    def measure(self, draw_w: int) -> None:
        """Take a reading of an appliance that would draw this much, and report it."""
        self.control.measure(self._now, draw_w)
        self.put(POWER, draw_w * self.control.relay_closed)
        self.report(POWER)
        self._report_status()

    def on_command(self, cluster: int, command: int, payload: bytes) -> int:
        endpoint, status = self._endpoint, zcl.UNSUPPORTED_COMMAND
        endpoint.now = self._now
        for served in endpoint.clusters:
            if cluster == served.ID:
                status = endpoint.obey(served, command, payload)
        self._report_status()
        return status

    def refresh(self) -> None:
        self._endpoint.now = self._now
        self.attributes[STATUS] = zcl.OCTETS, self._status.value(wire.STATUS_ATTRIBUTE)

    def _report_status(self) -> None:
        self.refresh()
        if attributes.due(self._status, self._now):
            self.report(STATUS)
