"""Install the gateway, with a user of its own. Its settings and data are kept if they exist."""

import os
import socket
from typing import Annotated

import typer

from gridflock_gateway.settings import GatewaySettings
from gridflock_runtime.settings import load_settings
from gridflock_tools.commands._gateway import StickOption, TimezoneOption
from gridflock_tools.deployment import systemd, units
from gridflock_tools.deployment.gateway_settings import write_settings
from gridflock_tools.output import JsonFlag, print_result


def command(
    stick: StickOption = None,
    timezone: TimezoneOption = None,
    wifi: Annotated[bool, typer.Option(help="Serve Wi-Fi plugs too.")] = True,
    host: Annotated[
        str, typer.Option(help="127.0.0.1 keeps the page on this machine.")
    ] = "0.0.0.0",
    root: systemd.RootOption = systemd.THIS_MACHINE,
    as_json: JsonFlag = False,
) -> None:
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
    lines = [
        f"Installed {units.GATEWAY_UNIT}. Its settings are {units.GATEWAY_CONFIG}.",
        f"Its Zigbee stick is {port}."
        if port
        else "It has no Zigbee stick. Add one under [zigbee].",
        f"Its page is http://{socket.gethostname()}.local:{settings.web.port}/",
        "Next: gridflock doctor, and gridflock home status for the page's set-up code.",
    ]
    print_result({"unit": units.GATEWAY_UNIT, "stick": port, "files": files}, lines, as_json)
