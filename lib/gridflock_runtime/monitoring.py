"""A daemon's /metrics and /health. They are served on its event loop, so a hung one is silent."""

import asyncio
import contextlib
import hmac
import json
import logging
import ssl
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from http import HTTPStatus
from importlib.metadata import version
from pathlib import Path
from typing import Self

from cryptography import x509
from pydantic import Field, model_validator

from gridflock_runtime.daemon import LogFormat, entries_by_level
from gridflock_runtime.drops import Drops
from gridflock_runtime.errors import InputError
from gridflock_runtime.serving import is_loopback, read_token, require_tls_beyond_loopback
from gridflock_runtime.settings import LocalPath, Port, Settings

log = logging.getLogger(__name__)

MAX_REQUEST_BYTES = 8192
PATIENCE_S = 10.0
RETRY_S = 30.0
_TEXT, _JSON = "text/plain; version=0.0.4; charset=utf-8", "application/json"


class MonitoringSettings(Settings):
    #: With none, nothing listens.
    port: Port | None = None
    host: str = Field(default="127.0.0.1", min_length=1)
    token_file: LocalPath | None = None
    cert_file: LocalPath | None = None
    key_file: LocalPath | None = None
    log_format: LogFormat = "text"

    @model_validator(mode="after")
    def _closed_to_strangers(self) -> Self:
        if self.token_file is None and not is_loopback(self.host):
            raise InputError(
                f'host = "{self.host}" would show the metrics to anyone. Add token_file, '
                'cert_file and key_file, or use "127.0.0.1".'
            )
        require_tls_beyond_loopback(self.host, self.cert_file, self.key_file)
        return self


@dataclass(frozen=True)
class Sample:
    """Served as gridflock_NAME: a counter if the name ends in _total, and else a gauge."""

    name: str
    meaning: str
    #: None leaves it out: unknown is not zero.
    value: float | None
    labels: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Vitals:
    """What one daemon shows of itself."""

    daemon: str
    drops: Drops
    #: It is healthy while all of these are true.
    checks: Callable[[], Mapping[str, bool]]
    samples: Callable[[], Iterable[Sample]]
    #: The cause and the fix of each thing that is badly wrong.
    problems: Callable[[], Iterable[str]] = tuple

    def all_samples(self) -> Iterator[Sample]:
        about = {"daemon": self.daemon, "version": version("gridflock")}
        yield Sample("build_info", "The daemon and its release.", 1, about)
        for check, passes in self.checks().items():
            meaning = "1 while this part of /health passes."
            yield Sample("healthy", meaning, passes, {"check": check})
        for level in ("warning", "error"):
            yield Sample("log_entries_total", "Logged.", entries_by_level[level], {"level": level})
        # A counter that first appears at 1 shows no increase, so those that matter start at 0.
        watched = dict.fromkeys(["bad_signature", "retired_key", "from_the_future"], 0)
        for cause, count in (watched | self.drops.by_cause).items():
            yield Sample("dropped_messages_total", "Refused messages.", count, {"cause": cause})
        yield from self.samples()


def certificate_samples(**files: Path | None) -> Iterator[Sample]:
    """One that cannot be read counts as long expired."""
    for use, file in files.items():
        if file is not None:
            try:
                certificate = x509.load_pem_x509_certificate(file.read_bytes())
                expires = certificate.not_valid_after_utc.timestamp()
            except (OSError, ValueError):
                expires = 0
            yield expiry_sample(use, expires)


def expiry_sample(use: str, expires: float) -> Sample:
    name = "certificate_expiry_timestamp_seconds"
    return Sample(name, "When a certificate ends.", expires, {"use": use})


def exposition(samples: Iterable[Sample]) -> bytes:
    """Prometheus's text format, with the process's own memory, CPU time and files."""
    # Here, so that a Raspberry Pi that nobody scrapes spends no memory on it.
    import prometheus_client as prometheus

    prometheus.disable_created_metrics()  # type: ignore[no-untyped-call]
    registry = prometheus.CollectorRegistry()
    prometheus.ProcessCollector(registry=registry)
    families: dict[str, prometheus.Counter | prometheus.Gauge] = {}
    for sample in samples:
        if sample.value is None:
            continue
        name, labels = f"gridflock_{sample.name}", sample.labels
        if name not in families:
            kind = prometheus.Counter if name.endswith("_total") else prometheus.Gauge
            families[name] = kind(name, sample.meaning, list(labels), registry=registry)
        (families[name].labels(**labels) if labels else families[name]).inc(sample.value)
    return prometheus.generate_latest(registry)


def _answer(head: bytes, token: str | None, vitals: Vitals) -> tuple[int, str, bytes]:
    first, *lines = head.split(b"\r\n")
    method, target, *_ = (*first.split(b" "), b"")
    headers = {n.lower(): v.strip() for n, _, v in (line.partition(b":") for line in lines)}
    given = headers.get(b"authorization", b"")
    if token is not None and not hmac.compare_digest(given, f"Bearer {token}".encode()):
        return 401, _TEXT, b"Send `Authorization: Bearer TOKEN`.\n"
    match method, target.partition(b"?")[0]:
        case b"GET" | b"HEAD", b"/metrics":
            return 200, _TEXT, exposition(vitals.all_samples())
        case b"GET" | b"HEAD", b"/health":
            checks = vitals.checks()
            healthy = all(checks.values())
            why = {"problems": problems} if (problems := list(vitals.problems())) else {}
            body = json.dumps({"healthy": healthy, "checks": checks, **why}) + "\n"
            return 200 if healthy else 503, _JSON, body.encode()
    return 404, _TEXT, b"There are GET /metrics and GET /health.\n"


def _tls(settings: MonitoringSettings) -> ssl.SSLContext | None:
    if settings.cert_file is None:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(settings.cert_file, settings.key_file, lambda: "")
    except OSError as error:
        raise InputError(
            f"cannot be used with its key: {error}. Check cert_file and key_file of [monitoring].",
            file=settings.cert_file,
        ) from None
    return context


@contextlib.asynccontextmanager
async def monitored(settings: MonitoringSettings, vitals: Vitals) -> AsyncIterator[None]:
    """A port that is taken is logged and tried again: monitoring never stops a daemon's work."""
    if settings.port is None:
        yield
        return
    token = read_token(settings.token_file) if settings.token_file else None
    tls = _tls(settings)

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        unreadable = (OSError, asyncio.IncompleteReadError, asyncio.LimitOverrunError)
        with contextlib.closing(writer), contextlib.suppress(*unreadable):
            async with asyncio.timeout(PATIENCE_S):
                head = await reader.readuntil(b"\r\n\r\n")
                status, kind, body = _answer(head, token, vitals)
                writer.write(
                    f"HTTP/1.1 {status} {HTTPStatus(status).phrase}\r\nContent-Type: {kind}\r\n"
                    f"Content-Length: {len(body)}\r\nConnection: close\r\n\r\n".encode()
                    + (b"" if head.startswith(b"HEAD") else body)
                )
                await writer.drain()

    async def listen() -> None:
        place = settings.host, settings.port
        while True:
            try:
                server = await asyncio.start_server(serve, *place, ssl=tls, limit=MAX_REQUEST_BYTES)
            except OSError as error:
                log.error("no monitoring at %s:%d: %s. Change its port.", *place, error.strerror)
                await asyncio.sleep(RETRY_S)
                continue
            log.info("/metrics and /health at %s:%d", *place)
            with contextlib.closing(server):
                await asyncio.Future()

    listening = asyncio.create_task(listen())
    try:
        yield
    finally:
        listening.cancel()
        await asyncio.wait([listening])
