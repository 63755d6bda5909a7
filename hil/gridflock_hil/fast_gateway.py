"""Runs the real gateway on a bench's clock: CONFIG SPEED EPOCH ORIGIN."""

import sys
from pathlib import Path

from gridflock_gateway.__main__ import run_gateway
from gridflock_runtime.clock import ScaledClock

if __name__ == "__main__":
    sys.exit(run_gateway(Path(sys.argv[1]), ScaledClock(*map(float, sys.argv[2:5]))))
