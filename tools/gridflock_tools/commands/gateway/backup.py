"""Save the settings, the database, the keys and the Zigbee network. The gateway may be running."""

from pathlib import Path
from typing import Annotated

import typer

from gridflock_gateway.store.backup import back_up
from gridflock_runtime.key_files import write_whole
from gridflock_tools.household import CONFIG, ConfigOption
from gridflock_tools.output import JsonFlag, print_result


def command(
    file: Annotated[Path, typer.Argument(help="Where to save it.")] = Path("gridflock-backup.zip"),
    config: ConfigOption = CONFIG,
    as_json: JsonFlag = False,
) -> None:
    write_whole(file, back_up(config))
    line = f"Saved {file}. It holds the home's keys, so keep it to yourself."
    print_result({"file": str(file)}, [line], as_json)
