"""The device's end of a serial port, on a pseudo-terminal."""

import asyncio
import contextlib
import os
import tty
from collections.abc import Callable

#: Like a UART, the port drops what the host does not read.
MAX_BACKLOG_BYTES = 16_384


class Terminal:
    """A host opens `path`, and may close it and open it again."""

    def __init__(self, on_bytes: Callable[[bytes], None]) -> None:
        self._on_bytes = on_bytes
        self._loop = asyncio.get_running_loop()
        self._backlog = bytearray()
        self._blocked = False
        # Holding the host's end open too keeps the port from hanging up between hosts.
        self._device, self._host = os.openpty()
        tty.setraw(self._host)
        os.set_blocking(self._device, False)
        self.path = os.ttyname(self._host)
        self.closed = False
        self._loop.add_reader(self._device, self._read)

    def write(self, data: bytes) -> None:
        if self.closed or len(self._backlog) > MAX_BACKLOG_BYTES:
            return
        self._backlog += data
        self._flush()

    def close(self) -> None:
        if not self.closed:
            self.closed = True
            self._loop.remove_reader(self._device)
            self._loop.remove_writer(self._device)
            os.close(self._device)
            os.close(self._host)

    def _read(self) -> None:
        try:
            data = os.read(self._device, 4096)
        except BlockingIOError:
            return
        self._on_bytes(data)

    def _flush(self) -> None:
        with contextlib.suppress(BlockingIOError):
            del self._backlog[: os.write(self._device, self._backlog)]
        if self._backlog:
            self._loop.add_writer(self._device, self._flush)
        elif self._blocked:
            self._loop.remove_writer(self._device)
        self._blocked = bool(self._backlog)
