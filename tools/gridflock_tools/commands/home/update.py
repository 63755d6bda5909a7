"""Send a signed firmware release to plugs, and follow it until they have taken or refused it."""

import base64
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from gridflock_plug.update.wire import LARGEST_RELEASE
from gridflock_protocol.release import Release
from gridflock_runtime.errors import InputError
from gridflock_tools.household import CONFIG, ConfigOption, connect, plug_id, printable
from gridflock_tools.output import JsonFlag, print_result, progress


def _read(path: Path) -> Release:
    try:
        with path.open("rb") as file:
            return Release.parse(file.read(LARGEST_RELEASE + 1))
    except OSError as error:
        raise InputError(f"{error.strerror}.", file=path) from None
    except InputError as error:
        raise InputError(str(error), file=path) from None


def _newest_by_board(path: Path) -> dict[str, Release]:
    releases = [_read(each) for each in (path.glob("*.gfu") if path.is_dir() else [path])]
    if not releases:
        raise InputError("holds no release. Make some with `gridflock firmware pack`.", file=path)
    releases.sort(key=lambda release: [part.zfill(6) for part in release.version.split(".")])
    return {release.board: release for release in releases}


def command(
    release: Annotated[Path, typer.Argument(help="A release file, or a folder of them.")],
    plugs: Annotated[
        list[str] | None, typer.Argument(help="Names or ids. By default, each plug that it fits.")
    ] = None,
    wait: Annotated[bool, typer.Option(help="The gateway carries on either way.")] = True,
    config: ConfigOption = CONFIG,
    as_json: JsonFlag = False,
) -> None:
    releases, gateway = _newest_by_board(release), connect(config)
    known = {plug["id"]: plug for plug in gateway.call("GET", "status")["plugs"]}
    chosen = [plug_id(list(known.values()), name) for name in plugs or []]
    for plug in map(known.__getitem__, chosen):
        if plug["model"] not in releases:
            board = plug["model"] or "not known until it connects"
            raise InputError(f"no release fits {printable(plug['name'])}: its board is {board}.")
    chosen = chosen or [each for each, plug in known.items() if plug["model"] in releases]
    if not chosen:
        raise InputError(f"no connected plug has the board {' or '.join(releases)}.")
    for board, fitting in releases.items():
        if ids := [each for each in chosen if known[each]["model"] == board]:
            body = {"release": base64.b64encode(fitting.content).decode(), "plugs": ids}
            gateway.call("POST", "updates", body=body)

    with progress("Updating") as show:
        while True:
            rows = [row for row in gateway.call("GET", "updates")["updates"] if row["id"] in chosen]
            if not rows:
                raise InputError("the gateway has restarted. Run this again, and it resumes.")
            show(sum(row["sent_bytes"] / row["size_bytes"] for row in rows) / len(rows))
            if not wait or all(row["stage"] in ("done", "failed") for row in rows):
                break
            time.sleep(0.5)
    print_result({"updates": rows}, [_line(known[row["id"]], row) for row in rows], as_json)
    if any(row["stage"] == "failed" for row in rows):
        raise typer.Exit(1)


def _line(plug: dict[str, Any], row: dict[str, Any]) -> str:
    outcome = f"runs {row['version']}" if row["stage"] == "done" else row["problem"] or row["stage"]
    return printable(f"{plug['name']}: {outcome}")
