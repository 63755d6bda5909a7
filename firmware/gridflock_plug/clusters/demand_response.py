"""Start gates, as Smart Energy load control events."""

import struct

from gridflock_plug.clusters.cluster import SUCCESS, Cluster
from gridflock_plug.core import gate
from gridflock_plug.zigbee import wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from gridflock_plug.core.control import PlugControl

FURTHEST_START_S = 300
LONGEST_EVENT_MINUTES = 1440


class DemandResponse(Cluster):
    ID = wire.DEMAND_RESPONSE
    CLIENT = True
    COMMANDS = {
        wire.LOAD_CONTROL_EVENT: wire.LOAD_CONTROL_EVENT_FORMAT,
        wire.CANCEL_EVENT: wire.CANCEL_EVENT_FORMAT,
        wire.CANCEL_ALL_EVENTS: "<B",
    }

    def __init__(self, control: "PlugControl") -> None:
        self._control = control
        control.gate.listener = self._tell

    def on_connected(self, now: int) -> None:
        request = struct.pack(wire.GET_SCHEDULED_EVENTS_FORMAT, 0, 0)
        self.endpoint.send(self, wire.GET_SCHEDULED_EVENTS, request)

    def on_command(self, now: int, command: int, fields: "tuple[Any, ...]", rest: bytes) -> int:
        control, event_id = self._control, fields[0]
        if command == wire.LOAD_CONTROL_EVENT:
            start, minutes = fields[3], fields[4]
            end = start + 60 * minutes
            # An event older than the plug's memory of used ids may be a replay of one of them.
            too_old = start <= control.gate.forgotten_until and end > now
            too_long = minutes > LONGEST_EVENT_MINUTES
            if too_old or too_long or not 0 < start <= now + FURTHEST_START_S:
                self._tell(event_id, gate.REFUSED)
            else:
                control.set_gate(now, event_id, end)
        elif command == wire.CANCEL_ALL_EVENTS or event_id == control.gate.id:
            control.cancel_gate(now)
        else:
            # The Cancel may have overtaken its event.
            control.gate.retire(now, event_id)
            self._tell(event_id, gate.UNKNOWN)
        return SUCCESS

    def _tell(self, event_id: int, status: int) -> None:
        now = self.endpoint.now
        report = struct.pack(
            wire.REPORT_EVENT_STATUS_FORMAT,
            event_id,
            status,
            now,
            1,  # criticality: green
            0x8000,  # no set point, load adjustment or duty cycle was applied
            0x8000,
            -128,
            0xFF,
            0,
            0,
        )
        self.endpoint.send(self, wire.REPORT_EVENT_STATUS, report)
