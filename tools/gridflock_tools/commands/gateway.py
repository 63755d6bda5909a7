"""Set up and run the gateway of one home."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from gridflock_gateway import enrolment, supervisor
from gridflock_gateway.links.zigbee.retail.quirks import Quirks
from gridflock_gateway.store import backup as backups
from gridflock_runtime.certificates import check_broker
from gridflock_runtime.errors import InputError
from gridflock_runtime.key_files import write_whole
from gridflock_tools.commands._flags import StickOption, TimezoneOption, WifiOption
from gridflock_tools.commands._gateway import Gateway
from gridflock_tools.deployment.gateway_settings import write_settings
from gridflock_tools.output import Result, setting_lines


def init(
    gateway: Gateway,
    stick: StickOption = None,
    timezone: TimezoneOption = None,
    host: Annotated[str, "0.0.0.0 opens the gateway to the home's network."] = "127.0.0.1",
    wifi: WifiOption = False,
) -> Result:
    """Write a settings file for a gateway."""
    config = gateway.config
    if config.exists():
        raise InputError("exists already. Edit it, or give another --config.", file=config)
    stick = write_settings(config, stick, timezone, host, wifi)
    lines = [f"Wrote {config}. Start the gateway with: gridflock gateway run --config {config}"]
    if not stick:
        lines.append("No single Zigbee stick was found. Name its port under [zigbee].")
    return Result({"config": str(config), "stick": stick}, lines)


def check(gateway: Gateway) -> Result:
    """Check a gateway's settings and certificates, and print those in force."""
    settings = gateway.settings()
    values = settings.model_dump(mode="json", exclude_none=True)
    lines = [f"{gateway.config} is in order.", *setting_lines(values)]
    warnings = []
    if settings.mqtt and settings.mqtt.ca_file:
        warnings += check_broker(settings.mqtt)
    if (operator := settings.operator) and operator.broker.ca_file:
        warnings += check_broker(operator.broker, renews=operator.renewal is not None)
    if stick := settings.zigbee:
        if not stick.fixed_baudrate:
            lines.append("zigbee.baudrate is not set: if the stick is silent, its rate is found.")
        if not stick.flow_control:
            lines.append("zigbee.flow_control is not set, so it is found.")
        if not stick.channel:
            lines.append("zigbee.channel is not set, so a new network takes a quiet one.")
        if problem := Quirks(settings.data).problem:
            warnings.append(problem)
    lines += [f"Warning: {warning}" for warning in warnings]
    return Result({"settings": values, "warnings": warnings}, lines)


def run(gateway: Gateway) -> None:
    """Run the gateway, and start it again if it crashes or hangs."""
    gateway.settings()
    daemon = [sys.executable, "-P", "-m", "gridflock_gateway", str(gateway.config)]
    # In place of this process, whose imports would hold memory for as long as the gateway runs.
    os.execv(sys.executable, [sys.executable, "-I", "-S", supervisor.__file__, *daemon])


def enrol(
    gateway: Gateway,
    code: Annotated[list[str], typer.Argument(metavar="CODE", help="It starts with GF1.")],
) -> Result:
    """Join an operator's programme with the one-time code that it gave you."""
    joined = enrolment.enrol(gateway.config, "".join(code))
    lines = [
        f"Enrolled as {joined.home} with the collector {joined.collector}, in zone {joined.zone}.",
        "If the gateway is running, restart it.",
    ]
    return Result(joined.model_dump(include={"home", "collector", "zone"}), lines)


def backup(
    gateway: Gateway,
    file: Annotated[Path, typer.Argument(help="Where to save it.")] = Path("gridflock-backup.zip"),
) -> Result:
    """Save the settings, the database, the keys and the Zigbee network. It may be running."""
    write_whole(file, backups.back_up(gateway.config))
    line = f"Saved {file}. It holds the home's keys, so keep it to yourself."
    return Result({"file": str(file)}, [line])


def restore(gateway: Gateway, file: Path) -> Result:
    """Put a backup in place of the gateway's data. Stop the gateway first."""
    aside = backups.restore(file, gateway.config)
    lines = ["Restored. Start the gateway; its stick is given the backup's Zigbee network."]
    if aside:
        lines.append(f"What it replaced is kept in {aside}.")
    return Result({"replaced": aside and str(aside)}, lines)
