"""The far ends of the drivers' cables: a SCPI instrument and a relay board."""

import asyncio
import contextlib
import re
from collections import deque
from collections.abc import AsyncIterator, Callable, Mapping

from gridflock_hil.air.terminal import Terminal

Handler = Callable[[str], float | None]


class ScpiInstrument:
    """`commands` maps short headers to functions of the argument. ValueError means out of range."""

    def __init__(self, name: str, commands: Mapping[str, Handler]) -> None:
        self._name = name
        self._commands = commands
        self._errors: deque[str] = deque(maxlen=16)
        self._input = b""

    def feed(self, data: bytes) -> bytes:
        *lines, self._input = (self._input + data).split(b"\n")
        commands = [part.strip() for line in lines for part in line.decode("latin-1").split(";")]
        answers = [self._obey(command) for command in commands if command]
        return "".join(f"{answer}\r\n" for answer in answers if answer).encode()

    def _obey(self, command: str) -> str | None:
        header, _, argument = command.upper().lstrip(":").partition(" ")
        if header == "*IDN?":
            return f"Gridflock,{self._name},0,1"
        if header == "*CLS":
            self._errors.clear()
        elif header == "SYST:ERR?":
            return self._errors.popleft() if self._errors else '+0,"No error"'
        elif header not in self._commands:
            self._errors.append('-113,"Undefined header"')
        else:
            try:
                value = self._commands[header](argument)
                return None if value is None else f"{value:+.6E}"
            except ValueError:
                self._errors.append('-222,"Data out of range"')
        return None


class RelayBoard:
    """The common USB board with a CH340: A0, the channel, 0 or 1, and their sum."""

    def __init__(self, on_move: Callable[[int, bool], None]) -> None:
        self._on_move = on_move
        self._input = b""

    def feed(self, data: bytes) -> bytes:
        self._input += data
        while frame := re.search(rb"\xa0(.)([\0\1])(.)", self._input, re.DOTALL):
            self._input = self._input[frame.end() :]
            if sum(frame[0][:3]) % 256 == frame[3][0]:
                self._on_move(frame[1][0], frame[2] == b"\1")
        return b""


@contextlib.asynccontextmanager
async def on_serial_port(instrument: ScpiInstrument | RelayBoard) -> AsyncIterator[str]:
    terminal: Terminal = Terminal(lambda data: terminal.write(instrument.feed(data)))
    with contextlib.closing(terminal):
        yield terminal.path


@contextlib.asynccontextmanager
async def on_socket(instrument: ScpiInstrument) -> AsyncIterator[str]:
    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        callers.append(writer.transport)
        with contextlib.suppress(OSError):
            while data := await reader.read(4096):
                writer.write(instrument.feed(data))

    callers: list[asyncio.WriteTransport] = []
    server = await asyncio.start_server(serve, "127.0.0.1", 0)
    try:
        yield f"socket://127.0.0.1:{server.sockets[0].getsockname()[1]}"
    finally:
        server.close()
        for caller in callers:
            caller.abort()
