"""Write a controller's settings and keys, a certificate authority and a Mosquitto set-up."""

import shlex
from typing import Annotated

import typer

from gridflock_controller.settings import checked_timezone
from gridflock_controller.site.installation import BROKER, OFFLINE, init_controller
from gridflock_controller.site.keys import Keys
from gridflock_runtime.names import checked_name
from gridflock_tools.operating import CONFIG, ConfigOption, checked_host
from gridflock_tools.output import JsonFlag, print_result


def command(
    config: ConfigOption = CONFIG,
    zone: Annotated[str, typer.Option(help="The first zone's name.")] = "main",
    timezone: Annotated[str, typer.Option(help='Its time zone, like "Europe/Berlin".')] = "UTC",
    host: Annotated[
        str, typer.Option(help="The broker's name in DNS. With localhost it stays on loopback.")
    ] = "localhost",
    port: Annotated[
        int | None, typer.Option(min=1, max=65000, help="The broker's: 8883, or 1883 if plain.")
    ] = None,
    api_port: Annotated[int, typer.Option(min=1, max=65535)] = 8700,
    plain: Annotated[
        bool, typer.Option("--plain", help="For a trial: use a broker of yours, without TLS.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    port = port or (1883 if plain else 8883)
    zone, timezone, host = checked_name(zone), checked_timezone(timezone), checked_host(host)
    init_controller(config, zone, timezone, host, port, api_port, secure=not plain)
    public_key = Keys(config.parent / "keys").public_key
    mosquitto = None if plain else str(config.parent / BROKER / "mosquitto.conf")
    ours = shlex.quote(str(config))
    steps = [
        f"gridflock collector init --name NEIGHBOURHOOD --controller {ours}",
        *([f"mosquitto -c {shlex.quote(mosquitto)}"] if mosquitto else []),
        f"gridflock controller run --config {ours}",
    ]
    lines = [
        f"Wrote {config}. Homes will trust the key {public_key}",
        f"No daemon needs {config.parent / OFFLINE}/. Once collectors are set up, move it off "
        "this machine and keep it safe.",
        "Next:",
        *(f"  {step}" for step in steps),
    ]
    fields = {"config": str(config), "public_key": public_key, "mosquitto_config": mosquitto}
    print_result(fields, lines, as_json)
