"""Messages that are refused: each is counted and logged, and changes nothing."""

import logging
from collections import Counter

log = logging.getLogger(__name__)

MAX_MESSAGE_BYTES = 256 * 1024


class Dropped(Exception):
    def __init__(self, cause: str, detail: str = "") -> None:
        super().__init__(f"{cause} ({detail})" if detail else cause)
        self.cause = cause


class Drops:
    def __init__(self) -> None:
        self.by_cause: Counter[str] = Counter()

    def record(self, dropped: Dropped) -> None:
        self.by_cause[dropped.cause] += 1
        count = self.by_cause[dropped.cause]
        # After the first ten, only at each doubling: a flood must not fill the disk.
        if count <= 10 or count.bit_count() == 1:
            log.warning("dropped a message: %s; %d of this kind so far", dropped, count)


def check_size(payload: bytes) -> None:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise Dropped("oversized", f"{len(payload)} bytes, over {MAX_MESSAGE_BYTES}")
