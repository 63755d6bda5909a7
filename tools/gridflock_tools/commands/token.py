"""Who may use the controller's API, and what they have done."""

from datetime import UTC, datetime
from typing import Annotated, Literal

import typer

from gridflock_runtime.names import checked_name
from gridflock_tools.commands._controller import Controller
from gridflock_tools.output import Result


def add(
    controller: Controller,
    name: Annotated[str, typer.Argument(help="What the audit log will call its holder.")],
    role: Annotated[Literal["viewer", "operator"], "A viewer can change nothing."] = "viewer",
) -> Result:
    """Make a token for a person or a program. It is shown this once."""
    made = controller.api.post("/tokens", {"name": name, "role": role})
    return Result(made, [made["token"]])


def list_(controller: Controller) -> Result:
    """List the holders of tokens, and their roles."""
    holders = controller.api.get("/tokens")
    return Result({"tokens": holders}, (f"{h['role']:9} {h['name']}" for h in holders))


def revoke(controller: Controller, name: str) -> Result:
    """Revoke a token, at once and on every controller."""
    controller.api.delete(f"/tokens/{checked_name(name)}")
    return Result({"revoked": name}, [f"The token of {name} is revoked."])


def audit(
    controller: Controller,
    limit: Annotated[int, typer.Option(min=1, max=1000)] = 50,
    before: Annotated[int | None, "Only entries before this number."] = None,
) -> Result:
    """Show the newest attempts to change something, and who made them."""
    entries = controller.api.get("/audit", limit=limit, before=before)
    lines = [
        f"{entry['id']:6}  {datetime.fromtimestamp(entry['time'], UTC):%Y-%m-%d %H:%M:%S} UTC  "
        f"{entry['who']}  {entry['status']}  {entry['request']}  {entry['body'][:200]!r}"
        for entry in entries
    ]
    return Result({"entries": entries}, lines or ["Nothing has been changed."])
