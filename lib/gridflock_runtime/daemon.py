"""Running a daemon: its log on standard error, its tasks, and a clean stop on a signal."""

import asyncio
import contextlib
import json
import logging
import math
import signal
from collections import Counter
from collections.abc import Coroutine
from datetime import UTC, datetime
from typing import Any, Literal

LogFormat = Literal["text", "json"]

#: How many entries this process has logged, by the level's name in lower case.
entries_by_level: Counter[str] = Counter()


def _plain(value: object) -> object:
    is_number = isinstance(value, int) or (isinstance(value, float) and math.isfinite(value))
    return value if is_number or value is None else str(value)


class JsonLines(logging.Formatter):
    """`event` is the message before its `values` are filled in, so entries can be grouped by it."""

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            "event": str(record.msg),
            "values": list(map(_plain, record.args)) if isinstance(record.args, tuple) else [],
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def _count(record: logging.LogRecord) -> bool:
    entries_by_level[record.levelname.lower()] += 1
    return True


def start_logging(form: LogFormat = "text") -> None:
    """May be called again, once the settings are known."""
    logging.basicConfig()
    text = logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s")
    for handler in logging.getLogger().handlers:
        if type(handler) is logging.StreamHandler:
            handler.setFormatter(JsonLines() if form == "json" else text)
            handler.addFilter(_count)
    for part in ("collector", "controller", "gateway", "runtime"):
        logging.getLogger(f"gridflock_{part}").setLevel(logging.INFO)


async def run_together(*jobs: Coroutine[Any, Any, None]) -> None:
    """If one fails, the others are cancelled."""
    async with asyncio.TaskGroup() as tasks:
        for job in jobs:
            tasks.create_task(job)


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
