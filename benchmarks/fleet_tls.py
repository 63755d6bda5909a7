"""The fleet benchmark, on the broker that `controller init` sets up: TLS and access rules."""

from pathlib import Path
from typing import Any

from benchmarks import fleet


async def measure(folder: Path) -> dict[str, Any]:
    return await fleet.measure(folder, secure=True)
