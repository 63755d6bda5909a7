"""Make a daemon a hardened systemd service, and start it."""

import os
import socket
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from gridflock_runtime.settings import load_settings
from gridflock_tools.commands import _servers as servers
from gridflock_tools.commands._flags import StickOption, TimezoneOption, WifiOption
from gridflock_tools.commands._servers import CollectorConfig, ControllerConfig
from gridflock_tools.deployment import systemd, units
from gridflock_tools.deployment.systemd import THIS_MACHINE
from gridflock_tools.output import Result

RootOption = Annotated[Path, "DIR", "Install into an image mounted here, and start nothing."]


# A machine has the packages of its own daemon only, so each command imports what it needs.
def gateway(
    stick: StickOption = None,
    timezone: TimezoneOption = None,
    wifi: WifiOption = True,
    host: Annotated[str, "127.0.0.1 keeps the page on this machine."] = "0.0.0.0",
    root: RootOption = THIS_MACHINE,
) -> Result:
    """Install the gateway, with a user of its own. Its settings and data are kept if they exist."""
    from gridflock_gateway.settings import GatewaySettings
    from gridflock_tools.deployment.gateway_settings import write_settings

    systemd.check_machine(root)
    config = systemd.under(root, units.GATEWAY_CONFIG)
    config.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not config.exists():
        write_settings(config, stick, timezone, host, wifi)
    settings = load_settings(config, GatewaySettings)
    files = systemd.write_files(root, units.gateway_files())
    owner = systemd.make_user(root, units.GATEWAY_USER)
    for path in (config.parent, config):
        os.chown(path, *owner, follow_symlinks=False)
    systemd.enable(root, units.GATEWAY_UNIT)
    port = settings.zigbee and settings.zigbee.port
    no_stick = "It has no Zigbee stick. Add one under [zigbee]."
    lines = [
        f"Installed {units.GATEWAY_UNIT}. Its settings are {units.GATEWAY_CONFIG}.",
        f"Its Zigbee stick is {port}." if port else no_stick,
        f"Its page is http://{socket.gethostname()}.local:{settings.web.port}/",
        "Next: gridflock doctor, and gridflock home status for the page's set-up code.",
    ]
    return Result({"unit": units.GATEWAY_UNIT, "stick": port, "files": files}, lines)


def controller(
    config: ControllerConfig = servers.CONTROLLER_CONFIG, root: RootOption = THIS_MACHINE
) -> Result:
    """Install a controller. It runs as the owner of its settings file."""
    from sqlalchemy import make_url

    from gridflock_controller.settings import load_controller_settings

    url = make_url(load_controller_settings(config).database)
    in_a_file = url.get_backend_name() == "sqlite" and url.database
    folders = [Path(in_a_file).parent] if in_a_file else []
    return _installed("controller", "", config, folders, root)


def collector(
    config: CollectorConfig = servers.COLLECTOR_CONFIG, root: RootOption = THIS_MACHINE
) -> Result:
    """Install a collector. It runs as the owner of its settings file."""
    from gridflock_collector.settings import load_collector_settings

    settings = load_collector_settings(config)
    homes = settings.enrolment
    folders = [homes.folder, homes.revoked_file.parent] if homes else []
    return _installed("collector", f"-{settings.name}", config, folders, root)


def _installed(role: str, suffix: str, config: Path, folders: Sequence[Path], root: Path) -> Result:
    unit = f"gridflock-{role}{suffix}.service"
    files = systemd.install_server(role, unit, config, folders, root)
    line = f"Installed {unit}. Its log: journalctl --namespace gridflock -u {unit}"
    return Result({"unit": unit, "files": files}, [line])
