"""Signed, expiring broadcasts.

On the wire: the Ed25519 signature in base64, one space, and the JSON that it covers. Homes trust
a root key. A signing key that the root has endorsed sends its endorsement after each signature,
so the operator can replace it without telling the homes anything first.
"""

import base64
import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from pydantic import Field, TypeAdapter, ValidationError

from gridflock_protocol.messages import Broadcast, Message, decode, encode, malformed
from gridflock_runtime.drops import Dropped, check_size
from gridflock_runtime.errors import InputError
from gridflock_runtime.settings import readable_by

MAX_CLOCK_SKEW_S = 120.0
#: The entry of `Verifier.newest` that holds the generation of the newest signing key.
KEY_GENERATION = "signing_key"
_ENDORSES = b"gridflock signing key\0"
_ENDORSEMENT_BYTES = 32 + 4 + 64


class KeyNotice(Broadcast):
    """Says nothing. Its signature retires older signing keys in a zone that is otherwise quiet."""

    kind: ClassVar[str] = "key_notice"


class Envelope(Message):
    zone: str
    kind: str
    issued_at: float
    lease_s: float = Field(gt=0)
    body: dict[str, Any]


_ENVELOPE = TypeAdapter(Envelope)


def public_key_text(key: Ed25519PublicKey) -> str:
    return base64.b64encode(key.public_bytes_raw()).decode()


def parse_public_key(text: str) -> Ed25519PublicKey:
    try:
        return Ed25519PublicKey.from_public_bytes(base64.b64decode(text, validate=True))
    except ValueError:
        raise InputError(
            "is not a public key. Copy the 44 characters that `gridflock controller init` printed."
        ) from None


PublicKey = Annotated[str, readable_by(parse_public_key)]


def endorse(root: Ed25519PrivateKey, key: Ed25519PublicKey, generation: int) -> bytes:
    """A home that has seen one generation refuses all lower ones."""
    claim = key.public_bytes_raw() + generation.to_bytes(4)
    return claim + root.sign(_ENDORSES + claim)


@functools.lru_cache(maxsize=64)
def endorsed_key(root: bytes, endorsement: bytes) -> tuple[Ed25519PublicKey, int]:
    """The key and its generation. Raises `InvalidSignature`."""
    claim, signature = endorsement[:36], endorsement[36:]
    Ed25519PublicKey.from_public_bytes(root).verify(signature, _ENDORSES + claim)
    return Ed25519PublicKey.from_public_bytes(claim[:32]), int.from_bytes(claim[32:])


class Signer:
    def __init__(self, key: Ed25519PrivateKey, endorsement: bytes = b"") -> None:
        self._key = key
        self._endorsement = endorsement
        #: The last time given, and for a moment one far from it: some messages are dated back.
        self._issued_at: list[float] = []

    def seal(self, zone: str, body: Broadcast, now: float, lease_s: float) -> bytes:
        # Homes take a time that they have seen for a replay, so no two may be equal. After the
        # clock is set back by more than homes tolerate, keeping to the old times helps nobody.
        near_s = MAX_CLOCK_SKEW_S / 2
        issued_at = max([now, *(at + 1e-6 for at in self._issued_at if now <= at < now + near_s)])
        far = [at for at in self._issued_at if abs(at - issued_at) >= near_s]
        has_moved_on = any(1 < now - at < near_s for at in self._issued_at)
        self._issued_at = [issued_at] if has_moved_on else [issued_at, *far[:1]]
        envelope = Envelope(
            zone=zone,
            kind=body.kind,
            issued_at=issued_at,
            lease_s=lease_s,
            body=body.model_dump(mode="json"),
        )
        signed = encode(envelope)
        return base64.b64encode(self._key.sign(signed) + self._endorsement) + b" " + signed


@dataclass(frozen=True)
class Received:
    """A broadcast that has passed every check."""

    body: Broadcast
    issued_at: float
    #: What was left of its lease on arrival. Count it down on the monotonic clock.
    lease_s: float
    #: As signed, for a home that keeps evidence.
    payload: bytes


def open_envelope(payload: bytes, keys: Iterable[Ed25519PublicKey]) -> tuple[Envelope, int | None]:
    """Checks the signature alone. The key's generation is None if a root key signed."""
    check_size(payload)
    head, _, signed = payload.partition(b" ")
    try:
        signature = base64.b64decode(head, validate=True)
    except ValueError:
        signature = b""
    if len(signature) not in (64, 64 + _ENDORSEMENT_BYTES):
        raise Dropped("malformed", "no signature")
    for key in keys:
        generation = None
        try:
            if endorsement := signature[64:]:
                key, generation = endorsed_key(key.public_bytes_raw(), endorsement)
            key.verify(signature[:64], signed)
        except InvalidSignature:
            continue
        return decode(_ENVELOPE, signed), generation
    raise Dropped("bad_signature")


class Verifier:
    """Lets through what is signed, meant for this zone, current, and newer than all before it."""

    def __init__(
        self,
        zone: str,
        keys: Iterable[Ed25519PublicKey],
        kinds: Iterable[type[Broadcast]],
        newest: Mapping[str, float] | None = None,
    ) -> None:
        self._zone = zone
        self.keys = list(keys)
        self._kinds = {kind.kind: kind for kind in kinds}
        #: The time of the newest broadcast of each kind. Store it to refuse replays after a boot.
        self.newest = dict(newest or {})

    def open(self, payload: bytes, now: float, retained: bool = False) -> Received | None:
        """None for a kind that is not wanted here. Raises `Dropped`."""
        if retained:
            raise Dropped("retained", "the controller never retains a message")
        envelope, generation = open_envelope(payload, self.keys)
        if generation is not None:
            if generation < self.newest.get(KEY_GENERATION, 0):
                raise Dropped("retired_key")
            self.newest[KEY_GENERATION] = generation
        if envelope.zone != self._zone:
            raise Dropped("wrong_zone")
        kind = self._kinds.get(envelope.kind)
        if kind is None:
            return None
        age_s = now - envelope.issued_at
        if age_s < -MAX_CLOCK_SKEW_S:
            raise Dropped("from_the_future", f"is this machine's clock {-age_s:.0f} s behind?")
        lease_s = min(envelope.lease_s, kind.max_lease_s) - max(age_s, 0.0)
        if lease_s <= 0:
            raise Dropped("expired", f"{age_s:.0f} s old by this machine's clock")
        newest = self.newest.get(kind.kind, -math.inf)
        if envelope.issued_at <= newest:
            raise Dropped("replayed")
        try:
            body = kind.model_validate(envelope.body)
        except ValidationError as error:
            raise malformed(error) from None
        self.newest[kind.kind] = envelope.issued_at
        return Received(body, envelope.issued_at, lease_s, payload)
