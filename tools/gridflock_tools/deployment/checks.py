"""What can keep a gateway from working. Each check that fails names its fix."""

import asyncio
import contextlib
import logging
import os
import shutil
import sqlite3
import ssl
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, Literal

from cryptography import x509

from gridflock_gateway.links.zigbee.ports import stable_name
from gridflock_gateway.settings import GatewaySettings, ZigbeeSettings
from gridflock_gateway.web.client import GatewayClient
from gridflock_runtime import certificates
from gridflock_runtime.drops import Drops
from gridflock_runtime.errors import InputError
from gridflock_runtime.mqtt import BrokerSettings, Connection

Verdict = Literal["ok", "warning", "failed"]
LEAST_FREE_MB, AMPLE_FREE_MB = 20, 200
BROKER_WAIT_S = 10
#: The gateway drops every broadcast once it is this far behind.
MOST_BEHIND = timedelta(minutes=2)
_SET_CLOCK = "Connect the network, and run `sudo timedatectl set-ntp true`."
_ENROL = "Ask the operator for a new code, and run `gridflock gateway enrol CODE`."


@dataclass(frozen=True)
class Finding:
    check: str
    verdict: Verdict
    detail: str
    fix: str | None = None


def examine(settings: GatewaySettings) -> Iterator[Finding]:
    status = None
    try:
        status = GatewayClient.for_settings(settings).call("GET", "status")
        online = sum(bool(plug["online"]) for plug in status["plugs"])
        yield Finding("gateway", "ok", f"runs; {online} of {len(status['plugs'])} plugs online")
    except (InputError, OSError) as error:
        fix = "On a Pi, see `journalctl --namespace gridflock -n 30`."
        yield Finding("gateway", "failed", str(error), fix)
    notices = status["notices"] if status else {}
    if settings.zigbee:
        yield _stick(settings.zigbee, status)
    elif not settings.wifi:
        fix = "Add [zigbee] with the stick's port, or [wifi], to the settings."
        yield Finding("stick", "failed", "no way of reaching plugs is set", fix)
    if problem := notices.get("link:WifiLink"):
        yield Finding("wifi", "failed", problem, "Free the port, or choose another.")
    yield _clock(settings.database_file)
    brokers = {"home's broker": settings.mqtt}
    brokers["operator's broker"] = settings.operator.broker if settings.operator else None
    for name, broker in brokers.items():
        if broker:
            renews = bool(settings.operator and settings.operator.renewal) and "operator" in name
            yield from _certificates(name, broker, renews)
            yield from _brokers_certificate(name, broker)
            yield asyncio.run(_broker(name, broker))
    yield _disk(settings)


def _stick(stick: ZigbeeSettings, status: dict[str, Any] | None) -> Finding:
    port, notices = stick.port, status["notices"] if status else {}
    if "://" not in port:
        if not os.path.exists(port):
            found = ", ".join(map(str, Path("/dev/serial/by-id").glob("*"))) or "none"
            fix = f"Plug it in, or correct port under [zigbee]. Sticks that are here: {found}."
            return Finding("stick", "failed", f"{port} does not exist", fix)
        if not os.access(port, os.R_OK | os.W_OK):
            fix = "Run `sudo usermod -aG dialout USER` for the gateway's user, and restart it."
            return Finding("stick", "failed", f"this user may not open {port}", fix)
    if status and (other := status.get("other_network")):
        detail = (
            f"{port} holds another Zigbee network (channel {other['channel']}, PAN id "
            f"{other['pan_id']}), and has been left as it is"
        )
        fix = (
            f"Plug in another stick, or run `gridflock home stick keep {other['id']}` to use that "
            f"network, or `gridflock home stick erase {other['id']}` to back it up and erase it."
        )
        return Finding("stick", "failed", detail, fix)
    if problem := notices.get("link:ZigbeeLink"):
        fix = "Stop any other program that uses it, such as Zigbee2MQTT, and plug it in again."
        return Finding("stick", "failed", problem, fix)
    if warning := notices.get("channel"):
        return Finding("stick", "warning", warning, "Correct or remove channel under [zigbee].")
    if (stable := stable_name(port)) != port:
        fix = f'Write port = "{stable}" under [zigbee].'
        return Finding("stick", "warning", f"{port} may be another device after a restart", fix)
    if status is None:
        return Finding("stick", "warning", f"{port} is there, and untried", "Start the gateway.")
    return Finding("stick", "ok", port)


def _is_synchronised() -> bool | None:
    command = ["timedatectl", "show", "--property=NTPSynchronized", "--value"]
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=10).stdout
    except (OSError, subprocess.TimeoutExpired):
        return None
    return {"yes": True, "no": False}.get(answer.strip())


def _clock(database: Path) -> Finding:
    """A Pi has no battery, so without a network it wakes in the past."""
    now = datetime.now(UTC)
    shown = f"{now:%Y-%m-%d %H:%M} UTC"
    if _is_synchronised():
        return Finding("clock", "ok", f"{shown}, set from the network")
    for path in (Path(__file__), database):
        with contextlib.suppress(OSError):
            written = datetime.fromtimestamp(path.stat().st_mtime, UTC)
            if written - now > MOST_BEHIND:
                detail = f"{shown} is before {path.name} was written, at {written:%Y-%m-%d %H:%M}"
                return Finding("clock", "failed", detail, _SET_CLOCK)
    return Finding("clock", "warning", f"{shown}, not known to be set from the network", _SET_CLOCK)


def _certificates(name: str, broker: BrokerSettings, renews: bool) -> Iterator[Finding]:
    fix = _ENROL if renews else f"Put a new one there, from whoever runs the {name}."
    for path in filter(None, (broker.ca_file, broker.cert_file)):
        try:
            # Of a bundle of authorities, one that is valid will do.
            chain = x509.load_pem_x509_certificates(path.read_bytes())
            if path == broker.cert_file:
                del chain[1:]
                context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
                context.load_cert_chain(path, broker.key_file, lambda: "")
        except (OSError, ValueError):
            detail = f"{path} is missing, damaged, or not for its key"
            yield Finding("certificate", "failed", detail, fix)
            continue
        latest = max(chain, key=lambda certificate: certificate.not_valid_after_utc)
        start, end, now = latest.not_valid_before_utc, latest.not_valid_after_utc, datetime.now(UTC)
        if now < start:
            yield Finding("certificate", "failed", f"{path} is not valid yet", _SET_CLOCK)
        elif now > end:
            yield Finding("certificate", "failed", f"{path} expired on {end:%Y-%m-%d}", fix)
        elif end - now < min((end - start) / 4, timedelta(days=30)):
            soon = "The gateway should have renewed it. Check that it can reach its collector."
            detail = f"{path} expires on {end:%Y-%m-%d}"
            yield Finding("certificate", "warning", detail, soon if renews else fix)
        else:
            yield Finding("certificate", "ok", f"{path} is valid until {end:%Y-%m-%d}")


def _brokers_certificate(name: str, broker: BrokerSettings) -> Iterator[Finding]:
    shown = broker.ca_file and certificates.presented_by((broker.host, broker.port), broker)
    if not shown:
        return
    check, fix = "broker's certificate", f"Ask whoever runs the {name} for a new one."
    now, ends = datetime.now(UTC), f"{shown.end:%Y-%m-%d}"
    if now < shown.start:
        yield Finding(check, "failed", f"{shown.what} is not valid yet", _SET_CLOCK)
    elif now > shown.end:
        yield Finding(check, "failed", f"{shown.what} expired on {ends}", fix)
    elif shown.warning(certificates.DAEMON_WARNS_DAYS):
        yield Finding(check, "warning", f"{shown.what} expires on {ends}", fix)
    else:
        yield Finding(check, "ok", f"{shown.what} is valid until {ends}")


async def _broker(name: str, broker: BrokerSettings) -> Finding:
    """Connects as the gateway does, and reads the cause of a failure from what that logs."""
    place, loop = f"{broker.host}:{broker.port}", asyncio.get_running_loop()
    fix = "Check that it runs, and its host, port, password and certificates in the settings."
    complaint: asyncio.Future[str] = loop.create_future()

    def overhear(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING and not complaint.done():
            complaint.set_result(record.getMessage().removesuffix("; trying again"))
        return False

    try:
        connection = Connection(broker, [], lambda delivery: None, Drops())
    except InputError as error:
        return Finding(name, "failed", str(error), fix)
    log = logging.getLogger(Connection.__module__)
    log.addFilter(overhear)
    tasks = [asyncio.create_task(connection.run()), asyncio.create_task(connection.ready.wait())]
    waited: list[asyncio.Future[Any]] = [*tasks, complaint]
    await asyncio.wait(waited, timeout=BROKER_WAIT_S, return_when=asyncio.FIRST_COMPLETED)
    connected = connection.ready.is_set()
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)
    log.removeFilter(overhear)
    if connected:
        return Finding(name, "ok", f"{place} lets this gateway in")
    cause = complaint.result() if complaint.done() else f"{place} is silent"
    return Finding(name, "failed", cause, fix)


def _disk(settings: GatewaySettings) -> Finding:
    folder = next(filter(Path.exists, (settings.data, *settings.data.absolute().parents)))
    free_mb = shutil.disk_usage(folder).free // 10**6
    make_room = "Free some space, for example with `sudo apt clean`."
    if free_mb < LEAST_FREE_MB:
        return Finding("disk", "failed", f"{folder} has {free_mb} MB free", make_room)
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"\0")
            os.fsync(probe.fileno())
    except OSError as error:
        fix = "Give the folder to the gateway's user. A card that has turned read-only is worn out."
        return Finding("disk", "failed", f"{folder} takes no writes: {error.strerror}", fix)
    if settings.database_file.exists():
        address = f"{settings.database_file.absolute().as_uri()}?mode=rw"
        try:
            with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
                (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
        except sqlite3.Error as error:
            verdict = str(error)
        if verdict != "ok":
            fix = "Put a backup back with `gridflock gateway restore FILE`."
            return Finding("disk", "failed", f"{settings.database_file} is damaged: {verdict}", fix)
    if free_mb < AMPLE_FREE_MB:
        return Finding("disk", "warning", f"{folder} has {free_mb} MB free", make_room)
    return Finding("disk", "ok", f"{folder} has {free_mb} MB free")
