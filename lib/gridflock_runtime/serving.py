"""What every listener that takes a token has in common: where it may listen, and the token."""

import ipaddress
from pathlib import Path

from gridflock_runtime.errors import InputError


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def require_tls_beyond_loopback(host: str, cert_file: Path | None, key_file: Path | None) -> None:
    if (cert_file is None) != (key_file is None):
        raise InputError("give both cert_file and key_file, or neither.")
    if cert_file is None and not is_loopback(host):
        raise InputError(
            f'host = "{host}" would send tokens over the network unencrypted. '
            'Add cert_file and key_file, or use "127.0.0.1".'
        )


def read_token(path: Path) -> str:
    token = path.read_text(encoding="utf-8-sig", errors="replace").strip()
    if len(token) < 20 or not token.isascii() or not token.isprintable():
        raise InputError(
            "is not a usable token. Put 20 or more random letters and digits in it.", file=path
        )
    return token
