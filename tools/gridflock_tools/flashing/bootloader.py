"""An ESP chip's own bootloader, through esptool."""

import contextlib
import termios
from collections.abc import Callable, Iterator
from typing import Any

import serial
from esptool import cmds, loader
from esptool.logger import TemplateLogger, log
from esptool.util import FatalError, flash_size_bytes

from gridflock_runtime.errors import InputError
from gridflock_tools.flashing.micropython import chip_title

Show = Callable[[float], None]
CONNECT_ATTEMPTS = 7
_READ_BYTES = 256 << 10
# esptool's reader is a generator, which a second read after a failed one finds spent.
_LINK_ERRORS = (FatalError, OSError, StopIteration, termios.error)
_BOOT_PINS = {"esp32": "GPIO0", "esp32c3": "GPIO9", "esp32c5": "GPIO28"}


class _ProgressOnly(TemplateLogger):  # type: ignore[misc]
    """Keeps esptool off the standard output."""

    def __init__(self) -> None:
        self.show: Show = lambda fraction: None

    def progress_bar(self, cur_iter: int, total_iters: int, **_: Any) -> None:
        self.show(cur_iter / total_iters)

    def _ignore(self, *_: Any, **__: Any) -> None:
        pass

    print = note = warning = error = stage = set_verbosity = _ignore


_logger = _ProgressOnly()
log.set_logger(_logger)
# esptool formats each byte twice for a trace that is off, which is most of the work of a backup.
loader.HexFormatter = len


@contextlib.contextmanager
def _failing_as(what: str, fix: str) -> Iterator[None]:
    try:
        yield
    except _LINK_ERRORS as error:
        cause = (str(error).splitlines() or ["no answer"])[0].rstrip(".")
        raise InputError(f"{what} ({cause}). {fix}") from None


class Bootloader:
    """Raises InputError, with nothing written, unless a `chip` that may be flashed answers."""

    def __init__(self, port: serial.Serial, chip: str, baud: int) -> None:
        self._again = (
            f"Power the plug up again with {_BOOT_PINS[chip]} held to ground, and run the same "
            "command again."
        )
        wiring = "Check that the adapter's TX goes to the plug's RX, and its RX to the plug's TX."
        with _failing_as(f"no bootloader answers on {port.name}", f"{wiring} {self._again}"):
            self._esp = esp = cmds.detect_chip(port, connect_attempts=CONNECT_ATTEMPTS)
            if chip_title(chip) != esp.CHIP_NAME:
                raise InputError(
                    f"the chip on {port.name} is an {esp.CHIP_NAME}, and this board has an "
                    f"{chip_title(chip)}. Nothing was written. See `gridflock flash --list-boards`."
                )
            if (
                esp.secure_download_mode
                or esp.get_secure_boot_enabled()
                or esp.get_flash_encryption_enabled()
            ):
                raise InputError(
                    "the vendor has locked this chip with secure boot or flash encryption, so it "
                    "would run no other firmware. Nothing was written. Use another plug."
                )
            self.mac = bytes(esp.read_mac()).hex()
        self._again += " If it keeps failing, add --baud 115200 and check the 3.3 V supply."
        with _failing_as("the chip stopped answering", self._again):
            self._esp = esp = cmds.run_stub(esp)
            esp.change_baud(baud)
            cmds.attach_flash(esp)
            size = cmds.detect_flash_size(esp)
            if size is None:
                raise FatalError("its flash gives no size")
            self.flash_bytes: int = flash_size_bytes(size)
            esp.flash_set_parameters(self.flash_bytes)

    def read(self, show: Show) -> bytes:
        """The whole flash. esptool checks each piece against the chip's own hash of it."""
        pieces = []
        with _failing_as("reading broke off, and nothing was written", self._again):
            for at in range(0, self.flash_bytes, _READ_BYTES):
                pieces.append(self._esp.read_flash(at, _READ_BYTES))
                show((at + _READ_BYTES) / self.flash_bytes)
        return b"".join(pieces)

    def write(self, offset: int, content: bytes, show: Show) -> None:
        _logger.show = show
        with _failing_as("writing broke off, and the plug will not start as it is", self._again):
            cmds.write_flash(self._esp, [(offset, content)])

    def restart(self) -> None:
        """Works only where the adapter's RTS is wired to the chip, or over the chip's own USB."""
        with contextlib.suppress(*_LINK_ERRORS):
            self._esp.hard_reset()
