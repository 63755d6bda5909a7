"""Put a backup back. Files that exist are kept, and nothing is replaced."""

from pathlib import Path

from gridflock_controller.site.backup import restore
from gridflock_tools.operating import CONFIG, ConfigOption
from gridflock_tools.output import JsonFlag, print_result


def command(file: Path, config: ConfigOption = CONFIG, as_json: JsonFlag = False) -> None:
    rows, written = restore(file, config)
    lines = [
        f"Restored {rows} rows and {len(written)} files.",
        f"Next: gridflock controller check --config {config}",
    ]
    print_result({"rows": rows, "written": list(map(str, written))}, lines, as_json)
