"""Running a daemon: its log, and a clean stop on a signal."""

import asyncio
import contextlib
import logging
import signal
from collections.abc import Coroutine
from typing import Any

from gridflock_runtime.logs import LogFormat, set_log_format


def start_logging(form: LogFormat = "text") -> None:
    """May be called again, once the settings are known."""
    logging.basicConfig()
    set_log_format(form)
    for part in ("collector", "controller", "gateway", "runtime"):
        logging.getLogger(f"gridflock_{part}").setLevel(logging.INFO)


def run_until_stopped(main: Coroutine[Any, Any, None]) -> None:
    """SIGINT, SIGTERM and SIGHUP cancel `main`, so that its `finally` blocks run."""

    async def supervise() -> None:
        task = asyncio.ensure_future(main)

        def stop() -> None:
            # A second signal must not cut the tidying short.
            if not task.cancelling():
                task.cancel()

        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, stop)
        with contextlib.suppress(asyncio.CancelledError):
            await task

    asyncio.run(supervise())
