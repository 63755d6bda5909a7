"""The controller's keys: the root that homes trust, the key that signs, the key that decrypts."""

import base64
import logging
import re
from pathlib import Path

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from gridflock_protocol.signing import Signer, endorse, endorsed_key, public_key_text
from gridflock_runtime.errors import InputError
from gridflock_runtime.key_files import key_pem, read_key, write_whole

log = logging.getLogger(__name__)

SIGNING, ENCRYPTION = "signing.key", "encryption.key"


def make_keys(folder: Path, root_file: Path) -> None:
    root = Ed25519PrivateKey.generate()
    write_whole(root_file, key_pem(root))
    write_whole(folder / ENCRYPTION, key_pem(X25519PrivateKey.generate()))
    _make_signing_key(folder, root, 1)


def rotate_signing_key(folder: Path, root_file: Path) -> int:
    """Returns the new key's generation."""
    root, current = read_key(root_file, Ed25519PrivateKey), Keys(folder)
    if public_key_text(root.public_key()) != current.public_key:
        raise InputError(
            "is not the root key that the homes trust. Use the one made with this controller.",
            file=root_file,
        )
    _make_signing_key(folder, root, current.generation + 1)
    return current.generation + 1


def _make_signing_key(folder: Path, root: Ed25519PrivateKey, generation: int) -> None:
    key = Ed25519PrivateKey.generate()
    endorsement = base64.b64encode(endorse(root, key.public_key(), generation)).decode()
    heading = f"Root: {public_key_text(root.public_key())}\nEndorsement: {endorsement}\n"
    write_whole(folder / SIGNING, heading.encode() + key_pem(key))


class Keys:
    def __init__(self, folder: Path) -> None:
        self._signing_file = folder / SIGNING
        self._read_signing_key()
        self.encryption = read_key(folder / ENCRYPTION, X25519PrivateKey)

    def _read_signing_key(self) -> None:
        key = read_key(self._signing_file, Ed25519PrivateKey)
        content = self._signing_file.read_bytes()
        heading = dict(re.findall(r"(\w+): (\S+)", content.decode(errors="replace")))
        try:
            endorsement = base64.b64decode(heading["Endorsement"])
            public, generation = endorsed_key(base64.b64decode(heading["Root"]), endorsement)
        except (KeyError, ValueError, InvalidSignature):
            public = None
        if public != key.public_key():
            raise InputError(
                "is not endorsed by a root key. Put back the file that `init` or `rotate` made.",
                file=self._signing_file,
            )
        self._content = content
        #: The root's, as a gateway's settings spell it.
        self.public_key: str = heading["Root"]
        self.generation = generation
        self.signer = Signer(key, endorsement)

    def refresh(self) -> bool:
        """Take up a signing key that was rotated meanwhile. True if there was one."""
        try:
            content = self._signing_file.read_bytes()
        except OSError:
            return False
        if content == self._content:
            return False
        self._content = content
        try:
            self._read_signing_key()
        except InputError as error:
            log.error("keeping the signing key in use: %s", error)
            return False
        log.info("signing with key %d", self.generation)
        return True
