"""Opens the gateway's SQLite file, whatever state it is in, and brings its format up to date."""

import contextlib
import logging
import sqlite3
from importlib.resources import files
from pathlib import Path

from gridflock_runtime.errors import InputError

log = logging.getLogger(__name__)


def migrations() -> list[str]:
    scripts = (files(__package__) / "migrations").iterdir()
    return [script.read_text("utf-8") for script in sorted(scripts, key=lambda s: s.name)]


def connect(path: Path | str) -> sqlite3.Connection:
    """Raises `sqlite3.Error`."""
    connection = sqlite3.connect(path, check_same_thread=False)
    try:
        # Small pages, because a change of one setting writes whole pages to an SD card.
        connection.execute("PRAGMA page_size = 1024")
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA journal_size_limit = 1048576")
        (verdict,) = connection.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise sqlite3.DatabaseError(verdict)
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        scripts = migrations()
        if version > len(scripts):
            raise InputError("was written by a later Gridflock. Upgrade this one.", file=path)
        for number, script in enumerate(scripts[version:], version + 1):
            connection.executescript(f"BEGIN; {script}; PRAGMA user_version = {number}; COMMIT")
    except BaseException:
        connection.close()
        raise
    return connection


def is_damage(error: Exception) -> bool:
    """As against a disk that is full, locked or read-only, which leaves the file whole."""
    return type(error) is sqlite3.DatabaseError


def set_aside(path: Path) -> Path:
    number = 1
    while (aside := path.with_name(f"{path.name}.damaged-{number}")).exists():
        number += 1
    for suffix in ("-wal", "-shm", ""):
        with contextlib.suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
    return aside


def open_whatever_happens(path: Path) -> tuple[sqlite3.Connection, str | None, bool]:
    """A usable database, what the household must be told, and whether it is the one on disk."""
    try:
        try:
            return connect(path), None, True
        except sqlite3.DatabaseError as error:
            if not is_damage(error):
                raise
            notice = (
                f"The database was damaged ({error}) and is kept as {set_aside(path).name}. "
                "Every appliance runs as normal and is only measured. Restore a backup, or "
                "choose the plugs' roles again."
            )
            log.error("%s", notice)
            return connect(path), notice, True
    except (sqlite3.Error, OSError) as error:
        notice = (
            f"The database cannot be opened ({error}). Every appliance runs as normal, and no "
            f"choice can be stored. Check the free space and permissions of {path.parent}, then "
            "restart the gateway."
        )
        log.error("%s", notice)
        return connect(":memory:"), notice, False
