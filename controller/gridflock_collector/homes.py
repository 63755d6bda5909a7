"""The list of a collector's homes, their one-time codes and their certificates.

It is a SQLite file that the daemon and the `collector` commands both use.
"""

import hashlib
import secrets
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from gridflock_collector.settings import EnrolmentSettings
from gridflock_protocol import topics
from gridflock_protocol.enrolment import SECRET_BYTES, Registrar, renewal_time, write_code
from gridflock_runtime.certificates import AUTHORITY, REGISTRAR, Authority, read_certificate
from gridflock_runtime.errors import InputError

HOMES_FILE = "homes.db"

_MIGRATIONS = [
    [
        "CREATE TABLE homes (name TEXT PRIMARY KEY, code TEXT UNIQUE, code_expires REAL NOT NULL,"
        " key BLOB UNIQUE, certificate TEXT, revoked INTEGER NOT NULL DEFAULT 0)",
        "CREATE TABLE serials (serial TEXT PRIMARY KEY, home TEXT NOT NULL, expires REAL NOT NULL)",
        "CREATE INDEX serials_by_home ON serials (home)",
    ],
]


class Refused(Exception):
    """Says why, in words for the household."""


@dataclass(frozen=True)
class Entry:
    name: str
    state: Literal["invited", "enrolled", "revoked"]
    #: Unix time: of the code while invited, and then of the newest certificate.
    expires: float


def _digest(secret: bytes) -> str:
    return hashlib.sha256(secret).hexdigest()


def _point(key: ec.EllipticCurvePublicKey) -> bytes:
    return key.public_bytes(Encoding.X962, PublicFormat.CompressedPoint)


class HomeList:
    def __init__(self, settings: EnrolmentSettings) -> None:
        self._settings = settings
        self._authority = Authority.load(settings.folder / AUTHORITY)
        shown = read_certificate(settings.folder / f"{REGISTRAR}.crt")
        self._registrar = Registrar(
            host=settings.public_host,
            port=settings.port,
            fingerprint=shown.fingerprint(hashes.SHA256()).hex(),
        )
        self.file = settings.folder / HOMES_FILE
        self.file.touch(0o600)
        with self._transaction() as db:
            (version,) = db.execute("PRAGMA user_version").fetchone()
            if version > len(_MIGRATIONS):
                raise InputError("was written by a later release. Upgrade.", file=self.file)
            for number, statements in enumerate(_MIGRATIONS[version:], version + 1):
                for statement in (*statements, f"PRAGMA user_version = {number}"):
                    db.execute(statement)

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self.file, timeout=30)) as db, db:
                db.execute("BEGIN IMMEDIATE")
                yield db
        except sqlite3.Error as error:
            raise InputError(f"{error}. Check the disk, or restore it.", file=self.file) from None

    def invite(self, name: str, lasts_s: float) -> str:
        """A code that enrols one gateway under this name. It replaces an unused one."""
        secret = secrets.token_bytes(SECRET_BYTES)
        with self._transaction() as db:
            used = "SELECT 1 FROM homes WHERE name = ? AND (key NOT NULL OR revoked)"
            if db.execute(used, (name,)).fetchone():
                raise InputError(
                    f"the name {name} has been used. To replace a gateway, revoke it and invite "
                    "the home under a new name."
                )
            db.execute(
                "INSERT OR REPLACE INTO homes (name, code, code_expires) VALUES (?, ?, ?)",
                (name, _digest(secret), time.time() + lasts_s),
            )
        return write_code(self._registrar, secret)

    def enrol(self, secret: bytes, key: ec.EllipticCurvePublicKey) -> tuple[str, str]:
        """The home's name and certificate. The same key may ask again if the answer was lost."""
        with self._transaction() as db:
            valid = "code = ? AND code_expires > ? AND NOT revoked AND (key IS NULL OR key = ?)"
            given = _digest(secret), time.time(), _point(key)
            row = db.execute(f"SELECT name FROM homes WHERE {valid}", given).fetchone()
            if row is None:
                raise Refused(
                    "this code is unknown, used or expired. Ask the operator for another."
                )
            name, other = row[0], "SELECT 1 FROM homes WHERE key = ? AND name != ?"
            if db.execute(other, (_point(key), name)).fetchone():
                raise Refused("this key has enrolled before. Delete it, and enrol again.")
            db.execute("UPDATE homes SET key = ? WHERE name = ?", (_point(key), name))
            return name, self._certificate(db, name, key)

    def renew(self, key: ec.EllipticCurvePublicKey) -> tuple[str, str]:
        """Also after the last certificate has expired: a gateway may be off for a season."""
        with self._transaction() as db:
            member = "SELECT name FROM homes WHERE key = ? AND NOT revoked"
            row = db.execute(member, (_point(key),)).fetchone()
            if row is None:
                raise Refused("this gateway is not enrolled, or has been revoked.")
            return row[0], self._certificate(db, row[0], key)

    def _certificate(
        self, db: sqlite3.Connection, name: str, key: ec.EllipticCurvePublicKey
    ) -> str:
        """The one that it has, until that is due."""
        (pem,) = db.execute("SELECT certificate FROM homes WHERE name = ?", (name,)).fetchone()
        if pem and datetime.now(UTC) < renewal_time(x509.load_pem_x509_certificate(pem.encode())):
            return str(pem)
        # The broker puts this name into the home's topics.
        made = self._authority.certify(
            topics.level(name), key, timedelta(seconds=self._settings.certificate_lasts)
        )
        text = made.public_bytes(Encoding.PEM).decode()
        db.execute("UPDATE homes SET certificate = ? WHERE name = ?", (text, name))
        db.execute("DELETE FROM serials WHERE home = ? AND expires < ?", (name, time.time()))
        entry = str(made.serial_number), name, made.not_valid_after_utc.timestamp()
        db.execute("INSERT INTO serials VALUES (?, ?, ?)", entry)
        return text

    def revoke(self, name: str) -> None:
        with self._transaction() as db:
            if not db.execute("UPDATE homes SET revoked = 1 WHERE name = ?", (name,)).rowcount:
                raise InputError(
                    f"there is no home {name}. `gridflock collector homes` lists them."
                )
        # Apart, so that the collector stops hearing the home even if the list cannot be written.
        with self._transaction() as db:
            theirs = "SELECT serial FROM serials JOIN homes ON home = name WHERE revoked"
            serials = [int(serial) for (serial,) in db.execute(theirs)]
            self._authority.write_revoked(self._settings.revoked_file, serials)

    def members(self) -> frozenset[str]:
        with self._transaction() as db:
            rows = db.execute("SELECT name FROM homes WHERE key NOT NULL AND NOT revoked")
            return frozenset(name for (name,) in rows)

    def entries(self) -> list[Entry]:
        with self._transaction() as db:
            rows = db.execute(
                "SELECT name, CASE WHEN revoked THEN 'revoked' WHEN key IS NULL THEN 'invited'"
                " ELSE 'enrolled' END, coalesce(max(expires), code_expires)"
                " FROM homes LEFT JOIN serials ON home = name GROUP BY name ORDER BY name"
            )
            return [Entry(*row) for row in rows]
