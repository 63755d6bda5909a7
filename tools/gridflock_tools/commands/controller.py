"""The operator's server: set it up, check it, run it, and look after its keys."""

import shlex
from pathlib import Path
from typing import Annotated, Literal

import typer
from sqlalchemy import make_url

from gridflock_controller.settings import checked_timezone, load_controller_settings
from gridflock_controller.site import backup as backups
from gridflock_controller.site import installation, mosquitto
from gridflock_controller.site.installation import BROKER, OFFLINE, ROOT_KEY, init_controller
from gridflock_controller.site.keys import SIGNING, Keys, rotate_signing_key
from gridflock_protocol.onion import encryption_key_text
from gridflock_runtime.certificates import Authority, check_broker, check_identity
from gridflock_runtime.clock import SystemClock
from gridflock_runtime.daemon import run_until_stopped, start_logging
from gridflock_runtime.errors import InputError
from gridflock_runtime.names import checked_name
from gridflock_tools.commands import _servers as servers
from gridflock_tools.commands._servers import CONTROLLER_CONFIG, ControllerConfig, OfflineOption
from gridflock_tools.output import Result


def init(
    config: ControllerConfig = CONTROLLER_CONFIG,
    zone: Annotated[str, "The first zone's name."] = "main",
    timezone: Annotated[str, 'Its time zone, like "Europe/Berlin".'] = "UTC",
    host: Annotated[
        str, "The broker's name in DNS. With localhost it stays on loopback."
    ] = "localhost",
    port: Annotated[int | None, (1, 65000), "The broker's: 8883, or 1883 if plain."] = None,
    api_port: Annotated[int, typer.Option(min=1, max=65535)] = 8700,
    plain: Annotated[bool, "For a trial: use a broker of yours, without TLS."] = False,
) -> Result:
    """Write a controller's settings and keys, a certificate authority and a Mosquitto set-up."""
    port = port or (1883 if plain else 8883)
    zone, timezone = checked_name(zone), checked_timezone(timezone)
    host = servers.checked_host(host)
    init_controller(config, zone, timezone, host, port, api_port, secure=not plain)
    public_key = Keys(config.parent / "keys").public_key
    broker = None if plain else str(config.parent / BROKER / "mosquitto.conf")
    ours = shlex.quote(str(config))
    lines = [
        f"Wrote {config}. Homes will trust the key {public_key}",
        f"No daemon needs {config.parent / OFFLINE}/. Once collectors are set up, move it off "
        "this machine and keep it safe.",
        "Next:",
        f"  gridflock collector init --name NEIGHBOURHOOD --controller {ours}",
        *([f"  mosquitto -c {shlex.quote(broker)}"] if broker else []),
        f"  gridflock controller run --config {ours}",
    ]
    fields = {"config": str(config), "public_key": public_key, "mosquitto_config": broker}
    return Result(fields, lines)


def check(config: ControllerConfig = CONTROLLER_CONFIG) -> Result:
    """Check a controller's settings, keys and certificates, and print the settings in force."""
    settings = load_controller_settings(config)
    keys = Keys(settings.keys)
    settings.api.read_token()
    warnings = check_broker(settings.broker, config.parent / servers.BROKERS_CERTIFICATE)
    warnings += check_identity(settings.api.cert_file, settings.api.key_file)
    if (config.parent / ROOT_KEY).exists():
        warnings.append(f"{config.parent / ROOT_KEY} is still on the controller's machine.")
    values = settings.model_dump(mode="json", exclude_none=True)
    values["database"] = make_url(settings.database).render_as_string(hide_password=True)
    if "password=" in values["database"]:
        values["database"] = values["database"].partition("?")[0]
    facts = {
        "public_key": keys.public_key,
        "key_generation": keys.generation,
        "controller_key": encryption_key_text(keys.encryption.public_key()),
    }
    return servers.checked(config, values, facts, warnings)


def run(config: ControllerConfig = CONTROLLER_CONFIG) -> None:
    """Run the controller until it is stopped."""
    from gridflock_controller.daemon import run_controller  # Slow to import.

    settings = load_controller_settings(config)
    start_logging(settings.monitoring.log_format)
    run_until_stopped(run_controller(settings, SystemClock()))


def certify(
    holder: Literal["broker", "api", "controller", "collector", "feed"],
    out: Annotated[Path, "DIR", "Gets HOLDER.key and HOLDER.crt, replacing any."],
    host: Annotated[list[str] | None, "For the broker and the API: a name in DNS."] = None,
    name: Annotated[str | None, "For a collector: its name."] = None,
    config: ControllerConfig = CONTROLLER_CONFIG,
    offline: OfflineOption = None,
) -> Result:
    """Make a new key and certificate for the broker, the API, a controller, a collector or feed."""
    hosts: list[str] = []
    user: str = holder
    if holder in ("broker", "api"):
        if not host:
            raise InputError(f"the {holder}'s certificate needs --host, the name that clients use.")
        hosts = [*map(servers.checked_host, host), *installation.LOOPBACK_HOSTS]
    elif holder == "collector":
        if name is None:
            raise InputError("a collector's certificate needs --name.")
        user = mosquitto.collector_user(name)
    folder = offline or config.parent / OFFLINE
    authority = Authority.load(folder / installation.SERVER_AUTHORITY.name)
    authority.write_identity(out / holder, user, hosts)
    files = {"cert_file": f"{out / holder}.crt", "key_file": f"{out / holder}.key"}
    return Result(files, [f"Wrote {' and '.join(files.values())}."])


def rotate(config: ControllerConfig = CONTROLLER_CONFIG, offline: OfflineOption = None) -> Result:
    """Replace the signing key. Homes refuse the old one as soon as they hear the new."""
    keys = load_controller_settings(config).keys
    generation = rotate_signing_key(keys, (offline or config.parent / OFFLINE) / ROOT_KEY.name)
    lines = [
        f"Signing key {generation} is in {keys / SIGNING}. A running controller takes it up by "
        "itself. If controllers run on other machines, copy the file to them now."
    ]
    return Result({"key_generation": generation}, lines)


def backup(file: Path, config: ControllerConfig = CONTROLLER_CONFIG) -> Result:
    """Save the settings, keys, broker set-up and database in one file, running or not."""
    return servers.backed_up(file, "rows", *backups.back_up(config, file))


def restore(file: Path, config: ControllerConfig = CONTROLLER_CONFIG) -> Result:
    """Put a backup back. Files that exist are kept, and nothing is replaced."""
    return servers.restored("controller", config, "rows", *backups.restore(file, config))
