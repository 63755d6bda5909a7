"""Thousands of gateways reduced to their connections: a socket and an MQTT session each.

paho takes a thread for each connection, so this speaks the few packets that a gateway uses.
"""

import asyncio
import random
import socket
import ssl
import time
from collections.abc import Callable, Iterator

from gridflock_protocol import topics
from gridflock_runtime.mqtt import KEEPALIVE_S

_CONNECT, _CONNACK, _PUBLISH, _PUBACK, _SUBSCRIBE, _SUBACK, _PING = 1, 2, 3, 4, 8, 9, 12


def _text(text: str) -> bytes:
    return len(text).to_bytes(2) + text.encode()


def _packet(kind: int, flags: int, body: bytes) -> bytes:
    head, left = bytearray([kind << 4 | flags]), len(body)
    while left > 127:
        head.append(left & 127 | 128)
        left >>= 7
    return bytes([*head, left]) + body


def _packets(buffer: bytearray) -> Iterator[tuple[int, bytes]]:
    """Takes the whole ones out of the buffer."""
    while True:
        length = 0
        for place, byte in enumerate(buffer[1:5]):
            length |= (byte & 127) << 7 * place
            if byte < 128:
                break
        else:
            return
        if len(buffer) < (end := 2 + place + length):
            return
        first, body = buffer[0], bytes(buffer[2 + place : end])
        del buffer[:end]
        yield first, body


class Gateway:
    def __init__(self, swarm: "Swarm", name: str, tls: ssl.SSLContext | None) -> None:
        self._swarm, self.name, self._tls = swarm, name, tls
        self._outbox = _text(topics.home_outbox(swarm.collector, name))
        self._socket: socket.socket | None = None
        self._buffer = bytearray()
        self._loop = asyncio.get_running_loop()
        self._wait_s = 0.0
        self._timer: asyncio.TimerHandle | None = None
        self._shaking_hands = False
        self.subscribed = False

    def connect(self) -> None:
        self._socket = socket.socket()
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.connect_ex(("127.0.0.1", random.choice(self._swarm.ports)))
        self._loop.add_writer(self._socket.fileno(), self._step, self._connected)
        self._timer = self._loop.call_later(KEEPALIVE_S, self._lost)

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
        if self._socket is not None and self._socket.fileno() >= 0:
            self._loop.remove_reader(self._socket.fileno())
            self._loop.remove_writer(self._socket.fileno())
            self._socket.close()
        self._swarm.subscribed -= self.subscribed
        self._socket, self._buffer, self.subscribed = None, bytearray(), False

    def _lost(self) -> None:
        """A gateway's own waits: its share of half a second to one, doubling."""
        self.close()
        self._wait_s = min(2 * self._wait_s, 22) or 0.5 * (1 + random.random())
        self._timer = self._loop.call_later(self._wait_s, self.connect)

    def _step(self, step: Callable[[socket.socket], None]) -> None:
        try:
            if self._socket is not None:
                step(self._socket)
        except (ssl.SSLWantReadError, BlockingIOError):
            pass
        except OSError:
            self._lost()

    def _connected(self, plain: socket.socket) -> None:
        self._loop.remove_writer(plain.fileno())
        plain.getpeername()
        self._socket, self._shaking_hands = plain, True
        if self._tls:
            self._socket = self._tls.wrap_socket(
                plain, do_handshake_on_connect=False, server_hostname="127.0.0.1"
            )
        self._loop.add_reader(self._socket.fileno(), self._step, self._read)
        self._read(self._socket)

    def _read(self, link: socket.socket) -> None:
        if self._shaking_hands:
            if isinstance(link, ssl.SSLSocket):
                link.do_handshake()
            self._shaking_hands = False
            hello = _text("MQTT") + b"\x04\x02" + KEEPALIVE_S.to_bytes(2) + _text(self.name)
            link.send(_packet(_CONNECT, 0, hello))
            return
        if not (data := link.recv(32768)):
            raise ConnectionResetError
        self._buffer += data
        for first, body in _packets(self._buffer):
            self._take(link, first, body)

    def _take(self, link: socket.socket, first: int, body: bytes) -> None:
        swarm = self._swarm
        if first >> 4 == _PUBLISH:
            at = 2 + int.from_bytes(body[:2])
            if first & 6:
                link.send(_packet(_PUBACK, 0, body[at : at + 2]))
                at += 2
            swarm.on_message(self, body[at:])
        elif first >> 4 == _CONNACK:
            wanted = topics.broadcasts(swarm.zone), topics.home_inbox(swarm.collector, self.name)
            listed = b"".join(_text(topic) + bytes([swarm.qos]) for topic in wanted)
            link.send(_packet(_SUBSCRIBE, 2, b"\x00\x01" + listed))
        elif first >> 4 == _SUBACK:
            self.subscribed, self._wait_s = True, 0.0
            swarm.subscribed += 1
            self._ping_in(KEEPALIVE_S * random.random())

    def _ping_in(self, seconds: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self._loop.call_later(seconds, self._ping)

    def _ping(self) -> None:
        self._ping_in(KEEPALIVE_S)
        self._send(_packet(_PING, 0, b""))

    def _send(self, packet: bytes) -> None:
        try:
            if self._socket is not None and self.subscribed:
                self._socket.sendall(packet)
        except OSError:
            self._lost()

    def send(self, payload: bytes) -> None:
        qos = self._swarm.qos
        self._send(_packet(_PUBLISH, qos << 1, self._outbox + b"\x00\x01" * qos + payload))


class Swarm:
    def __init__(self, ports: list[int], zone: str, collector: str, qos: int = 1) -> None:
        self.ports, self.zone, self.collector, self.qos = ports, zone, collector, qos
        self.gateways: list[Gateway] = []
        self.subscribed = 0
        self.on_message: Callable[[Gateway, bytes], None] = lambda *_: None

    async def grow(self, size: int, tls: Callable[[str], ssl.SSLContext | None]) -> None:
        while len(self.gateways) < size:
            name = f"home-{len(self.gateways)}"
            self.gateways.append(Gateway(self, name, tls(name)))
            self.gateways[-1].connect()
            await asyncio.sleep(0 if len(self.gateways) < self.subscribed + 50 else 0.005)
        await self.all_subscribed()

    async def all_subscribed(self) -> None:
        async with asyncio.timeout(300):
            while self.subscribed < len(self.gateways):
                await asyncio.sleep(0.02)

    def close(self) -> None:
        for gateway in self.gateways:
            gateway.close()


async def at_rate(per_s: float, seconds: float, act: Callable[[int, float], None]) -> None:
    """Calls `act` with a count and the time at which it was due, however slow the answers are."""
    began, total, done = time.monotonic(), round(per_s * seconds), 0
    while done < total:
        due = min(int((time.monotonic() - began) * per_s) + 1, total, done + 200)
        for count in range(done, due):
            act(count, began + count / per_s)
        done = max(done, due)
        await asyncio.sleep(0.002)
