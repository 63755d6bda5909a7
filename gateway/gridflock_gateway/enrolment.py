"""Enrolling with an operator's collector, and keeping the certificate for its broker fresh."""

import asyncio
import hashlib
import http.client
import json
import logging
import random
import ssl
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding

from gridflock_gateway.settings import GatewaySettings
from gridflock_protocol.enrolment import (
    ENROL_PATH,
    RENEW_PATH,
    Application,
    Membership,
    Registrar,
    read_code,
    renewal_time,
)
from gridflock_protocol.messages import encode
from gridflock_protocol.signing import parse_public_key
from gridflock_runtime.errors import InputError
from gridflock_runtime.key_files import key_pem, read_key, write_whole
from gridflock_runtime.mqtt import BrokerSettings
from gridflock_runtime.settings import load_settings, read_settings_text

log = logging.getLogger(__name__)

_MAX_ANSWER_BYTES = 64 * 1024
_LOOK_EVERY_S = 3600.0


def _apply(registrar: Registrar, path: str, key_file: Path, secret: bytes = b"") -> Membership:
    key = read_key(key_file, ec.EllipticCurvePrivateKey)
    request = x509.CertificateSigningRequestBuilder(x509.Name([])).sign(key, hashes.SHA256())
    application = Application(
        request=request.public_bytes(Encoding.PEM).decode(), secret=secret.hex()
    )
    # The collector is known by its certificate's fingerprint, which is checked before we speak.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    https = http.client.HTTPSConnection(registrar.host, registrar.port, timeout=30, context=context)
    place = f"{registrar.host}:{registrar.port}"
    try:
        with closing(https):
            https.connect()
            shown = hashlib.sha256(https.sock.getpeercert(binary_form=True) or b"").hexdigest()
            if shown != registrar.fingerprint:
                raise InputError(
                    f"{place} is not the collector that gave the code. Tell the operator."
                )
            https.request("POST", path, encode(application), {"Content-Type": "application/json"})
            response = https.getresponse()
            answer = response.read(_MAX_ANSWER_BYTES)
        if response.status != 200:
            raise InputError(f"the collector refused: {json.loads(answer)['detail']!r:.200}")
        membership = Membership.model_validate_json(answer)
        certified = x509.load_pem_x509_certificate(membership.certificate.encode()).public_key()
        x509.load_pem_x509_certificates(membership.broker_authority.encode())
        parse_public_key(membership.public_key)
        if certified != key.public_key():
            raise ValueError("a certificate for another key")
    except InputError:
        raise
    except (OSError, http.client.HTTPException) as error:
        raise InputError(f"no collector answers at {place} ({error}). Check the network.") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"the answer from {place} makes no sense. Tell the operator.") from None
    return membership


def enrol(config: Path, code: str) -> Membership:
    """Makes the gateway's key, which never leaves it, and adds [operator] to its settings."""
    settings = load_settings(config, GatewaySettings)
    if settings.operator is not None:
        raise InputError(
            "has an operator. To change it, remove the [operator] tables.", file=config
        )
    registrar, secret = read_code(code)
    # A key for each code: trying again after a lost answer finds the same one.
    folder = settings.data / f"operator-{hashlib.sha256(secret).hexdigest()[:8]}"
    key_file = folder / "home.key"
    if not key_file.exists():
        write_whole(key_file, key_pem(ec.generate_private_key(ec.SECP256R1())))
    membership = _apply(registrar, ENROL_PATH, key_file, secret)
    write_whole(folder / "home.crt", membership.certificate.encode())
    write_whole(folder / "authority.crt", membership.broker_authority.encode())
    beside = folder.absolute()
    if beside.is_relative_to(config.parent.absolute()):
        beside = beside.relative_to(config.parent.absolute())
    tables = {
        "operator": membership.model_dump(include={"zone", "collector", "home", "public_key"}),
        "operator.broker": {
            "host": membership.broker_host,
            "port": membership.broker_port,
            "ca_file": str(beside / "authority.crt"),
            "cert_file": str(beside / "home.crt"),
            "key_file": str(beside / "home.key"),
        },
        "operator.renewal": registrar.model_dump(),
    }
    text = read_settings_text(config)
    for name, table in tables.items():
        lines = (
            f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in table.items()
        )
        text += f"\n[{name}]\n{''.join(lines)}"
    write_whole(config, text.encode(), config.stat().st_mode & 0o777)
    return membership


def _until_due_s(cert_file: Path) -> tuple[float, float]:
    """How long until the certificate is due, and how long to wait between tries."""
    try:
        certificate = x509.load_pem_x509_certificate(cert_file.read_bytes())
    except (OSError, ValueError):
        return 0.0, _LOOK_EVERY_S
    due = renewal_time(certificate)
    grace_s = (certificate.not_valid_after_utc - due).total_seconds()
    return (due - datetime.now(UTC)).total_seconds(), min(grace_s / 10, _LOOK_EVERY_S)


async def keep_renewing(registrar: Registrar, broker: BrokerSettings) -> None:
    """The broker's connection takes up a new certificate when it next connects."""
    assert broker.cert_file and broker.key_file and broker.ca_file
    while True:
        wait_s, retry_s = _until_due_s(broker.cert_file)
        if wait_s <= 0:
            try:
                renewed = await asyncio.to_thread(_apply, registrar, RENEW_PATH, broker.key_file)
                write_whole(broker.cert_file, renewed.certificate.encode())
                write_whole(broker.ca_file, renewed.broker_authority.encode())
                log.info("renewed the certificate for the operator's broker")
            except (InputError, OSError) as error:
                log.warning("the certificate could not be renewed: %s", error)
        await asyncio.sleep(min(max(wait_s, 0), _LOOK_EVERY_S) + retry_s * random.uniform(0.5, 1))
