"""What the household's commands share: finding the gateway, its plugs, and NAME=VALUE settings."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from gridflock_gateway.settings import GatewaySettings
from gridflock_gateway.web.client import GatewayClient
from gridflock_runtime.errors import InputError
from gridflock_runtime.settings import load_settings
from gridflock_tools.output import print_result

CONFIG = Path("gateway.toml")
ConfigOption = Annotated[
    Path,
    typer.Option(
        "--config",
        metavar="FILE",
        envvar="GRIDFLOCK_GATEWAY_CONFIG",
        help="The gateway's settings.",
    ),
]
ChangesArgument = Annotated[list[str] | None, typer.Argument(metavar="[NAME=VALUE]...")]
PlugsArgument = Annotated[list[str] | None, typer.Argument(help="Names or ids.")]
EveryFlag = Annotated[bool, typer.Option("--all", help="Every plug.")]


def connect(config: Path) -> GatewayClient:
    return GatewayClient.for_settings(load_settings(config, GatewaySettings))


def plug_id(plugs: Sequence[dict[str, Any]], name_or_id: str) -> str:
    wanted = name_or_id.casefold()
    found = [p["id"] for p in plugs if wanted == p["id"].casefold()]
    found = found or [p["id"] for p in plugs if wanted == p["name"].casefold()]
    if len(found) != 1:
        cause = "several plugs are" if found else "no plug is"
        raise InputError(f"{cause} called {name_or_id!r}. `gridflock home status` lists their ids.")
    return str(found[0])


def command_plugs(
    config: Path,
    route: str,
    wish: dict[str, Any],
    plugs: Sequence[str] | None,
    every: bool,
    as_json: bool,
) -> None:
    """Prints a result for each plug, and exits with 1 if any failed."""
    if every == bool(plugs):
        raise InputError("name the plugs, or give --all.")
    api = connect(config)
    known = api.call("GET", "status")["plugs"]
    chosen = [plug_id(known, plug) for plug in plugs] if plugs else None
    answer = api.call("POST", route, body={"plugs": chosen, **wish})
    names = {plug["id"]: plug["name"] for plug in known}
    lines = (f"{names.get(r['id'], r['id'])}: {r.get('error', 'done')}" for r in answer["results"])
    print_result(answer, map(printable, lines), as_json)
    if not all(result["ok"] for result in answer["results"]):
        raise typer.Exit(1)


def parse_changes(words: Sequence[str]) -> dict[str, Any]:
    """`a.b=1` is {"a": {"b": "1"}}. An empty value clears, and [...] or {...} is JSON."""
    changes: dict[str, Any] = {}
    for word in words:
        name, equals, text = word.partition("=")
        if not equals:
            raise InputError(f"{word!r} sets nothing. Write NAME=VALUE, such as role=deferrable.")
        value: Any = text if text or name == "name" else None
        if name != "name" and text[:1] in ("[", "{"):
            try:
                value = json.loads(text)
            except (ValueError, RecursionError):
                raise InputError(f'{name} is not valid JSON. Write a list like ["a"].') from None
        service, dot, inner = name.replace("-", "_").partition(".")
        if dot and isinstance(changes.setdefault(service, {}), dict):
            changes[service][inner] = value
        else:
            changes[service] = value
    return changes


def printable(text: object) -> str:
    """A name cannot move a terminal's cursor."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
