"""Backing up and restoring the Zigbee network: its keys, and the devices on it.

Both work on zigpy's database, and neither needs the stick.
"""

import sqlite3
from contextlib import closing
from pathlib import Path

from gridflock_runtime.errors import InputError

MAX_BACKUP_BYTES = 32 * 2**20


def back_up_network(database: Path) -> bytes | None:
    """Safe while the gateway runs. It holds the network's keys. None if there is no network."""
    if not database.exists():
        return None
    with closing(sqlite3.connect(database)) as live, closing(sqlite3.connect(":memory:")) as copy:
        live.backup(copy)
        if not _has_network(copy):
            return None
        backup = bytearray(copy.serialize())
    # These two bytes of the header say that a journal lies beside the file, and none does.
    backup[18:20] = b"\x01\x01"
    return bytes(backup)


def restore_network(backup: bytes, database: Path) -> None:
    """The gateway must be stopped. At its next start it writes the network to its stick."""
    with closing(sqlite3.connect(":memory:")) as copy:
        try:
            copy.deserialize(backup[:MAX_BACKUP_BYTES] or b"?")
            sound = copy.execute("PRAGMA integrity_check").fetchone() == ("ok",)
            sound = sound and _has_network(copy)
        except sqlite3.Error:
            sound = False
    if not sound:
        raise InputError("the Zigbee network in this backup is damaged. Use another backup.")
    database.parent.mkdir(parents=True, exist_ok=True)
    draft = database.with_suffix(".new")
    draft.touch(0o600)
    draft.write_bytes(backup)
    for ending in ("-wal", "-shm"):
        Path(f"{database}{ending}").unlink(missing_ok=True)
    restore_marker(database).touch()
    draft.replace(database)


def restore_marker(database: Path) -> Path:
    """While this file exists, another network on the stick may be overwritten."""
    return database.with_suffix(".restore")


def _has_network(database: sqlite3.Connection) -> bool:
    query = "SELECT name FROM sqlite_master WHERE type = 'table' AND name GLOB ?"
    tables = database.execute(query, ["network_backups_v[0-9][0-9]"]).fetchall()
    return bool(tables and database.execute(f"SELECT 1 FROM {max(tables)[0]}").fetchone())
