"""Certificate authorities: the operator's, for servers, and each collector's, for its homes.

And whether the certificates of a link to the broker hold.
"""

import asyncio
import contextlib
import ipaddress
import socket
import ssl
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Self

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from gridflock_runtime.errors import InputError
from gridflock_runtime.key_files import (
    RENEW_BROKERS,
    RENEW_OWN,
    Validity,
    key_pem,
    read_key,
    write_whole,
)
from gridflock_runtime.monitoring import Sample, expiry_sample
from gridflock_runtime.mqtt import BrokerSettings

#: The stems of the keys and certificates in a collector's folder of homes.
AUTHORITY, REGISTRAR = "authority", "registrar"
AUTHORITY_LASTS = timedelta(days=20 * 365)
SERVER_LASTS = timedelta(days=825)
CHECK_WARNS_DAYS, DAEMON_WARNS_DAYS = 60, 21
ANSWER_WITHIN_S = 3.0
#: How often a daemon reads the certificates: while all is in order, and while it is not.
LOOK_EVERY_S, LOOK_AGAIN_S = 600.0, 15.0


def read_certificate(path: Path) -> x509.Certificate:
    try:
        return x509.load_pem_x509_certificate(path.read_bytes())
    except ValueError:
        raise InputError("is not a certificate in PEM. Make it again.", file=path) from None


def _name(common: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common)])


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def _draft(name: str, key: ec.EllipticCurvePublicKey, lasts: timedelta) -> x509.CertificateBuilder:
    now = datetime.now(UTC)
    return (
        x509.CertificateBuilder()
        .subject_name(_name(name))
        .public_key(key)
        .serial_number(x509.random_serial_number())
        # Machines' clocks differ.
        .not_valid_before(now - min(timedelta(days=1), lasts / 4))
        .not_valid_after(now + lasts)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)
    )


def _write(stem: Path, key: ec.EllipticCurvePrivateKey, certificate: x509.Certificate) -> None:
    write_whole(Path(f"{stem}.key"), key_pem(key))
    write_whole(Path(f"{stem}.crt"), certificate.public_bytes(Encoding.PEM), 0o644)


@dataclass(frozen=True)
class Authority:
    """Kept as STEM.key and STEM.crt."""

    key: ec.EllipticCurvePrivateKey
    certificate: x509.Certificate

    @classmethod
    def create(cls, stem: Path, name: str) -> Self:
        key = ec.generate_private_key(ec.SECP256R1())
        signs_certificates_and_lists = x509.KeyUsage(
            digital_signature=False,
            content_commitment=False,
            key_encipherment=False,
            data_encipherment=False,
            key_agreement=False,
            key_cert_sign=True,
            crl_sign=True,
            encipher_only=False,
            decipher_only=False,
        )
        certificate = (
            _draft(name, key.public_key(), AUTHORITY_LASTS)
            .issuer_name(_name(name))
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .add_extension(signs_certificates_and_lists, critical=True)
            .sign(key, hashes.SHA256())
        )
        _write(stem, key, certificate)
        return cls(key, certificate)

    @classmethod
    def load(cls, stem: Path) -> Self:
        key = read_key(Path(f"{stem}.key"), ec.EllipticCurvePrivateKey)
        return cls(key, read_certificate(Path(f"{stem}.crt")))

    def certify(
        self, name: str, key: ec.EllipticCurvePublicKey, lasts: timedelta, hosts: Sequence[str] = ()
    ) -> x509.Certificate:
        """With hosts it is a server's, else a client's. Neither can stand in for the other."""
        use = ExtendedKeyUsageOID.SERVER_AUTH if hosts else ExtendedKeyUsageOID.CLIENT_AUTH
        ours = x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key())
        draft = (
            _draft(name, key, lasts)
            .issuer_name(self.certificate.subject)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(x509.ExtendedKeyUsage([use]), critical=False)
            .add_extension(ours, critical=False)
        )
        if hosts:
            names = x509.SubjectAlternativeName(map(_host_name, dict.fromkeys(hosts)))
            draft = draft.add_extension(names, critical=False)
        return draft.sign(self.key, hashes.SHA256())

    def write_identity(
        self, stem: Path, name: str, hosts: Sequence[str] = (), lasts: timedelta = SERVER_LASTS
    ) -> None:
        """A new key and its certificate."""
        key = ec.generate_private_key(ec.SECP256R1())
        _write(stem, key, self.certify(name, key.public_key(), lasts, hosts))

    def write_revoked(self, path: Path, serials: Iterable[int]) -> None:
        now = datetime.now(UTC).replace(microsecond=0)
        # Of the lists that it has loaded a broker uses the latest, so no two may share a time.
        # They are dated a day back, because one from the future would shut every home out.
        dated = now - timedelta(days=1)
        if path.exists():
            with contextlib.suppress(ValueError):
                before = x509.load_pem_x509_crl(path.read_bytes()).last_update_utc
                dated = max(dated, before + timedelta(seconds=1))
        entry = x509.RevokedCertificateBuilder().revocation_date(dated)
        revoked = [entry.serial_number(serial).build() for serial in serials]
        signed = (
            x509.CertificateRevocationListBuilder(revoked_certificates=revoked)
            .issuer_name(self.certificate.subject)
            .last_update(dated)
            .next_update(self.certificate.not_valid_after_utc)
            .sign(self.key, hashes.SHA256())
        )
        write_whole(path, signed.public_bytes(Encoding.PEM), 0o644)


def presented_by(place: tuple[str, int], broker: BrokerSettings) -> Validity | None:
    """The certificate that a broker shows, trusted or not. Blocks. None if it does not answer."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    # Nothing is sent or believed over this connection: only the dates are read.
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    with contextlib.suppress(OSError):
        if broker.cert_file is not None:
            context.load_cert_chain(broker.cert_file, broker.key_file, lambda: "")
    try:
        with (
            socket.create_connection(place, ANSWER_WITHIN_S) as plain,
            context.wrap_socket(plain, server_hostname=place[0]) as secure,
        ):
            certificate = x509.load_der_x509_certificate(secure.getpeercert(True) or b"")
    except (OSError, ValueError):
        return None
    what = f"the certificate of the broker at {place[0]}:{place[1]}"
    return Validity.of(what, RENEW_BROKERS, certificate)


def _brokers_own(broker: BrokerSettings) -> Validity | None:
    """Of a cluster's nodes, the worst."""
    with ThreadPoolExecutor(8) as threads:
        found = threads.map(lambda place: presented_by(place, broker), broker.places())
    return min(filter(None, found), key=lambda each: (not each.fault(), each.end), default=None)


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _judge(validity: Validity, within_days: float = CHECK_WARNS_DAYS) -> list[str]:
    if fault := validity.fault():
        raise InputError(f"{fault}.")
    return [sentence(warning)] if (warning := validity.warning(within_days)) else []


def check_identity(
    cert_file: Path | None, key_file: Path | None, renews: bool = False
) -> list[str]:
    """Raises `InputError` if they cannot be used. Returns warnings.

    One that `renews` by itself does so with a third of its time left.
    """
    if cert_file is None:
        return []
    validity = Validity.of(f"the certificate {cert_file}", RENEW_OWN, read_certificate(cert_file))
    quarter_days = (validity.end - validity.start).days / 4
    warnings = _judge(validity, min(quarter_days, CHECK_WARNS_DAYS) if renews else CHECK_WARNS_DAYS)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_cert_chain(cert_file, key_file, lambda: "")
    except OSError:
        raise InputError(
            f"does not go with the key {key_file}. {RENEW_OWN}.", file=cert_file
        ) from None
    return warnings


def check_broker(
    broker: BrokerSettings, its_file: Path | None = None, renews: bool = False
) -> list[str]:
    """Ours, the authority's and the broker's own: from `its_file` if it does not answer."""
    if broker.ca_file is None:
        return ["The broker is used without TLS. Whoever can reach it can pose as any home."]
    read_certificate(broker.ca_file)
    warnings = _judge(broker.certificates()["authority"])
    warnings += check_identity(broker.cert_file, broker.key_file, renews)
    stored = Validity.read("the broker's certificate", RENEW_BROKERS, its_file)
    shown = _brokers_own(broker)
    if shown and stored and shown.fault() and not stored.fault():
        shown = replace(shown, fix=f"{its_file} holds a good one, so restart the broker")
    if shown and stored and (fault := stored.fault()):
        warnings.append(sentence(fault))
    if theirs := shown or stored:
        return warnings + _judge(theirs)
    place = f"{broker.host}:{broker.port}"
    return [*warnings, f"No broker answers at {place}, so its certificate was not checked."]


class CertificateWatch:
    """A daemon's link outlasts the certificates that opened it, but no new link can be made."""

    def __init__(self, broker: BrokerSettings) -> None:
        self._broker = broker
        self._found = broker.certificates()

    async def run(self) -> None:
        while self._broker.ca_file is not None:
            theirs = await asyncio.to_thread(_brokers_own, self._broker)
            # A broker that is away will most likely come back with the same.
            last = theirs or self._found.get("broker_server")
            self._found = self._broker.certificates() | ({"broker_server": last} if last else {})
            in_order = theirs and not self.faults()
            await asyncio.sleep(LOOK_EVERY_S if in_order else LOOK_AGAIN_S)
        await asyncio.Future()

    def faults(self) -> list[str]:
        return [sentence(text) for each in self._found.values() if (text := each.fault())]

    def warnings(self) -> list[str]:
        found = (each.warning(DAEMON_WARNS_DAYS) for each in self._found.values())
        return [sentence(text) for text in found if text]

    def samples(self) -> Iterator[Sample]:
        """Beside `certificate_samples`, which has our own."""
        for use, validity in self._found.items():
            if use != "own":
                yield expiry_sample(use, validity.end.timestamp())
