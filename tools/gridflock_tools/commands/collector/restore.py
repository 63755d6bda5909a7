"""Put a backup back. Files that exist are kept, and nothing is replaced."""

from pathlib import Path

from gridflock_collector.backup import restore
from gridflock_tools.operating import COLLECTOR_CONFIG, CollectorConfigOption
from gridflock_tools.output import JsonFlag, print_result


def command(
    file: Path, config: CollectorConfigOption = COLLECTOR_CONFIG, as_json: JsonFlag = False
) -> None:
    homes, written = restore(file, config)
    lines = [
        f"Restored {homes} enrolled homes and {len(written)} files.",
        f"Next: gridflock collector check --config {config}",
    ]
    print_result({"homes": homes, "written": list(map(str, written))}, lines, as_json)
