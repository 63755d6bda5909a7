"""Backing up a running controller, and restoring it, on SQLite or PostgreSQL.

A backup's rows are always a SQLite file, so it also moves a controller from one to the other.
"""

import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from sqlalchemy import URL, Connection, insert, make_url, select

from gridflock_controller.settings import load_controller_settings
from gridflock_controller.site.installation import BROKER
from gridflock_controller.site.mosquitto import MosquittoFolder
from gridflock_controller.store import schema
from gridflock_controller.store.database import Database
from gridflock_controller.store.state import StoreUnavailable
from gridflock_runtime import archive
from gridflock_runtime.errors import InputError

#: Who drives which zone is left out: the controllers that start settle that afresh.
_TABLES = [t for t in schema.metadata.sorted_tables if t not in (schema.zones, schema.processes)]
_ROWS_AT_ONCE = 5000


def _sqlite(file: Path) -> Database:
    return Database(URL.create("sqlite", database=str(file)))


def _begin(connection: Connection) -> None:
    """All that follows sees one moment, and may take as long as it needs."""
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql("BEGIN")
        return
    connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
    for limit in ("idle_in_transaction_session_timeout", "statement_timeout"):
        connection.exec_driver_sql(f"SET LOCAL {limit} = 0")


def _copy(source: Database, target: Database) -> int:
    """All rows or none. Returns how many."""
    copied = 0
    with source.transaction() as reading, target.transaction() as writing:
        _begin(reading)
        _begin(writing)
        for table in _TABLES:
            # The target numbers the audit log itself, so that its own count goes on from there.
            columns = [column for column in table.c if column is not schema.audit.c.id]
            rows = select(*columns).order_by(*table.primary_key)
            result = reading.execute(rows.execution_options(yield_per=_ROWS_AT_ONCE))
            for some in result.mappings().partitions():
                writing.execute(insert(table), [dict(row) for row in some])
                copied += len(some)
    return copied


@contextmanager
def _opened(url: URL) -> Iterator[Database]:
    try:
        with closing(Database(url)) as database:
            yield database
    except StoreUnavailable as error:
        raise InputError(f"{error}. Check the disk, and the database {url}.") from None


def back_up(config: Path, out: Path) -> tuple[int, list[Path]]:
    """Returns the number of rows, and the files that are left out."""
    settings = load_controller_settings(config)
    with _opened(make_url(settings.database)) as live, tempfile.TemporaryDirectory() as folder:
        if not live.shared and not Path(str(live.url.database)).exists():
            raise InputError("the controller has never run, so it has no database.", file=config)
        copy = Path(folder, "copy.db")
        with closing(_sqlite(copy)) as kept:
            kept.migrate()
            rows = _copy(live, kept)
        places = [*archive.named_paths(settings), config.parent / BROKER]
        return rows, archive.pack(out, "controller", config, places, copy)


def restore(backup: Path, config: Path) -> tuple[int, list[Path]]:
    """Into an empty database. Returns the number of rows, and the files that were written."""
    with archive.unpacked(backup, "controller") as found, closing(_sqlite(found.database)) as kept:
        try:
            kept.migrate()
        except StoreUnavailable as error:
            raise InputError(f"{error}. Use another backup.", file=backup) from None
        written = found.place_files(config)
        if (broker := MosquittoFolder(config.parent / BROKER)).config.exists():
            broker.collectors.mkdir(exist_ok=True)  # Mosquitto needs it even while it is empty.
        with _opened(make_url(load_controller_settings(config).database)) as live:
            live.lock()
            live.migrate()
            with live.transaction() as connection:
                tables = [*_TABLES, schema.processes] if live.shared else _TABLES
                if any(connection.execute(select(t).limit(1)).first() for t in tables):
                    raise InputError(
                        f"the database {live.url} is not empty, and `restore` replaces nothing. "
                        "Stop the controllers, and move it away or name another.",
                        file=config,
                    )
            return _copy(kept, live), written
