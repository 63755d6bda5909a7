"""Certificate authorities: the operator's, for servers, and each collector's, for its homes."""

import contextlib
import ipaddress
import ssl
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Self

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from gridflock_runtime.errors import InputError
from gridflock_runtime.key_files import key_pem, read_key, write_whole
from gridflock_runtime.mqtt import BrokerSettings

#: The stems of the keys and certificates in a collector's folder of homes.
AUTHORITY, REGISTRAR = "authority", "registrar"
AUTHORITY_LASTS = timedelta(days=20 * 365)
SERVER_LASTS = timedelta(days=825)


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


def check_identity(cert_file: Path | None, key_file: Path | None) -> list[str]:
    """Raises `InputError` if they cannot be used. Returns warnings."""
    if cert_file is None:
        return []
    days = (read_certificate(cert_file).not_valid_after_utc - datetime.now(UTC)).days
    fix = "Make a new one with `gridflock controller certify`."
    if days < 0:
        raise InputError(f"has expired. {fix}", file=cert_file)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_cert_chain(cert_file, key_file, lambda: "")
    except OSError:
        raise InputError(f"does not go with the key {key_file}. {fix}", file=cert_file) from None
    return [f"{cert_file} expires in {days} days. {fix}"] if days < 60 else []


def check_broker(broker: BrokerSettings) -> list[str]:
    if broker.ca_file is None:
        return ["The broker is used without TLS. Whoever can reach it can pose as any home."]
    read_certificate(broker.ca_file)
    return check_identity(broker.cert_file, broker.key_file)
