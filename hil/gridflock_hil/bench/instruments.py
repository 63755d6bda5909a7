"""Drivers for a bench's instruments, on serial ports and sockets."""

import asyncio
import re
import threading
import time

import serial

from gridflock_hil.bench.description import MeterDescription, SourceDescription, SwitchDescription

ANSWER_TIMEOUT_S = 5
LONGEST_LINE = 4096
#: SCPI writes "not a number" as 9.91e37, and an overflow as 9.9e37.
NOT_A_NUMBER = 9e37
RELAY_BOARD_START = 0xA0
_ONE_NUMBER = re.compile(
    r"(?:[:A-Za-z]\S* )?([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?) ?[VW]?"
)


class InstrumentError(Exception):
    """A fault of the bench, and not of the plug."""


class Line:
    """A serial port or a socket, which several instruments may share."""

    def __init__(self, port: str, baudrate: int) -> None:
        self.name = port
        self._turn = threading.Lock()
        try:
            self._port = serial.serial_for_url(
                port, baudrate, timeout=ANSWER_TIMEOUT_S, write_timeout=ANSWER_TIMEOUT_S
            )
        except (OSError, ValueError) as error:
            raise InstrumentError(
                f"{error}. Check the cable, the port's name and your permission to use it."
            ) from None

    async def write(self, data: bytes) -> None:
        await asyncio.to_thread(self._exchange, data, False)

    async def ask(self, question: str) -> str:
        answer = await asyncio.to_thread(self._exchange, question.encode() + b"\n", True)
        if not answer.endswith(b"\n"):
            raise InstrumentError(
                f"{self.name} does not answer {question!r}. Check its baudrate and its commands."
            )
        return answer.decode("latin-1").strip()

    async def command(self, command: str) -> None:
        """Returns once the instrument has taken the command without complaint."""
        complaint = await self.ask(f"{command}\nSYST:ERR?")
        if not re.match(r'\+?0\b|"?no error', complaint, re.IGNORECASE):
            raise InstrumentError(f"{self.name} refuses {command!r}: {complaint}")

    def read_waiting(self) -> str:
        self._port.timeout = 0
        try:
            return self._port.read(16 * LONGEST_LINE).decode(errors="replace")
        except OSError:
            # A console that the plug itself powers goes away with it.
            return ""

    def close(self) -> None:
        with self._turn:
            self._port.close()

    def _exchange(self, data: bytes, answered: bool) -> bytes:
        try:
            with self._turn:
                self._port.reset_input_buffer()
                self._port.write(data)
                return self._read_line() if answered else b""
        except Exception as error:
            raise InstrumentError(f"{self.name} has gone away: {error}") from None

    def _read_line(self) -> bytes:
        # pyserial's own takes a byte at a time.
        port, heard, give_up_at = self._port, b"", time.monotonic() + ANSWER_TIMEOUT_S
        while b"\n" not in heard and len(heard) < LONGEST_LINE and time.monotonic() < give_up_at:
            heard += port.read(min(port.in_waiting or 1, LONGEST_LINE - len(heard)))
        return b"".join(heard.partition(b"\n")[:2])


class AcSource:
    def __init__(self, line: Line, description: SourceDescription) -> None:
        self._line, self._description = line, description

    async def set_voltage(self, volts: float) -> None:
        await self._line.command(self._description.set_voltage.replace("{}", f"{volts:.1f}"))

    async def set_frequency(self, hertz: float) -> None:
        await self._line.command(self._description.set_frequency.replace("{}", f"{hertz:.3f}"))

    async def set(self, on: bool) -> None:
        await self._line.command(self._description.on if on else self._description.off)


class ReferenceMeter:
    """It sits between the plug's socket and the load."""

    def __init__(self, line: Line, description: MeterDescription) -> None:
        self._line, self._description = line, description

    async def voltage_v(self) -> float:
        return await self._number(self._description.read_voltage)

    async def power_w(self) -> float:
        return await self._number(self._description.read_power)

    async def _number(self, question: str) -> float:
        answer = await self._line.ask(question)
        found = _ONE_NUMBER.fullmatch(answer)
        if not found or abs(float(found[1])) >= NOT_A_NUMBER:
            raise InstrumentError(
                f"{self._line.name} answers {question!r} with {answer[:60]!r}, not one number."
            )
        return float(found[1])


class Switch:
    def __init__(self, line: Line, description: SwitchDescription) -> None:
        self._line, self._description = line, description

    async def set(self, on: bool) -> None:
        if command := self._description.on if on else self._description.off:
            await self._line.command(command)
        else:
            frame = bytes([RELAY_BOARD_START, self._description.channel, on])
            await self._line.write(frame + bytes([sum(frame) % 256]))
            # The board does not answer, and misses a frame that follows another closely.
            await asyncio.sleep(0.05)
