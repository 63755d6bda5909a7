"""How a gateway gets its certificate from its collector, over HTTPS, and renews it."""

import base64
import hashlib
from datetime import datetime
from typing import Annotated

from cryptography import x509
from pydantic import Field

from gridflock_protocol.messages import Message
from gridflock_runtime.errors import InputError
from gridflock_runtime.settings import Name, Port, Settings

ENROL_PATH, RENEW_PATH = "/enrol", "/renew"
MAX_REQUEST_BYTES = 8192
SECRET_BYTES = 16
_PREFIX = "GF1"
_CHECK_BYTES = 2

HOST_PATTERN = r"^[A-Za-z0-9.:-]{1,253}$"
Host = Annotated[str, Field(pattern=HOST_PATTERN)]


class Registrar(Settings):
    """A collector's HTTPS service, known by the SHA-256 of its certificate."""

    host: Host
    port: Port
    fingerprint: str = Field(pattern=r"^[0-9a-f]{64}$")


def write_code(registrar: Registrar, secret: bytes) -> str:
    """All that a gateway needs to enrol, in letters and digits."""
    fields = secret + bytes.fromhex(registrar.fingerprint) + registrar.port.to_bytes(2)
    fields += registrar.host.encode()
    checked = fields + hashlib.sha256(fields).digest()[:_CHECK_BYTES]
    return _PREFIX + base64.b32encode(checked).decode().rstrip("=")


def read_code(code: str) -> tuple[Registrar, bytes]:
    """Letter case, and spaces or line breaks from an e-mail, do not matter."""
    letters = "".join(code.split()).upper().removeprefix(_PREFIX)
    try:
        checked = base64.b32decode(letters + "=" * (-len(letters) % 8))
        fields, check = checked[:-_CHECK_BYTES], checked[-_CHECK_BYTES:]
        if hashlib.sha256(fields).digest()[:_CHECK_BYTES] == check:
            secret, rest = fields[:SECRET_BYTES], fields[SECRET_BYTES:]
            port, host = int.from_bytes(rest[32:34]), rest[34:].decode()
            return Registrar(host=host, port=port, fingerprint=rest[:32].hex()), secret
    except ValueError:
        pass
    raise InputError(f"the code is cut short or mistyped. Copy all of it, from {_PREFIX} on.")


class Application(Message):
    #: A certificate signing request in PEM. Only its key and its signature count.
    request: str
    #: To enrol: the code's secret, in hexadecimal.
    secret: str = ""


class Membership(Message):
    zone: Name
    collector: Name
    home: Name
    public_key: str
    broker_host: Host
    broker_port: Port
    #: In PEM: the home's own, and the one that the broker's is checked against.
    certificate: str
    broker_authority: str


def renewal_time(certificate: x509.Certificate) -> datetime:
    """With a third of its life left."""
    end = certificate.not_valid_after_utc
    return end - (end - certificate.not_valid_before_utc) / 3
