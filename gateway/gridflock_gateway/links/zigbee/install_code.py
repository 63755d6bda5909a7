"""Install codes, as they are printed on a label or held in its QR code."""

import contextlib
import re

from zigpy.types import EUI64, KeyData
from zigpy.util import convert_install_code

from gridflock_runtime.errors import InputError

MAX_CHARACTERS = 400
#: Hex digits in a code of 6, 8, 12 or 16 bytes and its checksum.
CODE_DIGITS = (16, 20, 28, 36)


def parse_install_code(text: str) -> tuple[EUI64, KeyData]:
    """Takes `Z:ADDRESS$I:CODE`, `ADDRESS|CODE` or the code alone, which any address may use."""
    text = text[:MAX_CHARACTERS].upper()
    address = re.search(r"(?:\bZ|\$A):([0-9A-F]{16})", text)
    if code := re.search(r"\$I:([0-9A-F]+)", text):
        candidates = [(address[1] if address else "", code[1])]
    else:
        digits = re.sub(r"[\s:|,-]", "", text)
        candidates = [("", digits), (digits[:16], digits[16:])]
    candidates = [
        (owner, digits)
        for owner, digits in candidates
        if len(digits) in CODE_DIGITS and re.fullmatch("[0-9A-F]+", owner + digits)
    ]
    if not candidates:
        raise InputError(
            "that is not an install code. Give the 36 letters and digits on the plug's label, "
            "or the whole text of its QR code."
        )
    for owner, digits in candidates:
        with contextlib.suppress(ValueError):
            key = convert_install_code(bytes.fromhex(digits))
            return EUI64(bytes.fromhex(owner or "FF" * 8)[::-1]), key
    raise InputError("the install code fails its checksum. Look for a mistyped character.")
