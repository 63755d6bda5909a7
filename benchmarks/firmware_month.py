"""Thirty days of the firmware on each link, in twelve minutes: a bit of everything daily."""

from pathlib import Path
from typing import Any

from benchmarks.firmware import live_on_both_links


async def measure(folder: Path) -> dict[str, Any]:
    return await live_on_both_links(folder, rounds=30, round_s=86400, speed=3600)
