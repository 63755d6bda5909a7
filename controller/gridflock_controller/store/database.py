"""The connection to the database, its migrations, and the threads that wait on it."""

import asyncio
import fcntl
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, Literal, TypeVar, TypeVarTuple

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import URL, Connection, Engine, create_engine, event, make_url, text
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from gridflock_controller.store.state import StoreUnavailable
from gridflock_runtime.errors import InputError

Ts = TypeVarTuple("Ts")
T = TypeVar("T")
#: Each has its own threads, so that a long query delays neither a grant nor a zone's lease.
Lane = Literal["state", "lease", "query"]

_MIGRATION_LOCK = 0x67726964


def database_url(setting: str, folder: Path) -> URL:
    """From a SQLite file's path, or a URL."""
    if "://" not in setting and setting.strip():
        return URL.create("sqlite", database=str(folder / Path(setting).expanduser()))
    try:
        url = make_url(setting)
    except (ArgumentError, ValueError):
        url = URL.create("")
    if url.drivername == "sqlite" and url.database:
        return url.set(database=str(folder / url.database))
    if url.drivername in ("postgres", "postgresql", "postgresql+psycopg"):
        return url.set(drivername="postgresql+psycopg")
    raise InputError('write a file\'s name, or "postgresql://USER:PASSWORD@HOST/DATABASE".')


def _sqlite(url: URL) -> Engine:
    engine = create_engine(url, connect_args={"timeout": 30}, hide_parameters=True)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        connection.execute("PRAGMA journal_mode=WAL")
        connection.execute("PRAGMA synchronous=FULL")

    return engine


def _postgresql(url: URL) -> Engine:
    # A process that freezes inside a transaction must lose its locks before it loses its zones.
    limits = "-c idle_in_transaction_session_timeout=4s -c statement_timeout=30s"
    options = {"connect_timeout": 3, "tcp_user_timeout": 4000, "options": limits}
    return create_engine(url, connect_args=options, pool_pre_ping=True, hide_parameters=True)


class Database:
    def __init__(self, url: URL) -> None:
        self.url = url
        #: Whether other processes may use it too.
        self.shared = url.drivername != "sqlite"
        self.engine = _postgresql(url) if self.shared else _sqlite(url)
        sizes: dict[Lane, int] = {"state": 1, "lease": 1, "query": 3}
        self._lanes = {lane: ThreadPoolExecutor(size, lane) for lane, size in sizes.items()}
        self._lock: IO[str] | None = None

    def lock(self) -> None:
        """Keep other controllers off a SQLite file until this process ends."""
        if self.shared:
            return
        self._lock = Path(f"{self.url.database}.lock").open("w")  # noqa: SIM115
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                "another controller is using this database. Stop it, or give both a PostgreSQL "
                "URL so that they share the zones.",
                file=self.url.database,
            ) from None

    def migrate(self) -> None:
        """Raises `StoreUnavailable`."""
        config = Config()
        folder = str(Path(__file__).with_name("migrations"))
        config.set_main_option("script_location", folder.replace("%", "%%"))
        try:
            with self.transaction() as connection:
                if self.shared:
                    connection.execute(text("SET LOCAL idle_in_transaction_session_timeout = 0"))
                    connection.execute(text(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})"))
                else:
                    # Python's driver would otherwise commit each CREATE on its own.
                    connection.exec_driver_sql("BEGIN IMMEDIATE")
                config.attributes["connection"] = connection
                command.upgrade(config, "head")
        except CommandError:
            raise InputError(
                f"the database {self.url} was written by a later release. Upgrade Gridflock."
            ) from None

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        """Blocks. Raises `StoreUnavailable`."""
        try:
            with self.engine.begin() as connection:
                yield connection
        except SQLAlchemyError as error:
            cause = str(getattr(error, "orig", None) or error)
            raise StoreUnavailable(cause.split("\n")[0]) from None

    async def run(self, lane: Lane, work: Callable[[Connection, *Ts], T], *arguments: *Ts) -> T:
        """Call `work` in one transaction, off the event loop. Raises `StoreUnavailable`."""

        def transact() -> T:
            with self.transaction() as connection:
                return work(connection, *arguments)

        return await asyncio.get_running_loop().run_in_executor(self._lanes[lane], transact)

    def close(self) -> None:
        for lane in self._lanes.values():
            lane.shutdown(cancel_futures=True)
        self.engine.dispose()
        if self._lock is not None:
            self._lock.close()
