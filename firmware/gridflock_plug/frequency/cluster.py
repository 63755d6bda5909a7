"""Joins the frequency response to the meter, the arbiter, the flash and the link."""

import binascii
import struct

from gridflock_plug.clusters.cluster import INVALID_VALUE, OCTETS, SUCCESS, Cluster, Report
from gridflock_plug.core.arbiter import FREQUENCY
from gridflock_plug.frequency import wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from gridflock_plug.core.control import PlugControl
    from gridflock_plug.frequency.gossip import Gossip
    from gridflock_plug.frequency.recorder import Recorder
    from gridflock_plug.frequency.responder import Responder
    from gridflock_plug.meters.offset import Offset
    from gridflock_plug.meters.reading import Meter

_MOST_EVENTS = 4


class Frequency(Cluster):
    ID = wire.CLUSTER
    SERIAL = True
    GOSSIPS = True
    TYPES = {
        wire.STATE_ATTRIBUTE: OCTETS,
        wire.NEIGHBOURS_ATTRIBUTE: OCTETS,
        wire.EVENT_ATTRIBUTE: OCTETS,
    }
    COMMANDS = {wire.SET_TUNING: "<I", wire.SET_NEIGHBOURS: "<I", wire.FORGET_EVENT: "<IH"}
    _gossip: "Gossip"
    _recorder: "Recorder"

    def __init__(
        self,
        control: "PlugControl",
        offset: "Offset | None",
        ticks_ms: "Callable[[], int]",
        random_bits: "Callable[[int], int]",
    ) -> None:
        """`offset` is None for a meter that gives no frequency."""
        self.reports = tuple(Report(attribute, 0, 900) for attribute in self.TYPES)
        self._control = control
        self._offset = offset
        self._ticks_ms = ticks_ms
        self._random_bits = random_bits
        self._responder: "Responder | None" = None
        self._tuning = b""
        self._neighbours: "list[bytes]" = []
        self._events: "list[bytes]" = []
        self._asked = False
        #: What the appliance drew at the last look; -1 if the relay was open.
        self._drawn_w = -1
        self._kept: "list[str] | None" = None

    def value(self, attribute: int) -> bytes:
        if attribute == wire.STATE_ATTRIBUTE:
            control, responder = self._control, self._responder
            hold_s = responder.tuning.hold_s if responder and self._tuning else 0
            fits = control.arbiter.time_off.allows(hold_s, control.settings.longest_off_s)
            flags = 0 if fits else wire.FLAG_CANNOT_HOLD
            if self._offset:
                flags |= wire.FLAG_LEARNING if self._offset.mhz is None else wire.FLAG_HAS_FREQUENCY
            return bytes((flags,)) + self._tuning
        if attribute == wire.NEIGHBOURS_ATTRIBUTE:
            return b"".join(self._neighbours)
        return self._events[0] if self._events else b""

    def on_command(self, now: int, command: int, fields: "tuple[Any, ...]", rest: bytes) -> int:
        if command == wire.FORGET_EVENT:
            if self._events and struct.unpack_from("<H", self._events[0]) == fields:
                self._events.pop(0)
            return SUCCESS
        if command == wire.SET_NEIGHBOURS:
            self._set_neighbours(rest)
        elif self._offset or not rest:
            self._tune(rest)
        else:
            return INVALID_VALUE
        kept = (self._tuning, b"".join(self._neighbours))
        self._kept = [binascii.hexlify(each).decode() for each in kept]
        return SUCCESS

    def record(self) -> "list[str] | None":
        return self._kept

    def restore(self, now: int, record: "list[str]") -> None:
        if self._offset:
            self._set_neighbours(binascii.unhexlify(record[1]))
            self._tune(binascii.unhexlify(record[0]))

    def _set_neighbours(self, addresses: bytes) -> None:
        size = wire.ADDRESS_BYTES
        if len(addresses) % size or len(addresses) > wire.MOST_NEIGHBOURS * size:
            raise ValueError
        self._neighbours = [addresses[at : at + size] for at in range(0, len(addresses), size)]

    def _tune(self, packed: bytes) -> None:
        if not packed:
            if self._responder:
                self._responder.give_up()
            self._tuning = b""
            return
        # Loaded only in a plug that takes part, which spares the others' heap.
        from gridflock_plug.frequency.gossip import Gossip
        from gridflock_plug.frequency.recorder import Recorder
        from gridflock_plug.frequency.responder import Responder
        from gridflock_plug.frequency.tuning import unpack

        tuning = unpack(packed)
        self._tuning = packed
        if self._responder:
            self._responder.tuning = tuning
        else:
            self._responder = Responder(tuning, self._ticks_ms(), self._random_bits)
            self._gossip = Gossip(self._responder, wire.MOST_NEIGHBOURS)
            self._recorder = Recorder(self._responder)

    def on_reading(self, now: int, meter: "Meter") -> None:
        responder = self._responder
        if responder is None:
            return
        offset_mhz = self._offset.mhz if self._offset else None
        if self._tuning and meter.frequency_mhz is not None and offset_mhz is not None:
            responder.read(self._ticks_ms(), meter.frequency_mhz - offset_mhz)
            self._recorder.note_reading(now)
        if self._control.relay_closed:
            self._drawn_w = max(meter.power_mw or 0, 0) // 1000
        self._follow(now, responder)
        listener = self._gossip.next_listener(len(self._neighbours))
        if listener >= 0 and responder.tuning.step:
            value = struct.pack(wire.VALUE_FORMAT, self._gossip.age_ds, responder.dual)
            peer = None if listener == wire.GATEWAY_LISTENER else self._neighbours[listener]
            self.endpoint.send(self, wire.VALUE, value, peer)

    def on_second(self, now: int) -> None:
        if self._responder:
            self._responder.tick(self._ticks_ms())
            self._follow(now, self._responder)

    def on_neighbour(self, now: int, peer: "bytes | None", command: int, payload: bytes) -> None:
        if command == wire.VALUE and len(payload) >= 4 and self._responder and self._tuning:
            age_ds, dual = struct.unpack_from(wire.VALUE_FORMAT, payload)
            if peer is None:
                self._gossip.hear_mean(age_ds, dual)
            elif peer in self._neighbours:
                self._gossip.hear(self._neighbours.index(peer), age_ds, dual)
            self._follow(now, self._responder)

    def _follow(self, now: int, responder: "Responder") -> None:
        control = self._control
        if self._asked != responder.shed:
            self._asked = responder.shed
            control.shed_for_frequency(now, responder.shed)
        if not control.relay_closed:
            if self._asked and control.level == FREQUENCY and self._drawn_w >= 0:
                self._recorder.note_shedding(self._drawn_w)
            self._drawn_w = -1
        self.urgent = self._gossip.undecided and not responder.shed
        if self._recorder.finished:
            record = self._recorder.take(self._random_bits(16))
            self._events = (self._events + [record])[-_MOST_EVENTS:]
            self.endpoint.stirred = True
