"""A bench's clock whose time of day can be stepped, from any process."""

import mmap
import struct
from pathlib import Path

from gridflock_runtime.clock import Clock


class WrongClock:
    """The error lies in a file. The monotonic time is left alone, as a real step leaves it."""

    def __init__(self, right: Clock, file: Path) -> None:
        self._right = right
        if not file.exists():
            file.write_bytes(struct.pack("d", 0))
        with file.open("r+b") as opened:
            self._error = memoryview(mmap.mmap(opened.fileno(), 0)).cast("d")

    @property
    def error_s(self) -> float:
        return self._error[0]

    def now(self) -> float:
        return self._right.now() + self.error_s

    def monotonic(self) -> float:
        return self._right.monotonic()

    async def sleep(self, seconds: float) -> None:
        await self._right.sleep(seconds)

    def set_error(self, seconds: float) -> None:
        self._error[0] = seconds
