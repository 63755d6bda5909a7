"""The long form of the fault test: 240 faults in about ten minutes. `broken` must be empty."""

import logging
from pathlib import Path
from typing import Any

from gridflock_hil.faults.run import FaultPlan, FaultRun

PLAN = FaultPlan(seed=9, faults=240, homes=8, speed=80, between_s=2, longest_s=24)


async def measure(folder: Path) -> dict[str, Any]:
    # The gateways run in this process, and have much to complain of.
    logging.disable(logging.CRITICAL)
    return await FaultRun(folder, PLAN).run()
