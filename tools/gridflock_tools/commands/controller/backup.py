"""Save the settings, keys, broker set-up and database in one file, running or not."""

from pathlib import Path

from gridflock_controller.site.backup import back_up
from gridflock_tools.operating import CONFIG, ConfigOption
from gridflock_tools.output import JsonFlag, print_result


def command(file: Path, config: ConfigOption = CONFIG, as_json: JsonFlag = False) -> None:
    rows, left_out = back_up(config, file)
    lines = [f"Wrote {file}, with {rows} rows. It holds private keys: keep it secret."]
    lines += [f"Not in it, as it lies outside the settings' folder: {path}" for path in left_out]
    fields = {"file": str(file), "rows": rows, "left_out": list(map(str, left_out))}
    print_result(fields, lines, as_json)
