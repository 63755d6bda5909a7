"""Compares a plug's status with its order, and says which commands repair the difference."""

import math
import struct
from collections import deque
from dataclasses import astuple, dataclass, replace

from gridflock_gateway.links.own_plug.zcl import Malformed
from gridflock_gateway.links.plug import Claim, Level, PlugOrder, PlugSettings, Role, StartGate
from gridflock_plug.core.control import LONGEST_CLAIM_S
from gridflock_plug.core.gate import LONGEST_GATE_S
from gridflock_plug.core.settings import LONGEST_DELAY_S, Settings
from gridflock_plug.zigbee import wire

WRAP = 2**32
#: An extension waits until it adds this share to a lease, or the lease has this long left.
WORTHWHILE_SHARE = 0.25
RENEW_WITHIN_S = 150
#: Both clocks are read to the second.
ROUNDING_S = 2
ALL_DEVICE_CLASSES, VOLUNTARY = 0x0FFF, 1


@dataclass(frozen=True)
class Status:
    """The status attribute. Its times are on the plug's clock."""

    clock_s: int
    serial: int
    level: Level
    flags: int
    held_s: int
    gate: StartGate | None
    spent_gate_id: int | None
    claim: Claim | None
    settings: PlugSettings
    #: False for the first release, which takes every setting but `longest_off_s`.
    keeps_longest_off: bool

    @classmethod
    def parse(cls, data: bytes) -> "Status":
        try:
            fields = struct.unpack_from(wire.STATUS_FORMAT, data)
            rest = data[struct.calcsize(wire.STATUS_FORMAT) :]
            fields += struct.unpack_from(wire.LONGEST_OFF_FORMAT, rest) if rest else ()
            clock_s, serial, level, flags, held_s, gate_id, gate_until, spent_id = fields[:8]
            claim_level, claim_until, role, critical = fields[8:12]
            closed = bool(flags & wire.FLAG_CLAIM_CLOSED)
            return cls(
                *(clock_s, serial, Level(level), flags, held_s),
                StartGate(gate_id, gate_until) if flags & wire.FLAG_GATE else None,
                spent_id if flags & wire.FLAG_SPENT_GATE else None,
                Claim(Level(claim_level), closed, claim_until) if flags & wire.FLAG_CLAIM else None,
                PlugSettings(Role(role), bool(critical), *fields[12:]),
                keeps_longest_off=bool(rest),
            )
        except (struct.error, ValueError) as error:
            raise Malformed(f"bad status: {error}") from error


@dataclass(frozen=True)
class Repair:
    """A command. One on the Gridflock cluster still lacks its serial."""

    cluster: int
    command: int
    payload: bytes = b""


class Reconciler:
    """Pure: `now` is the gateway's monotonic time."""

    def __init__(self) -> None:
        self.status: Status | None = None
        self._offsets: deque[float] = deque(maxlen=4)
        self._serial = 0
        #: For each kind of lease, its last end on the plug's clock and on the gateway's.
        self._sent: dict[str, tuple[int, float]] = {}

    @property
    def offset_s(self) -> float:
        """The plug's clock minus ours. Delay only lowers a sample, so the highest is the best."""
        return max(self._offsets)

    def observe(self, now: float, status: Status) -> bool:
        """False for a status that a later one has overtaken."""
        last = self.status
        offset_s = status.clock_s - now
        step = (status.serial - last.serial + WRAP // 2) % WRAP - WRAP // 2 if last else WRAP
        if last is None or abs(step) > wire.SERIAL_WINDOW or abs(offset_s - self.offset_s) > 3600:
            self._offsets.clear()
            self._sent.clear()
        elif status.clock_s < last.clock_s or (status.clock_s == last.clock_s and step < 0):
            return False
        self._offsets.append(offset_s)
        self.status = status
        return True

    def next_serial(self) -> int:
        assert self.status
        if (self._serial - self.status.serial) % WRAP >= wire.SERIAL_WINDOW:
            self._serial = self.status.serial
        self._serial = (self._serial + 1) % WRAP
        return self._serial

    def repairs(self, now: float, order: PlugOrder) -> list[Repair]:
        assert self.status
        settings = order.settings
        if not self.status.keeps_longest_off:
            settings = replace(settings, longest_off_s=0)
        delay_s = min(settings.max_delay_s, LONGEST_DELAY_S)
        allows = Settings(settings.role, settings.critical, max_delay_s=delay_s)
        repairs = [
            None if self.status.settings == settings else _set_settings(settings),
            self._claim(now, order.claim if allows.may_interrupt else None),
            self._gate(now, order.gate if allows.may_hold else None),
        ]
        return [repair for repair in repairs if repair]

    def _claim(self, now: float, wanted: Claim | None) -> Repair | None:
        assert self.status
        standing = self.status.claim
        alike = wanted and standing and astuple(wanted)[:2] == astuple(standing)[:2]
        if wanted and standing and alike and self._stands("claim", now, wanted, standing):
            return None
        if wanted is None or wanted.until <= now:
            return Repair(wire.GRIDFLOCK, wire.DROP_CLAIM) if standing else None
        until = self._end("claim", now, wanted)
        fields = struct.pack(wire.SET_CLAIM_FORMAT, 0, wanted.level, wanted.closed, until)
        return Repair(wire.GRIDFLOCK, wire.SET_CLAIM, fields[4:])

    def _gate(self, now: float, wanted: StartGate | None) -> Repair | None:
        assert self.status
        standing = self.status.gate
        if wanted and standing and wanted.id == standing.id:
            if self._stands("gate", now, wanted, standing):
                return None
        elif wanted and wanted.id == self.status.spent_gate_id:
            wanted = None
        if wanted is None or wanted.until <= now:
            return _cancel(standing.id) if standing else None
        until = self._end("gate", now, wanted)
        minutes = max(1, math.ceil((until - now - self.offset_s) / 60))
        return _load_control_event(wanted.id, until - 60 * minutes, minutes)

    def _stands(
        self, kind: str, now: float, wanted: Claim | StartGate, standing: Claim | StartGate
    ) -> bool:
        """Whether the lease that the plug has ends near enough to the wanted end, and not after."""
        on_plug, ends = self._sent.get(kind, (None, 0.0))
        if on_plug != standing.until:
            ends = standing.until - self.offset_s
        until = _capped(now, wanted)
        if until <= now:
            # The plug ends it by itself, after its random wait.
            return ends <= now + ROUNDING_S
        if abs(until - ends) <= ROUNDING_S:
            return True
        small = 0 < until - ends < WORTHWHILE_SHARE * (until - now)
        return small and ends - now > RENEW_WITHIN_S

    def _end(self, kind: str, now: float, wanted: Claim | StartGate) -> int:
        until = _capped(now, wanted)
        self._sent[kind] = (int(until + self.offset_s) % WRAP, until)
        return self._sent[kind][0]


def _capped(now: float, lease: Claim | StartGate) -> float:
    longest_s = LONGEST_CLAIM_S if isinstance(lease, Claim) else LONGEST_GATE_S
    return min(lease.until, now + longest_s - 60)


def _set_settings(settings: PlugSettings) -> Repair:
    layout = wire.SET_SETTINGS_FORMAT + wire.LONGEST_OFF_FORMAT[1:]
    fields = struct.pack(layout, 0, *astuple(settings))
    return Repair(wire.GRIDFLOCK, wire.SET_SETTINGS, fields[4:])


def _load_control_event(event_id: int, start: int, minutes: int) -> Repair:
    unused_offsets_and_set_points = (0xFF, 0xFF, -0x8000, -0x8000)
    no_adjustment, duty_cycle_off, no_randomising = -0x80, 0, 0
    payload = struct.pack(
        wire.LOAD_CONTROL_EVENT_FORMAT,
        *(event_id, ALL_DEVICE_CLASSES, 0, start % WRAP, minutes, VOLUNTARY),
        *(*unused_offsets_and_set_points, no_adjustment, duty_cycle_off, no_randomising),
    )
    return Repair(wire.DEMAND_RESPONSE, wire.LOAD_CONTROL_EVENT, payload)


def _cancel(event_id: int) -> Repair:
    payload = struct.pack(wire.CANCEL_EVENT_FORMAT, event_id, ALL_DEVICE_CLASSES, 0, 0, 0)
    return Repair(wire.DEMAND_RESPONSE, wire.CANCEL_EVENT, payload)
