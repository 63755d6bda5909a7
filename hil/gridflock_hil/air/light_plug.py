"""A Gridflock plug with no process of its own, to load a gateway with dozens of them.

It runs the firmware's own control logic, and speaks enough of docs/zigbee.md to be driven.
"""

import random
import struct

from gridflock_hil.air import device as zcl
from gridflock_hil.air.medium import Medium
from gridflock_hil.air.retail import ENERGY, POWER, RELAY
from gridflock_plug.core.control import PlugControl
from gridflock_plug.core.settings import Settings
from gridflock_plug.zigbee import wire
from gridflock_runtime.clock import Clock

STATUS = (wire.GRIDFLOCK, wire.STATUS_ATTRIBUTE)
STATUS_PERIOD_S = 60
STALE_SERIAL = 0x7E


class LightPlug(zcl.Device):
    """It moves only when `measure` is called, or a command comes."""

    client_clusters = (wire.DEMAND_RESPONSE,)

    def __init__(self, medium: Medium, ieee: int, clock: Clock) -> None:
        super().__init__(medium, ieee, wire.MANUFACTURER, "light")
        draws = random.Random(ieee)
        self._clock = clock
        self._origin_s = 2**28 + draws.getrandbits(29) - clock.monotonic()
        self._serial = draws.getrandbits(29)
        self._reported: tuple[object, ...] = ()
        self.control = PlugControl(self._now, draws.random)
        self.attributes |= {RELAY: (zcl.BOOL, 1), POWER: (zcl.INT16, 0), ENERGY: (zcl.UINT48, 0)}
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
        now, control = self._now, self.control
        if cluster == wire.GRIDFLOCK:
            serial = int.from_bytes(payload[:4], "little")
            if not 1 <= serial - self._serial <= wire.SERIAL_WINDOW:
                return STALE_SERIAL
            self._serial = serial
        match cluster, command:
            case wire.GRIDFLOCK, wire.SET_SETTINGS:
                values = struct.unpack(wire.SET_SETTINGS_FORMAT + "H", payload)[1:]
                control.configure(now, Settings(*values))
            case wire.GRIDFLOCK, wire.SET_CLAIM:
                _, level, closed, until = struct.unpack(wire.SET_CLAIM_FORMAT, payload)
                control.set_claim(now, level, bool(closed), until)
            case wire.GRIDFLOCK, wire.DROP_CLAIM:
                control.drop_claim(now)
            case wire.GRIDFLOCK, wire.HAND_BACK:
                control.switch(now, None)
            case wire.DEMAND_RESPONSE, wire.LOAD_CONTROL_EVENT:
                gate_id, start, minutes = struct.unpack_from("<I3xIH", payload)
                control.set_gate(now, gate_id, start + 60 * minutes)
            case wire.DEMAND_RESPONSE, wire.CANCEL_EVENT:
                control.cancel_gate(now)
            case wire.ON_OFF, 0 | 1:
                control.switch(now, bool(command))
            case _:
                return zcl.UNSUPPORTED_COMMAND
        self._report_status()
        return zcl.SUCCESS

    def refresh(self) -> None:
        control, gate, claim = self.control, self.control.gate, self.control.claim
        flags = (
            wire.FLAG_RELAY_CLOSED * control.relay_closed
            | wire.FLAG_HOLDING * (gate.held_since is not None)
            | wire.FLAG_GATE * (gate.id is not None)
            | wire.FLAG_SPENT_GATE * (gate.spent_id is not None)
            | wire.FLAG_CLAIM * bool(claim)
            | wire.FLAG_CLAIM_CLOSED * bool(claim and claim.closed)
        )
        held_s = 0 if gate.held_since is None else self._now - int(gate.held_since)
        status = struct.pack(
            wire.STATUS_FORMAT + "H",
            *(self._now, self._serial, control.level, flags, held_s),
            *(gate.id or 0, gate.lease.until, gate.spent_id or 0),
            *((claim.level, claim.until) if claim else (0, 0)),
            *control.settings.values(),
        )
        self.attributes[STATUS] = zcl.OCTETS, status

    def _report_status(self) -> None:
        self.refresh()
        status = self.attributes[STATUS][1]
        assert isinstance(status, bytes)
        without_times = ((self._now // STATUS_PERIOD_S), status[4:11], status[15:])
        if without_times != self._reported:
            self._reported = without_times
            self.report(STATUS)
