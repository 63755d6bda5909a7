"""Finds a chip's fixed-length frames in a stream of bytes that may be noisy or cut."""

from gridflock_plug.meters.reading import Meter

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# More than this in one poll is a flood of noise, which must not starve the plug's other work.
_MOST_READS_IN_A_POLL = 8


class SerialMeter(Meter):
    """`uart` may be None when the bytes come through `feed`."""

    FRAME_BYTES = 0
    PER_COUNT = (1.0, 1.0, 1.0)

    def __init__(self, uart: "Any" = None, calibration: "dict[str, float] | None" = None) -> None:
        super().__init__(self.PER_COUNT, calibration)
        self._uart = uart
        self._received = bytearray(64)
        # Each byte is stored twice, a frame apart, so the last frame's worth is always contiguous.
        self._window = bytearray(2 * self.FRAME_BYTES)
        self._oldest = 0
        self._unused_bytes = 0

    def _is_frame(self, data: bytearray, at: int) -> bool:
        raise NotImplementedError

    def _decode(self, data: bytearray, at: int) -> bool:
        raise NotImplementedError

    def feed(self, byte: int) -> bool:
        """True when this byte ends a frame that holds a valid reading."""
        size, window, at = self.FRAME_BYTES, self._window, self._oldest
        window[at] = byte
        window[at + size] = byte
        at = self._oldest = (at + 1) % size
        if self._unused_bytes < size - 1:
            self._unused_bytes += 1
            return False
        # Only a valid reading uses its bytes up: noise passes the checksum once in 256 times,
        # and a true frame may start inside it.
        if self._is_frame(window, at) and self._decode(window, at):
            self._unused_bytes = 0
            return True
        return False

    def poll(self) -> bool:
        fresh = False
        for _ in range(_MOST_READS_IN_A_POLL):
            waiting = min(self._uart.any(), len(self._received))
            if not waiting:
                break
            for index in range(self._uart.readinto(self._received, waiting) or 0):
                if self.feed(self._received[index]):
                    fresh = True
        return fresh
