"""What the controller's and the collector's own commands share: their files, and their words."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from gridflock_protocol.enrolment import HOST_PATTERN
from gridflock_runtime.errors import InputError
from gridflock_tools.output import Result, setting_lines

CONTROLLER_CONFIG, COLLECTOR_CONFIG = Path("controller.toml"), Path("collector.toml")
#: Where `init` puts it, beside a server's settings.
BROKERS_CERTIFICATE = Path("broker/broker.crt")
ControllerConfig = Annotated[Path, "FILE", "$GRIDFLOCK_CONFIG", "The controller's settings."]
CollectorConfig = Annotated[Path, "FILE", "The collector's settings."]
OfflineOption = Annotated[Path | None, "DIR", "Where the folder offline/ has been moved to."]
ZoneOption = Annotated[str | None, "May be left out if there is only one."]


def checked_host(host: str) -> str:
    if not re.fullmatch(HOST_PATTERN, host):
        raise InputError(f'{host[:70]!r} is not a host. Write it like "broker.example.org".')
    return host


def checked(
    config: Path, values: dict[str, Any], facts: Mapping[str, object], warnings: Sequence[str]
) -> Result:
    lines = [f"{config} is in order.", *setting_lines(values)]
    lines += [f"{name}: {fact}" for name, fact in facts.items()]
    lines += [f"Warning: {warning}" for warning in warnings]
    return Result({"settings": values, **facts, "warnings": warnings}, lines)


def backed_up(file: Path, counted: str, count: int, left_out: Sequence[Path]) -> Result:
    """`counted` is what the daemon keeps, and the name of its field."""
    lines = [f"Wrote {file}, with {count} {counted}. It holds private keys: keep it secret."]
    lines += [f"Not in it, as it lies outside the settings' folder: {path}" for path in left_out]
    return Result({"file": str(file), counted: count, "left_out": list(map(str, left_out))}, lines)


def restored(daemon: str, config: Path, counted: str, count: int, files: Sequence[Path]) -> Result:
    lines = [
        f"Restored {count} {counted} and {len(files)} files.",
        f"Next: gridflock {daemon} check --config {config}",
    ]
    return Result({counted: count, "written": list(map(str, files))}, lines)
