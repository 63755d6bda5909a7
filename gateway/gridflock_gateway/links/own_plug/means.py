"""Hands a plug the other homes' mean dual variable. A late one is useless, so none is repeated."""

import asyncio
import contextlib
import struct
from collections.abc import Awaitable, Callable

from gridflock_gateway.links.frequency import Dual
from gridflock_gateway.links.own_plug import zcl
from gridflock_plug.frequency import wire

#: As from another plug, so that it needs no serial number and gets no answer.
_CONTROL = (
    zcl.CLUSTER_SPECIFIC | zcl.MANUFACTURER_SPECIFIC | zcl.FROM_SERVER | zcl.NO_DEFAULT_RESPONSE
)


def dual_in(cluster: int, frame: zcl.Frame) -> Dual | None:
    """The plug's own value, if that is what the frame is. Raises `zcl.Malformed`."""
    if (cluster, frame.command) != (wire.CLUSTER, wire.VALUE) or frame.is_general(wire.VALUE):
        return None
    try:
        return Dual(*struct.unpack_from(wire.VALUE_FORMAT, frame.payload))
    except struct.error as error:
        raise zcl.Malformed("a dual variable is cut short") from error


class Means:
    """Apart from the plug's repairs, so that a lost frame delays no order."""

    def __init__(self, send: Callable[[int, bytes], Awaitable[None]]) -> None:
        self._send = send
        self._mean: Dual | None = None
        self._due = asyncio.Event()

    def want(self, mean: Dual | None) -> None:
        if mean != self._mean:
            self._mean = mean
            self._due.set()

    async def run(self) -> None:
        while True:
            await self._due.wait()
            self._due.clear()
            if mean := self._mean:
                payload = struct.pack(wire.VALUE_FORMAT, *mean)
                frame = zcl.Frame(_CONTROL, mean.age_ds % 256, wire.VALUE, payload)
                with contextlib.suppress(ConnectionError):
                    await self._send(wire.CLUSTER, bytes(frame))
