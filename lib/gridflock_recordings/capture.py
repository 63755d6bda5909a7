"""A capture of a serial line: the bytes themselves, or text that spells them in hex."""

import re
from pathlib import Path

from gridflock_runtime.errors import InputError

#: More than four hours of either chip, as hex with spaces.
MAX_BYTES = 24 * 2**20

_COLOURS = re.compile(r"\x1b\[[\d;]*m")
_COMMENT = re.compile(r"#.*|//.*|^.*(>>>|\bTX\b).*|\[[^][ ,]{1,40}\]", re.I)
_STAMP = re.compile(
    r"(\d{4}-\d\d-\d\d[T ])?(?<![\w:])\d\d?:\d\d:\d\d([.,]\d+)?(?![\w:])(?=.*\w)"
    r"|^\d+\.\d{3,}(?=[\s,;])"
)
#: The address that xxd, hexdump and od put first, and the characters that they put last.
_DUMP = re.compile(r"^(?:[0-9a-f]{4,8}:|0[0-9a-f]{3,7}(?= +\w\w ))\s+(.*?)(?:  +[|>].*|$)", re.I)
_PREFIXED = re.compile(r"(?:0x|\\x|\$)([0-9a-f]{1,2})(?![0-9a-f])", re.I)
_RUN = re.compile(r"(?<!\w)[0-9a-f]+(?:[ \t,;:.-]+[0-9a-f]+)*(?!\w)", re.I)


def read_capture(path: Path) -> list[bytes]:
    """Each stream of bytes that the file may stand for. Checksums tell the true one."""
    with path.open("rb") as file:
        raw = file.read(MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        problem = f"is larger than {MAX_BYTES >> 20} MB, which is the limit. Cut it into parts."
        raise InputError(problem, file=path)
    if not raw.strip():
        raise InputError("is empty. Give a capture of the meter's serial line.", file=path)
    wide = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
    text = _COLOURS.sub("", raw.decode("utf-16" if wide else "utf-8-sig", errors="replace"))
    unprintable = len(re.findall(r"[\x00-\x08\x0e-\x1f]", text))
    if unprintable > len(text) / 50 or (wide and not text[:20].isascii()):
        return [raw]
    digits = [_hex_digits(line) for line in text.splitlines()]
    if sum(map(len, digits)) < 16 and not unprintable and "\ufffd" not in text:
        raise InputError(
            "is text with no bytes in hex. Give the raw capture, or bytes written like 55 F4 91.",
            file=path,
            line=1,
        )
    if max(map(len, digits), default=0) <= 2:
        digits = [byte.zfill(2) for byte in digits if byte]
    # A line with half a byte was either cut short, or wrapped in the middle of one.
    by_line = b"".join(map(_whole_bytes, digits))
    return list(dict.fromkeys([by_line, _whole_bytes("".join(digits)), raw]))


def _whole_bytes(digits: str) -> bytes:
    return bytes.fromhex(digits[: len(digits) // 2 * 2])


def _hex_digits(line: str) -> str:
    if dump := _DUMP.match(line):
        line = dump[1].split("  ")[0] if ":" in line[:9] else dump[1]
    line = _COMMENT.sub("", line)
    if prefixed := _PREFIXED.findall(line):
        return "".join(byte.zfill(2) for byte in prefixed)
    # Only the start of a line can hold a stamp; searching a long one for it would be slow.
    line = re.sub(r"\b0[xX]", "", _STAMP.sub(" ", line[:80]) + line[80:])
    words = re.findall(r"\w+", max(_RUN.findall(line), key=len, default=""))
    if len(words) > 1 and max(map(len, words)) <= 2:
        return "".join(word.zfill(2) for word in words)
    # A long word among short ones is the frame, and they are its number or label.
    longest = max(words, key=len, default="")
    alone = len(longest) > 16 and len(words) < 4 and len("".join(words)) < len(longest) + 12
    return longest if alone else "".join(words)
