"""The key of each Wi-Fi plug, and the gateway's own certificate."""

import datetime
import json
import logging
import re
import ssl
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from gridflock_plug.wifi import wire
from gridflock_runtime.errors import InputError
from gridflock_runtime.key_files import key_pem, write_whole

log = logging.getLogger(__name__)

MAX_PLUGS = 250
# The first spares a plug the second of arithmetic that the other takes.
_CIPHERS = "AES128-GCM-SHA256:ECDHE-RSA-AES128-GCM-SHA256"


def is_wifi_code(text: str | None) -> bool:
    return (text or "").strip().upper().startswith("W:")


def parse_install_code(text: str) -> tuple[bytes, bytes]:
    """A plug's address and key."""
    text = re.sub(r"[\s-]", "", text[:200]).upper()
    found = re.fullmatch(r"W:([0-9A-F]{16})\$K:([0-9A-F]{32})[0-9A-F]{4}", text)
    if not found:
        raise InputError(
            "that is not a whole install code. Give all the text of the plug's QR code, in "
            "single quotes so that the shell leaves its $ alone."
        )
    address, key = bytes.fromhex(found[1]), bytes.fromhex(found[2])
    if wire.install_code(address, key) != text:
        raise InputError("the install code fails its checksum. Look for a mistyped character.")
    return address, key


class PlugKeys:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._keys: dict[bytes, bytes] = {}
        try:
            stored = json.loads(path.read_bytes())["keys"]
            self._keys = {bytes.fromhex(a): bytes.fromhex(key) for a, key in stored.items()}
        except FileNotFoundError:
            pass
        except (ValueError, LookupError, TypeError, AttributeError):
            path.replace(path.with_suffix(".damaged"))
            log.error("%s was damaged. Give each Wi-Fi plug's install code again.", path)

    def get(self, address: bytes) -> bytes | None:
        return self._keys.get(address)

    def put(self, address: bytes, key: bytes | None) -> None:
        """None forgets the plug."""
        keys = {a: each for a, each in {**self._keys, address: key}.items() if each}
        if len(keys) > MAX_PLUGS:
            raise InputError(f"a gateway takes {MAX_PLUGS} Wi-Fi plugs. Remove one first.")
        stored = {"format": 1, "keys": {a.hex(): each.hex() for a, each in keys.items()}}
        try:
            write_whole(self._path, json.dumps(stored).encode())
        except OSError as error:
            raise InputError(f"the plug's key cannot be stored: {error.strerror}.") from None
        self._keys = keys


def server_context(path: Path) -> tuple[ssl.SSLContext, bytes]:
    """And its certificate's SHA-256. No plug remembers that, so a lost one is made anew."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.set_ciphers(_CIPHERS)
    try:
        context.load_cert_chain(path)
    except OSError:
        write_whole(path, _new_certificate())
        context.load_cert_chain(path)
    certificate = x509.load_pem_x509_certificate(path.read_bytes())
    return context, certificate.fingerprint(hashes.SHA256())


def _new_certificate() -> bytes:
    key = rsa.generate_private_key(65537, 2048)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "Gridflock gateway")])
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=datetime.datetime(1970, 1, 2),
        not_valid_after=datetime.datetime(9999, 12, 31),
    ).sign(key, hashes.SHA256())
    return certificate.public_bytes(serialization.Encoding.PEM) + key_pem(key)
