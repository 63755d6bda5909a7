"""Layered encryption, so that no one party sees both who sent a batch and what is in it.

Each layer is HPKE (RFC 9180). The innermost is for the controller; each outer one is for a
relay, and tells it only where the rest goes next.
"""

import base64
from collections.abc import Sequence
from typing import Annotated

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hpke
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

from gridflock_protocol import topics
from gridflock_runtime.drops import Dropped
from gridflock_runtime.errors import InputError
from gridflock_runtime.names import is_name
from gridflock_runtime.settings import readable_by

#: A relay's name and key.
Hop = tuple[str, X25519PublicKey]
MAX_HOPS = 4
#: The first byte of an encrypted batch. A plain one starts with "{".
SEALED = b"\x01"

_SUITE = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.CHACHA20_POLY1305)
_FOR_RELAY, _FOR_CONTROLLER = b"gridflock relay 1", b"gridflock batch 1 "
_TO_RELAY, _TO_ZONE = b"r", b"z"
_ADDRESS_BYTES = 65
_LEAST_PADDED_BYTES = 1024


def encryption_key_text(key: X25519PublicKey) -> str:
    return base64.b64encode(key.public_bytes_raw()).decode()


def parse_encryption_key(text: str) -> X25519PublicKey:
    try:
        key = X25519PublicKey.from_public_bytes(base64.b64decode(text, validate=True))
        X25519PrivateKey.generate().exchange(key)
    except ValueError:
        raise InputError(
            "is not an encryption key. Copy the 44 characters that its owner's `check` prints."
        ) from None
    return key


EncryptionKey = Annotated[str, readable_by(parse_encryption_key)]


def wrap(
    batch: bytes, zone: str, controller_key: X25519PublicKey, path: Sequence[Hop]
) -> tuple[str, bytes]:
    """The topic to publish on, and the payload."""
    # Padded to a power of two with spaces, which JSON ignores: length says little.
    padded = batch.ljust(max(_LEAST_PADDED_BYTES, 1 << (len(batch) - 1).bit_length()))
    payload = SEALED + _SUITE.encrypt(padded, controller_key, _FOR_CONTROLLER + zone.encode())
    topic, address = topics.batches(zone), _TO_ZONE + zone.encode()
    for name, key in reversed(path):
        payload = _SUITE.encrypt(address.ljust(_ADDRESS_BYTES) + payload, key, _FOR_RELAY)
        topic, address = topics.relay(name), _TO_RELAY + name.encode()
    return topic, payload


def _decrypt(payload: bytes, key: X25519PrivateKey, info: bytes) -> bytes:
    try:
        return _SUITE.decrypt(payload, key, info)
    except (InvalidTag, ValueError):
        raise Dropped("undecryptable", "does the sender have our encryption key?") from None


def peel(payload: bytes, key: X25519PrivateKey) -> tuple[str, bytes]:
    """At a relay: the next topic, and what to publish there. Raises `Dropped`."""
    plain = _decrypt(payload, key, _FOR_RELAY)
    topic_of = {_TO_RELAY: topics.relay, _TO_ZONE: topics.batches}.get(plain[:1])
    name = plain[1:_ADDRESS_BYTES].decode(errors="replace").rstrip()
    if topic_of is None or not is_name(name):
        raise Dropped("malformed", "no next hop")
    return topic_of(name), plain[_ADDRESS_BYTES:]


def unwrap(payload: bytes, zone: str, key: X25519PrivateKey) -> bytes:
    """At the controller: the batch, whether or not it came encrypted. Raises `Dropped`."""
    if not payload.startswith(SEALED):
        return payload
    return _decrypt(payload[1:], key, _FOR_CONTROLLER + zone.encode())
