"""Private keys, other secrets and certificates on disk."""

import os
import tempfile
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Self, TypeVar

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes

from gridflock_runtime.errors import InputError

K = TypeVar("K")

RENEW_OWN = (
    "Replace it: a server's with `gridflock controller certify`, and a home's with a new code for "
    "`gridflock gateway enrol`"
)
RENEW_BROKERS = (
    "Whoever runs the broker must make a new one, with `gridflock controller certify broker --host "
    "HOST --out broker`, and restart the broker"
)
RENEW_AUTHORITY = "Get the authority's present certificate from whoever runs the broker"


def write_whole(path: Path, content: bytes, mode: int = 0o600) -> None:
    """After a power cut the file is the old one or the new one. By default only we can read it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor, unfinished = tempfile.mkstemp(dir=path.parent, prefix=".")
    try:
        with open(descriptor, "wb") as file:
            file.write(content)
            file.flush()
            os.fchmod(descriptor, mode)
            os.fsync(descriptor)
        os.replace(unfinished, path)
    except OSError as error:
        # A full disk's error names no file.
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        Path(unfinished).unlink(missing_ok=True)


def key_pem(key: PrivateKeyTypes) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def read_key(path: Path, kind: type[K]) -> K:
    try:
        key = serialization.load_pem_private_key(path.read_bytes(), None)
    except FileNotFoundError:
        raise InputError("no such key. Put back the file that `init` made.", file=path) from None
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, kind):
        raise InputError(
            f"does not hold the right kind of key ({kind.__name__}, with no passphrase). "
            "Put back the file that `init` made.",
            file=path,
        )
    return key


@dataclass(frozen=True)
class Validity:
    """When a certificate holds. TLS goes by the machine's own clock, so this does too."""

    #: Such as "the broker's certificate".
    what: str
    fix: str
    start: datetime
    end: datetime

    @classmethod
    def of(cls, what: str, fix: str, certificate: x509.Certificate) -> Self:
        return cls(what, fix, certificate.not_valid_before_utc, certificate.not_valid_after_utc)

    @classmethod
    def read(cls, what: str, fix: str, file: Path | None, bundle: bool = False) -> Self | None:
        """None if it cannot be read. Of a `bundle` of authorities, one that holds will do."""
        try:
            chain = x509.load_pem_x509_certificates(file.read_bytes()) if file else []
        except (OSError, ValueError):
            return None
        found = [cls.of(f"{what} {file}", fix, each) for each in (chain if bundle else chain[:1])]
        return max(found, key=lambda each: (each.fault() is None, each.end), default=None)

    def fault(self) -> str | None:
        now = datetime.now(UTC)
        if now < self.start:
            return (
                f"{self.what} is not valid until {self.start:%Y-%m-%d %H:%M} UTC. Set this "
                "machine's clock, or that of the machine which made it and make it again"
            )
        if now > self.end:
            return f"{self.what} has expired, on {self.end:%Y-%m-%d %H:%M} UTC. {self.fix}"
        return None

    def warning(self, within_days: float) -> str | None:
        days = (self.end - datetime.now(UTC)).total_seconds() / 86400
        if self.fault() or days >= within_days:
            return None
        return f"{self.what} expires in {int(days)} days, on {self.end:%Y-%m-%d}. {self.fix}"
