"""The domain clock: slots, leases and deadlines read it, so that a bench can speed them up.

Transport time-outs do not use it. They stay in real time.
"""

import asyncio
import time
from dataclasses import dataclass
from typing import Protocol


class Clock(Protocol):
    def now(self) -> float:
        """Unix seconds. May be wrong, and may jump."""

    def monotonic(self) -> float:
        """Seconds from an arbitrary origin. Never jumps."""

    async def sleep(self, seconds: float) -> None: ...


class SystemClock:
    def now(self) -> float:
        return time.time()

    def monotonic(self) -> float:
        return time.monotonic()

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)


@dataclass(frozen=True)
class ScaledClock:
    """Runs `speed` times faster than real time, and reads `epoch` at the real Unix time `origin`.

    Processes on one machine that are given the same three numbers agree on the time.
    """

    speed: float
    epoch: float
    origin: float

    def now(self) -> float:
        return self.epoch + (time.time() - self.origin) * self.speed

    def monotonic(self) -> float:
        return time.monotonic() * self.speed

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds / self.speed)
