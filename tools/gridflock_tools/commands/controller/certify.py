"""Make a new key and certificate for the broker, the API, a controller, a collector or a feed."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from gridflock_controller.site import installation, mosquitto
from gridflock_runtime.certificates import Authority
from gridflock_runtime.errors import InputError
from gridflock_tools.operating import CONFIG, ConfigOption, OfflineOption, checked_host
from gridflock_tools.output import JsonFlag, print_result


def command(
    holder: Literal["broker", "api", "controller", "collector", "feed"],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Gets HOLDER.key and HOLDER.crt, replacing any.")
    ],
    host: Annotated[
        list[str] | None, typer.Option(help="For the broker and the API: a name in DNS.")
    ] = None,
    name: Annotated[str | None, typer.Option(help="For a collector: its name.")] = None,
    config: ConfigOption = CONFIG,
    offline: OfflineOption = None,
    as_json: JsonFlag = False,
) -> None:
    hosts: list[str] = []
    user: str = holder
    if holder in ("broker", "api"):
        if not host:
            raise InputError(f"the {holder}'s certificate needs --host, the name that clients use.")
        hosts = [*map(checked_host, host), *installation.LOOPBACK_HOSTS]
    elif holder == "collector":
        if name is None:
            raise InputError("a collector's certificate needs --name.")
        user = mosquitto.collector_user(name)
    folder = offline or config.parent / installation.OFFLINE
    Authority.load(folder / installation.SERVER_AUTHORITY.name).write_identity(
        out / holder, user, hosts
    )
    files = {"cert_file": f"{out / holder}.crt", "key_file": f"{out / holder}.key"}
    print_result(files, [f"Wrote {' and '.join(files.values())}."], as_json)
