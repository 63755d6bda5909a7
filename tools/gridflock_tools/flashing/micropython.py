"""MicroPython for each chip: the pinned release, or a file, and the flash that it expects."""

import hashlib
import http.client
import struct
import urllib.request
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from esptool.targets import CHIP_DEFS

from gridflock_hil.plug_files import BLOCK_BYTES, littlefs_image
from gridflock_runtime.errors import InputError
from gridflock_runtime.key_files import write_whole

DOWNLOADS = "https://micropython.org/resources/firmware/"
#: By chip: the file, and its SHA-256.
PINNED = {
    "esp32": (
        "ESP32_GENERIC-20260824-v1.29.0.bin",
        "e67ad6015a0a504c1fec9aa9bbf589d0432ed28e62546f4f8dd8a147f8bd95f6",
    ),
    "esp32c3": (
        "ESP32_GENERIC_C3-20260824-v1.29.0.bin",
        "bf72ed9eb88ad3a8f49d02c3d371f9ea34c90a8a303aeb9e324d8efd4a2a655a",
    ),
    "esp32c5": (
        "ESP32_GENERIC_C5-20260824-v1.29.0.bin",
        "24a9d43e2b97b191507b6c23ce6825f79a1b6e3292e51ffe4de2d5240bdc77d0",
    ),
}
LARGEST_FILE_BYTES = 16 << 20
#: Two slots and a release on its way in.
LEAST_FILE_SYSTEM_BYTES = 768 << 10
_IMAGE_MARK, _PARTITION_MARK = b"\xe9", b"\xaa\x50"
_PARTITION = struct.Struct("<2s2xII16s4x")
_PARTITION_TABLES = range(0x8000, 0x20000, BLOCK_BYTES)


def chip_title(chip: str) -> str:
    return str(CHIP_DEFS[chip].CHIP_NAME)


@dataclass(frozen=True)
class MicroPython:
    """A whole build: bootloader, partition table and interpreter, to be written at `offset`."""

    content: bytes
    offset: int
    #: Where the file system begins, and its size if the partition table fixes that.
    files_offset: int
    files_bytes: int | None

    @classmethod
    def read(cls, path: Path, chip: str) -> Self:
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE_BYTES)
        fix = f"Give the .bin file for the {chip_title(chip)} from micropython.org/download."
        if content[:1] != _IMAGE_MARK or b"MicroPython" not in content:
            raise InputError(f"is not a MicroPython build. {fix}", file=path)
        chip_id = int.from_bytes(content[12:14], "little")
        if chip_id != CHIP_DEFS[chip].IMAGE_CHIP_ID:
            raise InputError(f"is built for another chip. {fix}", file=path)
        offset = CHIP_DEFS[chip].BOOTLOADER_FLASH_OFFSET
        partitions = _partitions(b"\xff" * offset + content)
        if not partitions:
            raise InputError(f"has no partition table. {fix}", file=path)
        # With no partition of this name, MicroPython takes the rest of the flash.
        end = max(start + size for start, size in partitions.values())
        files_offset, files_bytes = partitions.get(b"vfs", (end, None))
        if offset + len(content) > files_offset:
            raise InputError(f"holds a file system of its own. {fix}", file=path)
        return cls(content, offset, files_offset, files_bytes)

    def with_files(self, files: Mapping[str, bytes], flash_bytes: int) -> bytes:
        """All of the flash from `offset` to the end of the file system."""
        room = flash_bytes - self.files_offset
        size = self.files_bytes or room
        if not LEAST_FILE_SYSTEM_BYTES <= size <= room:
            raise InputError(
                f"a flash of {flash_bytes >> 20} MB has too little room for this MicroPython and "
                "the firmware. Use a plug with 4 MB or more."
            )
        padded = self.content.ljust(self.files_offset - self.offset, b"\xff")
        return padded + littlefs_image(files, size)


def _partitions(flash: bytes) -> dict[bytes, tuple[int, int]]:
    """Each one's start and size, by its label."""
    found = {}
    table = next((at for at in _PARTITION_TABLES if flash[at : at + 2] == _PARTITION_MARK), None)
    entries = flash[table : table + 0xC00].ljust(0xC00, b"\xff") if table else b""
    for mark, start, size, label in _PARTITION.iter_unpack(entries):
        if mark != _PARTITION_MARK:
            break
        found[label.rstrip(b"\0")] = start, size
    return found


def fetch_pinned(chip: str, cache: Path, show: Callable[[float], None]) -> Path:
    """Downloads it unless `cache` holds it whole."""
    name, digest = PINNED[chip]
    path, url = cache / name, DOWNLOADS + name
    if path.exists() and hashlib.sha256(path.read_bytes()).hexdigest() == digest:
        return path
    content = b""
    try:
        with urllib.request.urlopen(url, timeout=30) as response:
            size = response.length or LARGEST_FILE_BYTES
            while len(content) < LARGEST_FILE_BYTES and (piece := response.read(1 << 16)):
                content += piece
                show(len(content) / size)
    except (OSError, http.client.HTTPException) as error:
        raise InputError(
            f"cannot download {url}: {getattr(error, 'reason', error)}. Fetch it on another "
            f"machine and put it in {cache}."
        ) from None
    if hashlib.sha256(content).hexdigest() != digest:
        raise InputError(
            f"{url} did not arrive with the SHA-256 {digest}, so it is not used. Try again, or "
            "give a build that you trust with --micropython."
        )
    write_whole(path, content, 0o644)
    return path
