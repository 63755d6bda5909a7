"""Save the settings, keys and list of homes in one file, running or not."""

from pathlib import Path

from gridflock_collector.backup import back_up
from gridflock_tools.operating import COLLECTOR_CONFIG, CollectorConfigOption
from gridflock_tools.output import JsonFlag, print_result


def command(
    file: Path, config: CollectorConfigOption = COLLECTOR_CONFIG, as_json: JsonFlag = False
) -> None:
    homes, left_out = back_up(config, file)
    lines = [f"Wrote {file}, with {homes} enrolled homes. It holds private keys: keep it secret."]
    lines += [f"Not in it, as it lies outside the settings' folder: {path}" for path in left_out]
    fields = {"file": str(file), "homes": homes, "left_out": list(map(str, left_out))}
    print_result(fields, lines, as_json)
