"""A server's backup as a zip file: files by their place in the settings' folder, and a database."""

import json
import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from pydantic import BaseModel

from gridflock_runtime.errors import InputError
from gridflock_runtime.key_files import write_whole

FORMAT = 1
MAX_FILES = 20_000
MAX_FILE_BYTES = 256 * 2**20
_MANIFEST, _SETTINGS = "gridflock-backup.json", "settings.toml"
_DATABASE, _FILES = "rows.db", "files"
_DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, LookupError, ValueError, TypeError, RuntimeError


def _check_size(sizes: Sequence[int], place: Path) -> None:
    if len(sizes) > MAX_FILES or sum(sizes) > MAX_FILE_BYTES:
        raise InputError(
            f"is over a backup's limit of {MAX_FILES} files or {MAX_FILE_BYTES >> 20} MiB beside "
            "the database. Is it the right one?",
            file=place,
        )


def pack(
    out: Path, daemon: str, config: Path, places: Iterable[Path], database: Path | None
) -> list[Path]:
    """`places` are files and folders. Returns those left out, being outside `config`'s folder."""
    folder = Path(os.path.abspath(config.parent))
    found = {Path(os.path.abspath(place)) for place in places}
    found = {file for place in found for file in (place, *place.rglob("*")) if file.is_file()}
    inside = {file for file in found if file.is_relative_to(folder)}
    _check_size([file.stat().st_size for file in (config, *inside)], config.parent)
    try:
        file = open(out, "xb", opener=lambda name, flags: os.open(name, flags, 0o600))  # noqa: SIM115
    except FileExistsError:
        raise InputError("exists already. Give the backup a new name.", file=out) from None
    try:
        with (
            file,
            zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as zipped,
        ):
            zipped.writestr(_MANIFEST, json.dumps({"format": FORMAT, "daemon": daemon}))
            zipped.write(config, _SETTINGS)
            for path in sorted(inside):
                zipped.write(path, f"{_FILES}/{path.relative_to(folder)}")
            if database is not None:
                zipped.write(database, _DATABASE)
    except BaseException:
        out.unlink()
        raise
    return sorted(found - inside)


@dataclass(frozen=True)
class Unpacked:
    """A backup that has been read whole and found sound, in a folder of its own."""

    _folder: Path

    @property
    def database(self) -> Path:
        return self._folder / _DATABASE

    def place_files(self, config: Path) -> list[Path]:
        """Writes those that are missing, and returns them. One that is there is never replaced."""
        files = self._folder / _FILES
        wanted = {config.parent / p.relative_to(files): p for p in files.rglob("*") if p.is_file()}
        wanted[config] = self._folder / _SETTINGS
        missing = sorted(path for path in wanted if not path.exists())
        for path in missing:
            public = path.suffix in (".crt", ".crl", ".conf", ".acl")
            write_whole(path, wanted[path].read_bytes(), 0o644 if public else 0o600)
        return missing


def _check(zipped: zipfile.ZipFile, daemon: str, backup: Path, free_bytes: int) -> None:
    entries = zipped.infolist()
    names = [PurePosixPath(entry.filename) for entry in entries]
    _check_size([entry.file_size for entry in entries if entry.filename != _DATABASE], backup)
    if any(name.is_absolute() or ".." in name.parts for name in names):
        raise InputError("names a file outside its folder. Use another backup.", file=backup)
    if sum(entry.file_size for entry in entries) > free_bytes:
        raise InputError("does not fit on the disk. Make room, or set TMPDIR.", file=backup)
    zipped.getinfo(_SETTINGS)
    manifest = json.loads(zipped.read(_MANIFEST))
    if manifest["format"] > FORMAT:
        raise InputError("was written by a later release. Upgrade Gridflock.", file=backup)
    if manifest.get("daemon") != daemon:
        raise InputError(
            f"is not a {daemon}'s backup. Use the right daemon's `restore`.", file=backup
        )
    if daemon == "controller":
        zipped.getinfo(_DATABASE)


@contextmanager
def unpacked(backup: Path, daemon: str) -> Iterator[Unpacked]:
    with tempfile.TemporaryDirectory() as folder, backup.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as zipped:
                _check(zipped, daemon, backup, shutil.disk_usage(folder).free)
                zipped.extractall(folder)
        except InputError:
            raise
        except _DAMAGE:
            raise InputError(
                f"is damaged, or no backup. Give a file that `gridflock {daemon} backup` wrote.",
                file=backup,
            ) from None
        yield Unpacked(Path(folder))


def named_paths(settings: object) -> Iterator[Path]:
    """Every path in these settings, at any depth."""
    if isinstance(settings, Path):
        yield settings
    elif isinstance(settings, BaseModel | dict):
        for value in (settings if isinstance(settings, dict) else vars(settings)).values():
            yield from named_paths(value)
