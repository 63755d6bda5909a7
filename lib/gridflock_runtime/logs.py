"""A daemon's log on standard error: lines for a person, or a JSON object for each entry."""

import json
import logging
import math
from collections import Counter
from datetime import UTC, datetime
from typing import Literal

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


def set_log_format(form: LogFormat) -> None:
    """For the root logger's handlers that write to a stream."""
    text = logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s")
    for handler in logging.getLogger().handlers:
        if type(handler) is logging.StreamHandler:
            handler.setFormatter(JsonLines() if form == "json" else text)
            handler.addFilter(_count)
