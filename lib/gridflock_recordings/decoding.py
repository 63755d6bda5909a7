"""From paths to lines of text: folders, encodings, line ends and the limits of size."""

import codecs
import re
from collections.abc import Iterable
from pathlib import Path

from gridflock_runtime.errors import InputError

MAX_BYTES = 256 * 2**20
MAX_LINES = 5_000_000
MAX_LINE_CHARACTERS = 65_536
MAX_FILES = 5_000

_SUFFIXES = {".csv", ".tsv", ".txt", ".dat"}
_NOT_RECORDINGS = re.compile(r"[._]_|\.|~\$|(readme|licen[cs]e|notice|sources|labels)\b", re.I)
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CONTAINERS = {
    b"PK\x03\x04": "is a workbook or a zip archive. Save or unpack it as CSV.",
    b"\xd0\xcf\x11\xe0": "is an Excel workbook. Save it as CSV.",
    b"\x1f\x8b": "is compressed. Unpack it first.",
    b"%PDF": "is a PDF document. Export the data as CSV.",
}


def list_files(paths: Iterable[Path]) -> list[Path]:
    """The files named, and the tables in and below the folders named; each of them once."""
    files: dict[Path, Path] = {}
    for path in map(Path, paths):
        if not path.exists():
            raise InputError("there is no such file or folder. Check the path.", file=path)
        for file in _tables_in(path) if path.is_dir() else [path]:
            files.setdefault(file.resolve(), file)
    return list(files.values())


def _tables_in(folder: Path) -> list[Path]:
    found = []
    for file in folder.rglob("*"):
        hidden = any(map(_NOT_RECORDINGS.match, file.relative_to(folder).parts))
        if file.suffix.lower() in _SUFFIXES and not hidden and file.is_file():
            found.append(file)
        if len(found) > MAX_FILES:
            raise InputError(
                f"holds more than {MAX_FILES:,} files. Name a smaller folder.", file=folder
            )
    if not found:
        raise InputError("holds no .csv, .tsv, .txt or .dat file. Name another.", file=folder)
    return sorted(found)


def read_lines(path: Path, max_lines: int = MAX_LINES) -> list[str]:
    text = read_text(path)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > max_lines:
        raise InputError(
            f"has more than {max_lines:,} lines, which is the limit. Cut it into parts.", file=path
        )
    # Files joined end to end carry a byte-order mark at each joint.
    lines = text.replace("\ufeff", "").split("\n")
    longest = max(lines, key=len)
    if len(longest) > MAX_LINE_CHARACTERS:
        raise InputError(
            f"is longer than {MAX_LINE_CHARACTERS:,} characters, which is the limit. "
            "Give a table with one row to a line.",
            file=path,
            line=lines.index(longest) + 1,
        )
    return lines


def _read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size <= MAX_BYTES:
            with path.open("rb") as file:
                # A pipe or a device states no size.
                data = file.read() if path.is_file() else file.read(MAX_BYTES + 1)
            if len(data) <= MAX_BYTES:
                return data
    except IsADirectoryError:
        raise InputError("is a folder. Name one file in it.", file=path) from None
    except OSError as error:
        problem = f"{error.strerror}. Check the path and its permissions."
        raise InputError(problem, file=path) from None
    raise InputError(
        f"is larger than {MAX_BYTES >> 20} MB, which is the limit. Cut it into parts.", file=path
    )


def read_text(path: Path) -> str:
    data = _read_bytes(path)
    for start, problem in _CONTAINERS.items():
        if data.startswith(start):
            raise InputError(problem, file=path)
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        data = data.removeprefix(codecs.BOM_UTF8)
        text = data.decode(encoding or _code_page(data), errors="replace")
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", text[:4096])) > min(len(text), 4096) / 50:
        raise InputError("is not text. Give a CSV file.", file=path)
    # A power cut leaves a log padded with zeros, and DOS ends a file with Ctrl-Z.
    return text.replace("\0", "").rstrip("\x1a")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(data: bytes) -> str:
    """Digits are the same in every code page, so only names and units depend on this choice."""
    sample = data[:65_536]
    if not re.search(rb"[\x80-\xff]{4}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes  # Slow to import, and seldom needed.

    words = b" ".join(re.findall(rb"[^\s,;]{0,40}[\x80-\xff][^\s,;]{0,40}", sample)[:200])
    best = from_bytes(words).best()
    return best.encoding if best and not best.encoding.startswith("utf") else "cp1252"
