"""Firmware releases: one signed file that holds a whole slot.

They are signed with RSA because a plug can check that with `pow` alone, in milliseconds.
"""

import hashlib
import json
import os
import re
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Self

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from gridflock_plug.update import wire
from gridflock_runtime.errors import InputError
from gridflock_runtime.key_files import key_pem

_KEY_BITS = 8 * wire.SIGNATURE_BYTES
_EXPONENT = 65537
# Checking an RSA key takes a fifth of a second, in which no other thread runs.
_parse_key = lru_cache(maxsize=4)(serialization.load_pem_private_key)


def load_update_key(path: Path, *, create: bool = False) -> rsa.RSAPrivateKey:
    """With `create`, a missing key is made, readable by its owner alone."""
    try:
        if create and not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            text = key_pem(rsa.generate_private_key(_EXPONENT, _KEY_BITS))
            with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                file.write(text)
        key = _parse_key(path.read_bytes(), None)
    except OSError as error:
        raise InputError(
            f"{error.strerror}. Give the update key that the plugs were flashed with.", file=path
        ) from None
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, rsa.RSAPrivateKey) or (
        (key.key_size, key.public_key().public_numbers().e) != (_KEY_BITS, _EXPONENT)
    ):
        raise InputError(
            f"is no update key. Give an RSA key of {_KEY_BITS} bits, in PEM, with no password.",
            file=path,
        )
    return key


def public_update_key(key: rsa.RSAPrivateKey) -> str:
    """As a plug keeps it: the modulus, in hex."""
    return f"{key.public_key().public_numbers().n:x}"


@dataclass(frozen=True)
class Release:
    version: str
    board: str
    content: bytes

    @classmethod
    def sign(cls, files: Mapping[str, bytes], key: rsa.RSAPrivateKey) -> Self:
        """`files` is a slot, with its release.json."""
        label = json.loads(files["release.json"])
        if not re.fullmatch(r"[0-9]{1,6}(\.[0-9]{1,6}){2}", label["version"]):
            raise InputError(f"{label['version'][:40]!r} is no version. Write it like 1.4.0.")
        body = b"".join(
            struct.pack(wire.FILE_FORMAT, len(path.encode()), len(data)) + path.encode() + data
            for path, data in files.items()
        )
        manifest = json.dumps({**label, "sha256": hashlib.sha256(body).hexdigest()}).encode()
        head = struct.pack(wire.HEAD_FORMAT, wire.MARK, len(manifest)) + manifest
        return cls.parse(head + key.sign(head, padding.PKCS1v15(), hashes.SHA256()) + body)

    @classmethod
    def parse(cls, content: bytes) -> Self:
        """Checks that it is whole. Only a plug can say whether the signature is one it trusts."""
        if len(content) > wire.LARGEST_RELEASE:
            raise InputError(f"a release has at most {wire.LARGEST_RELEASE} bytes.")
        try:
            mark, length = struct.unpack_from(wire.HEAD_FORMAT, content)
            if mark != wire.MARK or length > wire.LONGEST_MANIFEST:
                raise ValueError
            manifest = json.loads(content[6 : 6 + length])
            version, board, digest = (str(manifest[key]) for key in ("version", "board", "sha256"))
        except (struct.error, ValueError, LookupError, TypeError):
            raise InputError(
                "this is not a firmware release. Make one with `gridflock firmware pack`."
            ) from None
        if hashlib.sha256(content[6 + length + wire.SIGNATURE_BYTES :]).hexdigest() != digest:
            raise InputError("the release is damaged or cut short. Copy it again.")
        return cls(version, board, content)
