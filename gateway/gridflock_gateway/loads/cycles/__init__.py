"""Finds a washer's, dishwasher's or dryer's cycles in a stream of power readings."""

from gridflock_gateway.loads.cycles.detector import CycleDetector, find_cycles
from gridflock_gateway.loads.cycles.programme import Cycle
from gridflock_gateway.loads.cycles.spikes import without_spikes

__all__ = ["Cycle", "CycleDetector", "find_cycles", "without_spikes"]
