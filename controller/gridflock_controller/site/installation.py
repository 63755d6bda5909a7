"""Setting up: the files that `controller init` and `collector init` write."""

import json
import shutil
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from gridflock_controller.settings import load_controller_settings
from gridflock_controller.site.keys import Keys, make_keys
from gridflock_controller.site.mosquitto import CONTROLLER_USER, MosquittoFolder, collector_user
from gridflock_controller.store.access import new_token
from gridflock_protocol.onion import encryption_key_text
from gridflock_runtime.certificates import AUTHORITY, AUTHORITY_LASTS, REGISTRAR, Authority
from gridflock_runtime.errors import InputError
from gridflock_runtime.key_files import key_pem, write_whole
from gridflock_runtime.mqtt import BrokerSettings
from gridflock_runtime.serving import is_loopback

#: Beside the controller's settings: what no running daemon needs, and the broker's files.
OFFLINE, BROKER = "offline", "broker"
ROOT_KEY = Path(OFFLINE, "root.key")
SERVER_AUTHORITY = Path(OFFLINE, "authority")
LOOPBACK_HOSTS = ("localhost", "127.0.0.1")
FIRST_ENROLMENT_PORT = 8701
#: The controller's. Collectors take those after it.
MONITORING_PORT = 9700

_CONTROLLER = """\
# A SQLite file, or "postgresql://USER:PASSWORD@HOST/DATABASE" for several controllers.
database = "controller.db"
keys = "keys"

{broker}
[api]
host = "127.0.0.1"
port = {api_port}
token_file = "operator.token"

{monitoring}
# A table for each zone. `gridflock controller check` lists what else may stand in one.
[zones.{zone}]
timezone = {timezone}
"""

_COLLECTOR = """\
name = {name}
zone = {zone}
# Nothing goes up from a smaller crowd.
min_homes = 5

{broker}
{monitoring}"""

_MONITORING = """\
# /metrics for Prometheus and /health, on this machine only.
[monitoring]
port = {}
log_format = "text"  # or "json"
"""

_SECURED_COLLECTOR = """
[enrolment]
host = {listen}
port = {port}
public_host = {public_host}
broker_host = {broker_host}
broker_port = {homes_port}
public_key = {public_key}
folder = {homes}
revoked_file = {revoked_file}
# reload_broker = ["systemctl", "reload", "mosquitto"]

[relay]
controller_key = {controller_key}
key_file = {relay_key}
# Other collectors of this zone, with the keys that their `collector check` prints.
# [relay.peers]
# oak-street = "44 characters"

# [noise.load]
# epsilon = 1.0
# max_per_home = 4000
"""


def _quoted(**values: object) -> dict[str, str]:
    return {name: json.dumps(v, ensure_ascii=False, default=str) for name, v in values.items()}


def _broker_table(host: str, port: int, identity: str | None = None, folder: str = "") -> str:
    values: dict[str, object] = {"host": host, "port": port}
    if identity is not None:
        values["ca_file"] = f"{folder}/authority.crt"
        values |= {"cert_file": f"{folder}/{identity}.crt", "key_file": f"{folder}/{identity}.key"}
    return "[broker]\n" + "".join(f"{name} = {text}\n" for name, text in _quoted(**values).items())


def _refuse_to_replace(*paths: Path) -> None:
    for path in paths:
        if path.exists():
            raise InputError(
                "exists already, and `init` replaces nothing. Give a --config in another folder.",
                file=path,
            )


def init_controller(
    config: Path, zone: str, timezone: str, host: str, port: int, api_port: int, secure: bool
) -> None:
    """`host` and `port` are the broker's."""
    folder = config.parent
    keys, token_file = folder / "keys", folder / "operator.token"
    _refuse_to_replace(config, keys, token_file, folder / OFFLINE, folder / BROKER)
    make_keys(keys, folder / ROOT_KEY)
    write_whole(token_file, f"{new_token()}\n".encode())
    if secure:
        broker = MosquittoFolder(folder / BROKER)
        authority = Authority.create(folder / SERVER_AUTHORITY, "Gridflock servers")
        authority.write_identity(keys / "controller", CONTROLLER_USER)
        authority.write_identity(broker.identity, "broker", [host, *LOOPBACK_HOSTS])
        for copy in (keys / "authority.crt", broker.authority_file):
            shutil.copy(f"{folder / SERVER_AUTHORITY}.crt", copy)
        broker.write(host, port)
    table = _broker_table(host, port, "controller" if secure else None, "keys")
    values = _quoted(zone=zone, timezone=timezone, api_port=api_port)
    values["monitoring"] = _MONITORING.format(MONITORING_PORT)
    write_whole(config, _CONTROLLER.format(broker=table, **values).encode())


def init_plain_collector(config: Path, name: str, zone: str, broker: BrokerSettings) -> None:
    _refuse_to_replace(config)
    table = _broker_table(broker.host, broker.port)
    values = _quoted(name=name, zone=zone) | {"monitoring": _MONITORING.format(MONITORING_PORT + 1)}
    write_whole(config, _COLLECTOR.format(broker=table, **values).encode())


def init_collector(
    config: Path,
    name: str,
    zone: str,
    controller: Path,
    offline: Path,
    host: str,
    port: int | None,
    homes_port: int | None,
) -> None:
    """Also gives its homes a listener of their own in the broker's configuration."""
    user = collector_user(name)
    operator = load_controller_settings(controller)
    keys, broker = Keys(operator.keys), MosquittoFolder(controller.parent / BROKER)
    own = f"collector-{name}"
    folder = config.parent / own
    _refuse_to_replace(config, folder)
    if broker.collector_file(name, "conf").exists():
        raise InputError(f"the broker already has a collector {name}. Choose another --name.")
    taken = broker.ports()
    if homes_port in taken:
        raise InputError(f"the broker already listens on {homes_port}. Give another --homes-port.")
    homes_port = homes_port or max(taken) + 1
    servers = Authority.load(offline / SERVER_AUTHORITY.name)
    servers.write_identity(folder / "collector", user)
    shutil.copy(broker.authority_file, folder / "authority.crt")
    write_whole(folder / "relay.key", key_pem(X25519PrivateKey.generate()))
    homes = Authority.create(folder / "homes" / AUTHORITY, f"Homes of {name}")
    homes.write_identity(folder / "homes" / REGISTRAR, REGISTRAR, [host], AUTHORITY_LASTS)
    shutil.copy(folder / "homes" / f"{AUTHORITY}.crt", broker.collector_file(name, "crt"))
    homes.write_revoked(broker.collector_file(name, "crl"), [])
    broker.add_collector(name, zone, operator.broker.host, homes_port)
    values = _quoted(
        name=name,
        zone=zone,
        listen="0.0.0.0" if not is_loopback(host) else "127.0.0.1" if host == "localhost" else host,
        port=port or FIRST_ENROLMENT_PORT + len(taken) - 1,
        public_host=host,
        broker_host=operator.broker.host,
        homes_port=homes_port,
        public_key=keys.public_key,
        homes=f"{own}/homes",
        revoked_file=broker.collector_file(name, "crl"),
        controller_key=encryption_key_text(keys.encryption.public_key()),
        relay_key=f"{own}/relay.key",
    )
    table = _broker_table(operator.broker.host, operator.broker.port, "collector", own)
    values["monitoring"] = _MONITORING.format(MONITORING_PORT + len(taken))
    write_whole(config, (_COLLECTOR + _SECURED_COLLECTOR).format(broker=table, **values).encode())
