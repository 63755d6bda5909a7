"""A neighbourhood's collector: set it up, run it, and keep its list of homes."""

import secrets
import shlex
import subprocess
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from gridflock_collector import backup as backups
from gridflock_collector.daemon import run_collector
from gridflock_collector.homes import HomeList
from gridflock_collector.settings import load_collector_settings, load_enrolment_settings
from gridflock_protocol.onion import encryption_key_text
from gridflock_runtime.certificates import check_broker
from gridflock_runtime.clock import SystemClock
from gridflock_runtime.daemon import run_until_stopped, start_logging
from gridflock_runtime.errors import InputError
from gridflock_runtime.key_files import read_key
from gridflock_runtime.mqtt import BrokerSettings
from gridflock_runtime.names import checked_name
from gridflock_runtime.units import parse_duration_s
from gridflock_tools.commands import _servers as servers
from gridflock_tools.commands._servers import COLLECTOR_CONFIG, CollectorConfig
from gridflock_tools.output import Result


def init(
    config: CollectorConfig = COLLECTOR_CONFIG,
    name: Annotated[str, "The neighbourhood's."] = "neighbourhood",
    zone: servers.ZoneOption = None,
    controller: Annotated[
        Path | None, "FILE", "By default, controller.toml beside the new file."
    ] = None,
    host: Annotated[
        str | None, "Where gateways reach it to enrol. By default, the broker's."
    ] = None,
    port: Annotated[int | None, (1, 65535), "Its port for that."] = None,
    homes_port: Annotated[int | None, (1, 65535), "The broker's port for its homes."] = None,
    offline: servers.OfflineOption = None,
) -> Result:
    """Write a collector's settings and keys, and add its homes' listener to the broker."""
    # Not at the top, so that a running collector holds nothing of the controller.
    from gridflock_controller.settings import load_controller_settings
    from gridflock_controller.site import installation

    checked_name(name)
    beside = config.with_name(servers.CONTROLLER_CONFIG.name)
    lines = [f"Wrote {config}. Start it with: gridflock collector run --config {config}"]
    if controller is None and not beside.exists():
        zone = checked_name(zone or "main")
        installation.init_plain_collector(config, name, zone, BrokerSettings())
        lines.append("It is for a broker on this machine without TLS: no --controller was given.")
        return Result({"config": str(config), "secure": False}, lines)
    controller = controller or beside
    theirs = load_controller_settings(controller)
    if zone is None and len(theirs.zones) == 1:
        (zone,) = theirs.zones
    if zone is None or zone not in theirs.zones:
        raise InputError(f"give --zone: one of {', '.join(theirs.zones)}.", file=controller)
    secure = theirs.broker.ca_file is not None
    if secure:
        offline = offline or controller.parent / installation.OFFLINE
        host = servers.checked_host(host or theirs.broker.host)
        installation.init_collector(config, name, zone, controller, offline, host, port, homes_port)
        lines.append("If the broker is running, restart it: it has a new listener.")
        lines.append(f"For each home: gridflock collector invite --config {config}")
    else:
        installation.init_plain_collector(config, name, zone, theirs.broker)
    return Result({"config": str(config), "secure": secure}, lines)


def check(config: CollectorConfig = COLLECTOR_CONFIG) -> Result:
    """Check a collector's settings, keys and certificates, and print the settings in force."""

    settings = load_collector_settings(config)
    warnings = check_broker(settings.broker, config.parent / servers.BROKERS_CERTIFICATE)
    facts: dict[str, object] = {}
    if settings.relay.key_file is not None:
        key = read_key(settings.relay.key_file, X25519PrivateKey)
        facts["relay_key"] = encryption_key_text(key.public_key())
    if settings.enrolment is not None:
        facts["homes"] = len(HomeList(settings.enrolment).members())
    if settings.min_homes < 3:
        warnings.append(f"With min_homes = {settings.min_homes}, a total may show one home's use.")
    values = settings.model_dump(mode="json", exclude_none=True)
    return servers.checked(config, values, facts, warnings)


def run(config: CollectorConfig = COLLECTOR_CONFIG) -> None:
    """Run the collector until it is stopped."""
    settings = load_collector_settings(config)
    start_logging(settings.monitoring.log_format)
    run_until_stopped(run_collector(settings, SystemClock()))


def invite(
    home: Annotated[
        str | None, typer.Argument(help="By default a random name, which tells the broker less.")
    ] = None,
    lasts: Annotated[str, "How long the code can be used."] = "14 d",
    config: CollectorConfig = COLLECTOR_CONFIG,
) -> Result:
    """Make a one-time code with which a home's gateway enrols."""
    name = checked_name(home or f"h{secrets.token_hex(6)}")
    lasts_s = parse_duration_s(lasts)
    if not 0 < lasts_s <= 366 * 86400:
        raise InputError('--lasts must be more than nothing and at most a year, like "14 d".')
    code = HomeList(load_enrolment_settings(config)).invite(name, lasts_s)
    lines = [f"Note whose home {name} is. On its gateway, run:", f"gridflock gateway enrol {code}"]
    return Result({"home": name, "code": code}, lines)


def homes(config: CollectorConfig = COLLECTOR_CONFIG) -> Result:
    """List the homes that are invited, enrolled or revoked."""
    entries = HomeList(load_enrolment_settings(config)).entries()
    lines = []
    for entry in entries:
        until = f" until {datetime.fromtimestamp(entry.expires, UTC):%Y-%m-%d}"
        lines.append(f"{entry.name}  {entry.state}{'' if entry.state == 'revoked' else until}")
    none = ["No homes. `gridflock collector invite` adds one."]
    return Result({"homes": [asdict(entry) for entry in entries]}, lines or none)


def revoke(home: str, config: CollectorConfig = COLLECTOR_CONFIG) -> Result:
    """Shut a home's gateway out: the collector stops hearing it, and the broker refuses it."""
    settings = load_enrolment_settings(config)
    HomeList(settings).revoke(checked_name(home))
    lines = [f"{home} is revoked."]
    if reload := settings.reload_broker:
        try:
            subprocess.run(reload, check=True, timeout=60, stdout=subprocess.DEVNULL)
        except (OSError, subprocess.SubprocessError) as error:
            raise InputError(
                f"{home} is revoked, but `{shlex.join(reload)}` failed: {error} "
                "Reload the broker yourself.",
                file=config,
            ) from None
    else:
        lines.append(f"Now reload the broker (SIGHUP), so that it reads {settings.revoked_file}.")
    return Result({"revoked": home, "broker_reloaded": bool(reload)}, lines)


def backup(file: Path, config: CollectorConfig = COLLECTOR_CONFIG) -> Result:
    """Save the settings, keys and list of homes in one file, running or not."""
    return servers.backed_up(file, "homes", *backups.back_up(config, file))


def restore(file: Path, config: CollectorConfig = COLLECTOR_CONFIG) -> Result:
    """Put a backup back. Files that exist are kept, and nothing is replaced."""
    return servers.restored("collector", config, "homes", *backups.restore(file, config))
