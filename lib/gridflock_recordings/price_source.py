"""Where a daemon gets its prices: a file that something else keeps fresh, or a URL."""

import tempfile
import time
import urllib.request
from collections.abc import Iterable
from datetime import date, tzinfo
from http.client import HTTPException
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, model_validator

from gridflock_runtime.errors import InputError
from gridflock_runtime.settings import LocalPath, Settings

if TYPE_CHECKING:
    from gridflock_recordings.prices import Prices

MAX_DOWNLOAD_BYTES = 32 * 2**20
TIMEOUT_S = 60.0


class PriceSource(Settings):
    """In a file's name or a URL, {day} stands for a date like 2024-10-27."""

    file: LocalPath | None = None
    #: It may hold an access key, so only its host is ever shown.
    url: SecretStr | None = None
    column: str | None = Field(default=None, max_length=200)
    location: str | None = Field(default=None, max_length=200)
    unit: str | None = Field(default=None, pattern=r"(?i)^[^/\s]{0,10}/[km]wh$")
    date_order: Literal["dmy", "mdy"] | None = None

    @model_validator(mode="after")
    def _names_one_place(self) -> Self:
        if (self.file is None) == (self.url is None):
            raise ValueError("give either file or url.")
        if self.url and not self.url.get_secret_value().startswith(("https://", "http://")):
            raise ValueError("url must start with https:// or http://.")
        return self

    def load(self, zone: tzinfo, days: Iterable[date]) -> "Prices":
        """Blocks. Of several files, those that cannot be had yet are left out."""
        place = self.url.get_secret_value() if self.url else str(self.file)
        found, failure = [], None
        for name in dict.fromkeys(place.replace("{day}", day.isoformat()) for day in days):
            try:
                found.append(self._download(name, zone) if self.url else self._read(name, zone))
            except InputError as error:
                failure = failure or error
        if failure and not found:
            raise failure
        return found[-1].after(found[:-1])

    def _read(self, path: str, zone: tzinfo) -> "Prices":
        from gridflock_recordings.prices import read_prices  # Slow to import.

        return read_prices(Path(path), zone, **self.model_dump(exclude={"file", "url"}))

    def _download(self, url: str, zone: tzinfo) -> "Prices":
        host = urlsplit(url).hostname or "the URL"
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "prices"
            try:
                path.write_bytes(_fetch(url))
                return self._read(str(path), zone).named(host)
            except InputError as error:
                raise InputError(str(error).replace(str(path), host)) from None
            except (OSError, HTTPException, ValueError) as error:
                cause = error if isinstance(error, OSError) else type(error).__name__
                raise InputError(f"no prices came ({cause}). Check the url.", file=host) from None


def _fetch(url: str) -> bytes:
    request = urllib.request.Request(url, headers={"User-Agent": "gridflock"})
    give_up_at, data = time.monotonic() + TIMEOUT_S, bytearray()
    with urllib.request.urlopen(request, timeout=TIMEOUT_S) as response:
        while part := response.read1(2**16):
            data += part
            if len(data) > MAX_DOWNLOAD_BYTES or time.monotonic() > give_up_at:
                raise OSError(f"over {MAX_DOWNLOAD_BYTES >> 20} MB or {TIMEOUT_S:.0f} s")
        if response.length:
            raise OSError("the download broke off")
    return bytes(data)
