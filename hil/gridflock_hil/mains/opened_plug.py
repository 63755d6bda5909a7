"""A plug that is wired to a serial adapter: first its bootloader, then MicroPython's prompt."""

import asyncio
import os

from gridflock_hil.air.terminal import Terminal
from gridflock_hil.mains.bootloader import EmulatedBootloader
from gridflock_hil.mains.plug import EmulatedPlug

#: Where MicroPython's own builds keep their files.
FILES_OFFSET = 0x200000


class OpenedPlug:
    """`path` is the adapter. A pseudo-terminal has no reset line, so `plug` is started from
    `flash` when the host, after a verified write, first asks for the prompt."""

    def __init__(self, plug: EmulatedPlug, flash: bytes, *, locked: bool = False) -> None:
        self.plug, self.flash, self._locked = plug, bytearray(flash), locked
        self._adapter = Terminal(self._hear)
        self._console = Terminal(self._adapter.write)
        self._boot: asyncio.Task[None] | None = None
        self.path = self._adapter.path
        plug.voltage_v = 0
        plug.console = os.open(self._console.path, os.O_RDWR | os.O_NOCTTY)
        self.power_up_in_bootloader()

    def power_up_in_bootloader(self) -> None:
        if self._boot:
            self._boot.cancel()
            self._boot = None
            self.plug.cut_power()
            self.flash[FILES_OFFSET:] = self.plug.flash.read_bytes()
        chip, send = self.plug.board["chip"], self._adapter.write
        self.bootloader = EmulatedBootloader(chip, self.flash, send, locked=self._locked)

    def power_up(self) -> None:
        self.plug.flash.parent.mkdir(parents=True, exist_ok=True)
        self.plug.flash.write_bytes(self.flash[FILES_OFFSET:])
        self._boot = asyncio.create_task(self.plug.start())

    def close(self) -> None:
        """The wires come off and the case is closed. `plug` is then ready for the mains."""
        self.power_up_in_bootloader()
        if self.plug.console is not None:
            os.close(self.plug.console)
        self.plug.console, self.plug.voltage_v = None, 230.0
        self._adapter.close()
        self._console.close()

    def _hear(self, data: bytes) -> None:
        if self._boot:
            if self._boot.done():
                self._console.write(data)
        elif self.bootloader.written and data.startswith(b"\r"):
            self.power_up()
        else:
            self.bootloader.feed(data)
