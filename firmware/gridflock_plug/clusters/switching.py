"""The household's switch, and the Gridflock cluster with its settings, claims and status."""

import struct

from gridflock_plug.clusters.cluster import BOOL, INVALID_VALUE, OCTETS, SUCCESS, Cluster, Report
from gridflock_plug.core.settings import Settings
from gridflock_plug.zigbee import wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from gridflock_plug.core.control import PlugControl

_OFF, _ON, _TOGGLE = 0, 1, 2
_STATUS_FORMAT = wire.STATUS_FORMAT + wire.LONGEST_OFF_FORMAT[1:]


class OnOff(Cluster):
    ID = wire.ON_OFF
    TYPES = {0x0000: BOOL}
    COMMANDS = {_OFF: "<", _ON: "<", _TOGGLE: "<"}

    def __init__(self, control: "PlugControl") -> None:
        self.reports = (Report(0x0000, 0, 600),)
        self._control = control

    def value(self, attribute: int) -> bool:
        return self._control.relay_closed

    def on_command(self, now: int, command: int, fields: "tuple[Any, ...]", rest: bytes) -> int:
        if command == _TOGGLE:
            self._control.press(now)
        else:
            self._control.switch(now, command == _ON)
        return SUCCESS


class Gridflock(Cluster):
    ID = wire.GRIDFLOCK
    SERIAL = True
    TYPES = {wire.STATUS_ATTRIBUTE: OCTETS}
    COMMANDS = {
        wire.SET_SETTINGS: wire.SET_SETTINGS_FORMAT,
        wire.SET_CLAIM: wire.SET_CLAIM_FORMAT,
        wire.DROP_CLAIM: "<I",
        wire.HAND_BACK: "<I",
    }

    def __init__(self, control: "PlugControl", fault_flags: "Callable[[], int]") -> None:
        self.reports = (Report(wire.STATUS_ATTRIBUTE, 0, 60, watch=lambda: self._pack(0, 0)),)
        self._control = control
        self._fault_flags = fault_flags

    def value(self, attribute: int) -> bytes:
        now, since = self.endpoint.now, self._control.held_since
        return self._pack(now, 0 if since is None else int(now - since))

    def on_command(self, now: int, command: int, fields: "tuple[Any, ...]", rest: bytes) -> int:
        control = self._control
        if command == wire.SET_SETTINGS:
            if len(rest) >= struct.calcsize(wire.LONGEST_OFF_FORMAT):
                fields += struct.unpack_from(wire.LONGEST_OFF_FORMAT, rest)
            elif fields[0] == control.settings.role:
                # A gateway that does not know of the bound has not asked for its end.
                fields += (control.settings.longest_off_s,)
            control.configure(now, Settings(*fields))
        elif command == wire.SET_CLAIM:
            if not control.set_claim(now, fields[0], bool(fields[1]), fields[2]):
                return INVALID_VALUE
        elif command == wire.DROP_CLAIM:
            control.drop_claim(now)
        else:
            control.switch(now, None)
        return SUCCESS

    def _pack(self, clock_s: int, held_s: int) -> bytes:
        control = self._control
        gate, claim = control.gate, control.claim
        flags = (
            wire.FLAG_RELAY_CLOSED * control.relay_closed
            | wire.FLAG_HOLDING * (gate.held_since is not None)
            | wire.FLAG_RUNNING * control.running
            | wire.FLAG_GATE * (gate.id is not None)
            | wire.FLAG_SPENT_GATE * (gate.spent_id is not None)
            | wire.FLAG_CLAIM * (claim is not None)
            | wire.FLAG_CLAIM_CLOSED * bool(claim and claim.closed)
            | wire.FLAG_HOUSEHOLD * (control.arbiter.override is not None)
            | self._fault_flags()
        )
        return struct.pack(
            _STATUS_FORMAT,
            clock_s,
            self.endpoint.serial,
            control.level,
            flags,
            held_s,
            gate.id or 0,
            0 if gate.id is None else int(gate.lease.until),
            gate.spent_id or 0,
            claim.level if claim else 0,
            int(claim.until) if claim else 0,
            *control.settings.values(),
        )
