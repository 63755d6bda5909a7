"""Private keys and other secrets on disk."""

import os
import tempfile
from pathlib import Path
from typing import TypeVar

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes

from gridflock_runtime.errors import InputError

K = TypeVar("K")


def write_whole(path: Path, content: bytes, mode: int = 0o600) -> None:
    """After a power cut the file is the old one or the new one. By default only we can read it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent, prefix=".", delete=False) as file:
        file.write(content)
        file.flush()
        os.fchmod(file.fileno(), mode)
        os.fsync(file.fileno())
    os.replace(file.name, path)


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
