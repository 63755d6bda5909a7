"""Mosquitto's configuration: a TLS listener for the servers, and one for each collector's homes.

A listener trusts one authority and has its own access rules, so a collector can certify homes for
its own neighbourhood and nothing else.
"""

import getpass
import re
from pathlib import Path

from gridflock_protocol import topics
from gridflock_runtime.drops import MAX_MESSAGE_BYTES
from gridflock_runtime.errors import InputError
from gridflock_runtime.names import checked_name
from gridflock_runtime.serving import is_loopback

CONTROLLER_USER, FEED_USER = "controller", "feed"
_ANY_ZONE = f"{topics.ROOT}/zone/+"


def collector_user(name: str) -> str:
    """A certificate's common name, which holds at most 64 characters."""
    if len(checked_name(name)) > 54:
        raise InputError("the collector's name is too long. Use up to 54 characters.")
    return f"collector:{name}"


class MosquittoFolder:
    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self.config = self.folder / "mosquitto.conf"
        #: The stem of the broker's own key and certificate.
        self.identity = self.folder / "broker"
        self.authority_file = self.folder / "authority.crt"
        self.collectors = self.folder / "collectors"
        self._server_rules = self.folder / "servers.acl"

    def _listener(self, host: str, port: int, authority: Path, rules: Path) -> str:
        address = (
            "" if not is_loopback(host) else " 127.0.0.1" if host == "localhost" else f" {host}"
        )
        return (
            f"listener {port}{address}\n"
            f"certfile {self.identity}.crt\nkeyfile {self.identity}.key\ncafile {authority}\n"
            "require_certificate true\nuse_identity_as_username true\nallow_anonymous false\n"
            f"acl_file {rules}\n"
        )

    def write(self, host: str, port: int) -> None:
        self.collectors.mkdir(parents=True, exist_ok=True)
        self._server_rules.write_text(
            f"user {CONTROLLER_USER}\n"
            f"topic write {_ANY_ZONE}/down\ntopic write {_ANY_ZONE}/answers\n"
            f"topic read {_ANY_ZONE}/up\ntopic read {_ANY_ZONE}/in/+\n\n"
            f"user {FEED_USER}\ntopic write {_ANY_ZONE}/in/+\n"
        )
        self.config.write_text(
            "per_listener_settings true\n"
            "# The user who can read broker.key.\n"
            f"user {getpass.getuser()}\n"
            "persistence false\nretain_available false\nset_tcp_nodelay true\n"
            f"max_packet_size {MAX_MESSAGE_BYTES + 1024}\n"
            "max_inflight_messages 200\nmax_queued_messages 10000\nmax_queued_bytes 16777216\n"
            "# The log would otherwise tell when each home comes and goes.\n"
            "connection_messages false\n\n"
            "# Controllers, collectors and feeds.\n"
            f"{self._listener(host, port, self.authority_file, self._server_rules)}\n"
            "# A listener for each collector's homes.\n"
            f"include_dir {self.collectors}\n"
        )

    def ports(self) -> set[int]:
        text = "".join(file.read_text() for file in [self.config, *self.collectors.glob("*.conf")])
        return {int(port) for port in re.findall(r"^listener (\d+)", text, re.MULTILINE)}

    def collector_file(self, name: str, ending: str) -> Path:
        return self.collectors / f"{name}.{ending}"

    def add_collector(self, name: str, zone: str, host: str, port: int) -> None:
        """Its authority's certificate and revocation list belong beside, as .crt and .crl."""
        with self._server_rules.open("a") as rules:
            rules.write(
                f"\nuser {collector_user(name)}\n"
                f"topic read {topics.home_outbox(name, None)}\n"
                f"topic write {topics.home_inbox(name, None)}\n"
                f"topic write {topics.batches(zone)}\ntopic read {topics.answers(zone)}\n"
                f"topic read {topics.relay(name)}\ntopic write {topics.ROOT}/relay/+\n"
            )
        home_rules = self.collector_file(name, "acl")
        home_rules.write_text(
            f"pattern write {topics.home_outbox(name, None).replace('+', '%u')}\n"
            f"pattern read {topics.home_inbox(name, None).replace('+', '%u')}\n"
            f"pattern read {topics.broadcasts(zone)}\n"
        )
        self.collector_file(name, "conf").write_text(
            self._listener(host, port, self.collector_file(name, "crt"), home_rules)
            + f"crlfile {self.collector_file(name, 'crl')}\n"
        )
