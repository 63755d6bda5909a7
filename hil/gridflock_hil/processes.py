"""Child processes that never outlive the program that started them."""

import asyncio
import ctypes
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from typing import Self

_PR_SET_PDEATHSIG = 1
_libc = ctypes.CDLL(None) if sys.platform == "linux" else None


def die_with_parent() -> None:
    """For `preexec_fn`. On Linux it holds even when the parent is killed outright."""
    if _libc is not None:
        _libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def find_program(name: str, *folders: Path) -> str | None:
    # Debian puts servers in /usr/sbin, which is not on an ordinary user's PATH.
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", *map(str, folders)])
    return shutil.which(name, path=path)


def log_ending(log: Path) -> str:
    return f"Its log ends:\n{log.read_text(errors='replace')[-2000:]}"


async def comes_true(ready: Callable[[], object], within_s: float, every_s: float = 0.02) -> bool:
    """In real time."""
    deadline = time.monotonic() + within_s
    while not ready():
        if time.monotonic() > deadline:
            return False
        await asyncio.sleep(every_s)
    return True


class Running:
    """Runs for the length of an `async with`. What a failed `start` has begun is stopped too."""

    start: Callable[..., Awaitable[None]]
    stop: Callable[..., Awaitable[None]]

    async def __aenter__(self) -> Self:
        try:
            await self.start()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()


class Process:
    """A program that can be stopped, killed and started again. Its output goes to `log`."""

    def __init__(self, command: Sequence[str | Path], log: Path) -> None:
        self.command = [str(word) for word in command]
        self.log = log
        self._child: subprocess.Popen[bytes] | None = None

    @property
    def pid(self) -> int:
        assert self._child is not None
        return self._child.pid

    @property
    def running(self) -> bool:
        return self._child is not None and self._child.poll() is None

    def start(self) -> None:
        self.log.parent.mkdir(parents=True, exist_ok=True)
        with self.log.open("ab") as output:
            # In a session of its own, Ctrl-C reaches only the parent, which stops it in order.
            self._child = subprocess.Popen(
                self.command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,
                preexec_fn=die_with_parent,
            )

    async def wait_until(self, ready: Callable[[], bool], timeout_s: float = 120) -> None:
        """Fails, with the end of the log, if the program ends or is not ready in time."""
        in_time = await comes_true(lambda: not self.running or ready(), timeout_s, 0.05)
        if not (in_time and self.running):
            raise RuntimeError(f"{self.log.stem} did not come up. {log_ending(self.log)}")

    async def start_until_logged(self, text: bytes, times: int = 1) -> None:
        written = self.log.stat().st_size if self.log.exists() else 0
        self.start()
        await self.wait_until(lambda: self.log.read_bytes()[written:].count(text) >= times)

    def send(self, number: signal.Signals) -> None:
        os.kill(self.pid, number)

    def kill(self) -> None:
        """As a power cut would: no chance to tidy up."""
        if self._child is not None and self.running:
            os.killpg(self._child.pid, signal.SIGKILL)
            self._child.wait()

    async def stop(self, patience_s: float = 8) -> None:
        if self._child is not None and self.running:
            self._child.terminate()
            try:
                await comes_true(lambda: not self.running, patience_s)
            finally:
                self.kill()
