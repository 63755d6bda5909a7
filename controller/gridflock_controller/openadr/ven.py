"""What the service needs of a version of the protocol, and the HTTP that both versions share."""

import asyncio
import bisect
import random
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Any, Protocol

import httpx

from gridflock_controller.openadr.events import Event
from gridflock_controller.zones.service import Zone

MAX_REPLY_BYTES = 8 * 2**20
TIMEOUT_S = 20.0
TRIES = 3
FIRST_RETRY_S = 0.2
MAX_RETRY_AFTER_S = 3600.0
#: The zone's load is recorded each minute. A point stands this long for want of the next.
_READING_LASTS_S = 150.0

#: An event, and whether the zone has opted in.
Standing = tuple[Event, bool]


class VtnError(Exception):
    """The server is away, has refused, or has said something that cannot be read."""

    def __init__(self, message: str, status: int | None = None, wait_s: float = 0.0) -> None:
        super().__init__(message)
        self.status = status
        #: How long it asked to be left alone.
        self.wait_s = wait_s


class Ven(Protocol):
    poll_s: float

    async def events(self, known: Mapping[str, Event]) -> list[Event] | None:
        """All that the server has for us, or None if nothing has changed."""

    async def answer(self, standings: Mapping[str, Standing]) -> None:
        """Say what is new of our opting in and out, and send the reports that are due."""


def printable(text: str) -> str:
    """A server's words, fit for a log or a terminal."""
    return "".join(c if c.isprintable() else " " for c in text[:200]).strip()


def _retry_after_s(text: str) -> float:
    with suppress(ValueError, OverflowError):
        wait_s = (
            int(text) if text.isdigit() else parsedate_to_datetime(text).timestamp() - time.time()
        )
        return min(max(wait_s, 0), MAX_RETRY_AFTER_S)
    return 0.0


async def _once(client: httpx.AsyncClient, method: str, url: str, **parts: Any) -> bytes:
    body = bytearray()
    try:
        async with asyncio.timeout(TIMEOUT_S), client.stream(method, url, **parts) as reply:
            async for part in reply.aiter_raw():
                body += part
                if len(body) > MAX_REPLY_BYTES:
                    raise VtnError(f"its reply is over {MAX_REPLY_BYTES >> 20} MiB", 200)
    except (httpx.HTTPError, httpx.InvalidURL, OSError, UnicodeError) as error:
        raise VtnError(f"no answer ({printable(str(error)) or type(error).__name__})") from None
    if not reply.is_success:
        raise VtnError(
            f"{method} {reply.url.path} gave {reply.status_code} "
            + printable(body[:200].decode(errors="replace")),
            reply.status_code,
            _retry_after_s(reply.headers.get("retry-after", "")),
        )
    return bytes(body)


async def exchange(
    client: httpx.AsyncClient, method: str, url: str, tries: int = TRIES, **parts: Any
) -> bytes:
    """A passing fault is tried again, after a wait that doubles or that the server names."""
    for tried in range(tries - 1):
        try:
            return await _once(client, method, url, **parts)
        except VtnError as error:
            passing = error.status in (None, 408, 429, 500, 502, 503, 504)
            if not passing or error.wait_s > TIMEOUT_S:
                raise
            await asyncio.sleep(error.wait_s + FIRST_RETRY_S * 2**tried * random.uniform(0.5, 1))
    return await _once(client, method, url, **parts)


async def mean_load_kw(zone: Zone, periods: Sequence[tuple[float, float]]) -> list[float | None]:
    """The sum over the zone's homes. None for a period of which under half was measured."""
    first, last = min(start for start, _ in periods), max(end for _, end in periods)
    points = await zone.history.read("zone.load_kw", first - _READING_LASTS_S, last)
    times = [*(at for at, _ in points), last]
    means: list[float | None] = []
    for start, end in periods:
        seconds = kw_s = 0.0
        for n in range(max(bisect.bisect(times, start) - 1, 0), bisect.bisect_left(times, end)):
            stood_s = min(times[n + 1], times[n] + _READING_LASTS_S, end) - max(times[n], start)
            seconds, kw_s = seconds + max(stood_s, 0), kw_s + max(stood_s, 0) * points[n][1]
        means.append(kw_s / seconds if seconds > (end - start) / 2 else None)
    return means
