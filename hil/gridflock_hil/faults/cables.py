"""A party's network, which can be cut."""

import asyncio
import contextlib

from gridflock_runtime.mqtt import BrokerSettings


class Cable:
    """Carries connections to ports on loopback. While it is cut, what is sent is held up."""

    def __init__(self) -> None:
        self._whole = asyncio.Event()
        self._whole.set()
        self._servers: list[asyncio.Server] = []
        self._ends: set[asyncio.StreamWriter] = set()

    async def to(self, port: int) -> int:
        """The port that leads there."""

        async def carry(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.CancelledError):
                await self._whole.wait()
                far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
                await asyncio.gather(self._pass(reader, far_writer), self._pass(far_reader, writer))

        self._servers.append(await asyncio.start_server(carry, "127.0.0.1", 0))
        return int(self._servers[-1].sockets[0].getsockname()[1])

    async def to_cluster(self, ports: list[int]) -> BrokerSettings:
        first, *others = [await self.to(port) for port in ports]
        return BrokerSettings(port=first, nodes=[f"127.0.0.1:{port}" for port in others], qos=0)

    async def _pass(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._ends.add(writer)
        with contextlib.closing(writer), contextlib.suppress(OSError):
            while data := await reader.read(65536):
                await self._whole.wait()
                writer.write(data)
                await writer.drain()
        self._ends.discard(writer)

    def cut(self, reset: bool) -> None:
        """Without a reset nobody is told, and messages arrive late."""
        self._whole.clear()
        for end in list(self._ends) if reset else ():
            end.transport.abort()

    def mend(self) -> None:
        self._whole.set()

    def close(self) -> None:
        for server in self._servers:
            server.close()
        self.cut(reset=True)
        self.mend()
