"""The gateway's end of the Wi-Fi link: a TLS server, and a session for each plug that it knows."""

import asyncio
import contextlib
import hmac
import logging
import os
import ssl
import struct
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from gridflock_gateway.links.own_plug.session import PlugSession
from gridflock_gateway.links.plug import PlugOrder, ReportListener, guarded
from gridflock_gateway.links.wifi.keys import PlugKeys, parse_install_code, server_context
from gridflock_plug.wifi import wire
from gridflock_runtime.clock import Clock
from gridflock_runtime.drops import Dropped, Drops
from gridflock_runtime.errors import InputError

log = logging.getLogger(__name__)

# In real time.
GREETING_S = 10
RETRY_S = 5
#: Connections that have not yet shown a key. One more ends the oldest.
MOST_STRANGERS = 64
MOST_UNSENT_BYTES = 32_768


@dataclass
class _Line:
    session: PlugSession
    writer: asyncio.StreamWriter
    task: "asyncio.Task[Any]"


class _Finder(asyncio.DatagramProtocol):
    """Tells a plug that it knows where the gateway is."""

    def __init__(self, keys: PlugKeys) -> None:
        self._keys = keys

    def connection_made(self, transport: Any) -> None:
        self._transport = transport

    def datagram_received(self, data: bytes, source: Any) -> None:
        address = data.removeprefix(wire.SEARCH)
        if address != data and self._keys.get(address):
            self._transport.sendto(wire.FOUND + address, source)


class WifiLink:
    """A `PlugLink`. `folder` keeps the plugs' keys and the gateway's certificate."""

    #: It has no device of its own to wait on.
    hung = False

    def __init__(self, host: str, port: int, folder: Path, clock: Clock) -> None:
        #: Why the link is down, in words for the household.
        self.problem: str | None = None
        self.connected = False
        self.drops = Drops()
        self._host, self._port, self._folder, self._clock = host, port, folder, clock
        self._keys = PlugKeys(folder / "wifi-plugs.json")
        self._on_report: ReportListener = lambda report: None
        self._orders: dict[str, PlugOrder] = {}
        self._lines: dict[str, _Line] = {}
        self._strangers: dict[asyncio.Task[Any], None] = {}

    async def run(self, on_report: ReportListener) -> None:
        self._on_report = guarded(on_report)
        while True:
            try:
                await self._serve()
            except OSError as error:
                problem = (
                    f"Cannot serve Wi-Fi plugs on {self._host}:{self._port}: {error.strerror}. "
                    "Check [wifi] in the gateway's settings."
                )
                if problem != self.problem:
                    log.warning("%s", problem)
                self.problem = problem
            await asyncio.sleep(RETRY_S)

    def want(self, plug_id: str, order: PlugOrder) -> None:
        self._orders[plug_id] = order
        if line := self._lines.get(plug_id):
            line.session.want(order)

    async def permit_join(self, seconds: int, install_code: str | None = None) -> None:
        """A Wi-Fi plug joins by its install code alone, whenever it next calls."""
        if install_code:
            self._keys.put(*parse_install_code(install_code))

    async def switch(self, plug_id: str, on: bool | None) -> None:
        await self.session(plug_id).switch(on)

    def session(self, plug_id: str) -> PlugSession:
        """The way to a plug's other clusters. Ask anew for each use."""
        if plug_id not in self._lines:
            raise ConnectionError(f"plug {plug_id} is not connected over Wi-Fi")
        return self._lines[plug_id].session

    async def remove(self, plug_id: str) -> None:
        """Forget a plug's key, and hang up on it."""
        try:
            address = bytes.fromhex(plug_id.replace(":", ""))
        except ValueError:
            raise InputError(f"{plug_id[:64]!r} is not a plug's id.") from None
        self._keys.put(address, None)
        self._orders.pop(plug_id, None)
        await self._hang_up(plug_id)

    async def _serve(self) -> None:
        tls = await asyncio.to_thread(server_context, self._folder / "wifi-certificate.pem")
        loop = asyncio.get_running_loop()
        finder, _ = await loop.create_datagram_endpoint(
            partial(_Finder, self._keys), (self._host, self._port)
        )
        with contextlib.closing(finder):
            server = await asyncio.start_server(
                partial(self._on_call, *tls), self._host, self._port
            )
            self.connected, self.problem = True, None
            log.info("Wi-Fi plugs are served on port %d", self._port)
            try:
                await loop.create_future()
            finally:
                self.connected = False
                server.close()
                tasks = [*self._strangers, *(line.task for line in self._lines.values())]
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)

    def _on_call(
        self,
        context: ssl.SSLContext,
        fingerprint: bytes,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
    ) -> None:
        # Nothing may be read before TLS takes the connection over.
        transport: Any = writer.transport
        transport.pause_reading()
        if len(self._strangers) >= MOST_STRANGERS:
            oldest = next(iter(self._strangers))
            del self._strangers[oldest]
            oldest.cancel()
        task = asyncio.create_task(self._answer(context, fingerprint, reader, writer))
        self._strangers[task] = None
        task.add_done_callback(lambda _: (self._strangers.pop(task, None), transport.abort()))

    async def _answer(
        self,
        context: ssl.SSLContext,
        fingerprint: bytes,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
    ) -> None:
        try:
            async with asyncio.timeout(GREETING_S):
                await writer.start_tls(context)
                address, model = await self._greet(fingerprint, reader, writer)
            await self._converse(address, model, reader, writer)
        except Dropped as dropped:
            self.drops.record(dropped)
        except (OSError, asyncio.IncompleteReadError) as error:
            log.debug("a Wi-Fi connection ended: %r", error)

    async def _greet(
        self, fingerprint: bytes, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> tuple[bytes, str]:
        cluster, _, greeting = await _read_message(reader)
        if cluster != wire.GREETING or len(greeting) != 9 + wire.NONCE_BYTES:
            raise Dropped("malformed greeting")
        address, nonce = greeting[1:9], os.urandom(wire.NONCE_BYTES)
        key = self._keys.get(address)
        if key is None or greeting[0] != wire.VERSION:
            raise Dropped("unknown Wi-Fi plug", f"{address.hex(':')}; give its install code")
        ours = wire.proof(key, b"gateway", fingerprint, greeting, nonce)
        writer.write(wire.message(wire.GREETING, nonce + ours))
        answer = (await _read_message(reader))[2]
        theirs = wire.proof(key, b"plug", fingerprint, greeting, nonce)
        if not hmac.compare_digest(answer[:32], theirs):
            raise Dropped("wrong key", address.hex(":"))
        return address, answer[32:64].decode(errors="replace")

    async def _converse(
        self, address: bytes, model: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        plug_id, task = address.hex(":"), asyncio.current_task()
        assert task
        await self._hang_up(plug_id)
        self._strangers.pop(task, None)

        async def send(cluster: int, frame: bytes) -> None:
            if not _write(writer, wire.message(cluster, frame)):
                raise ConnectionError(f"plug {plug_id} takes no more")

        session = PlugSession(plug_id, model, send, self._clock, self._on_report)
        if plug_id in self._orders:
            session.want(self._orders[plug_id])
        self._lines[plug_id] = _Line(session, writer, task)
        reconciling = asyncio.create_task(session.run())
        try:
            while not reconciling.done():
                async with asyncio.timeout(wire.SILENCE_S):
                    cluster, peer, payload = await _read_message(reader)
                if cluster == wire.PING:
                    _write(writer, wire.message(wire.PING, b""))
                elif peer == wire.GATEWAY:
                    session.receive(cluster, payload)
                elif neighbour := self._lines.get(peer.hex(":")):
                    _write(neighbour.writer, wire.message(cluster, payload, address))
            log.error("the session with %s failed", plug_id, exc_info=reconciling.exception())
        finally:
            del self._lines[plug_id]
            reconciling.cancel()
            await asyncio.wait([reconciling])

    async def _hang_up(self, plug_id: str) -> None:
        while line := self._lines.get(plug_id):
            line.task.cancel()
            await asyncio.wait([line.task])


async def _read_message(reader: asyncio.StreamReader) -> tuple[int, bytes, bytes]:
    header = await reader.readexactly(wire.HEADER_BYTES)
    length, cluster, peer = struct.unpack(wire.HEADER_FORMAT, header)
    if length > wire.LONGEST_PAYLOAD:
        raise Dropped("oversized message", f"{length} bytes over Wi-Fi")
    return cluster, peer, await reader.readexactly(length)


def _write(writer: asyncio.StreamWriter, message: bytes) -> bool:
    if writer.is_closing() or writer.transport.get_write_buffer_size() > MOST_UNSENT_BYTES:
        return False
    writer.write(message)
    return True
