"""Write a collector's settings and keys, and add its homes' listener to the broker."""

from pathlib import Path
from typing import Annotated

import typer

from gridflock_controller.settings import load_controller_settings
from gridflock_controller.site import installation
from gridflock_controller.site.keys import Keys
from gridflock_runtime.errors import InputError
from gridflock_runtime.mqtt import BrokerSettings
from gridflock_runtime.names import checked_name
from gridflock_tools import operating
from gridflock_tools.operating import (
    COLLECTOR_CONFIG,
    CollectorConfigOption,
    OfflineOption,
    ZoneOption,
)
from gridflock_tools.output import JsonFlag, print_result


def command(
    config: CollectorConfigOption = COLLECTOR_CONFIG,
    name: Annotated[str, typer.Option(help="The neighbourhood's.")] = "neighbourhood",
    zone: ZoneOption = None,
    controller: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="By default, controller.toml beside the new file."),
    ] = None,
    host: Annotated[
        str | None, typer.Option(help="Where gateways reach it to enrol. By default, the broker's.")
    ] = None,
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="Its port for that.")] = None,
    homes_port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="The broker's port for its homes.")
    ] = None,
    offline: OfflineOption = None,
    as_json: JsonFlag = False,
) -> None:
    checked_name(name)
    beside = config.with_name(operating.CONFIG.name)
    lines = [f"Wrote {config}. Start it with: gridflock collector run --config {config}"]
    if controller is None and not beside.exists():
        installation.init_plain_collector(
            config, name, checked_name(zone or "main"), BrokerSettings()
        )
        lines.append("It is for a broker on this machine without TLS: no --controller was given.")
        print_result({"config": str(config), "secure": False}, lines, as_json)
        return
    controller = controller or beside
    theirs = load_controller_settings(controller)
    if zone is None and len(theirs.zones) == 1:
        (zone,) = theirs.zones
    if zone is None or zone not in theirs.zones:
        raise InputError(f"give --zone: one of {', '.join(theirs.zones)}.", file=controller)
    secure = theirs.broker.ca_file is not None
    if secure:
        offline = offline or controller.parent / installation.OFFLINE
        operator = installation.Operator(
            controller.parent, offline, Keys(theirs.keys), theirs.broker
        )
        host = operating.checked_host(host or theirs.broker.host)
        installation.init_collector(config, name, zone, operator, host, port, homes_port)
        lines.append("If the broker is running, restart it: it has a new listener.")
        lines.append(f"For each home: gridflock collector invite --config {config}")
    else:
        installation.init_plain_collector(config, name, zone, theirs.broker)
    print_result({"config": str(config), "secure": secure}, lines, as_json)
