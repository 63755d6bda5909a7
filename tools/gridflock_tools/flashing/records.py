"""What this computer keeps of each plug: the vendor's firmware, its identity and its label."""

import io
import json
from pathlib import Path
from typing import Any

import segno

from gridflock_runtime.errors import InputError
from gridflock_runtime.key_files import write_whole

RECORDS = Path("~/.local/share/gridflock")


class PlugRecord:
    """By the chip's MAC address. Every file is for its owner alone: they hold keys."""

    def __init__(self, records: Path, mac: str) -> None:
        self.vendor_firmware = records / "plugs" / mac / "vendor.bin"
        self._identity = self.vendor_firmware.with_name("identity.json")

    @property
    def is_untouched(self) -> bool:
        """Neither saved nor written to, so what the flash holds is the vendor's."""
        return not (self.vendor_firmware.exists() or self._identity.exists())

    def keep_identity(self, config: dict[str, Any]) -> None:
        """Call before writing. A plug that is flashed again keeps its install code."""
        names = ("address", "key") if "wifi" in config else ()
        try:
            kept = json.loads(self._identity.read_bytes())
            config.get("wifi", {}).update({name: kept[name] for name in names if name in kept})
        except FileNotFoundError:
            pass
        except (ValueError, TypeError):
            raise InputError(
                "is damaged. Write {} in it, and the plug gets a new install code.",
                file=self._identity,
            ) from None
        write_whole(self._identity, json.dumps({n: config["wifi"][n] for n in names}).encode())


def write_label(records: Path, address: str, install_code: str) -> Path:
    path, picture = records / "labels" / f"{bytes.fromhex(address).hex()}.png", io.BytesIO()
    segno.make_qr(install_code, error="m").save(picture, kind="png", scale=8)
    write_whole(path, picture.getvalue())
    return path


def qr_text(install_code: str) -> str:
    """For a terminal with light letters on a dark ground. Phones read the inverse too."""
    text = io.StringIO()
    segno.make_qr(install_code, error="m").terminal(text, compact=True)
    return text.getvalue().rstrip("\n")
