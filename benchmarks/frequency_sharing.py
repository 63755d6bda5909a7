"""What other homes gain as neighbours, over the range of relay delays and inertias."""

from dataclasses import replace
from itertools import product
from statistics import fmean
from typing import Any

from benchmarks.assumptions.frequency import INERTIA_ERRORS, RELAY_DELAYS_S
from gridflock_tools.simulators.contingency.relays import RelayCase, run_relays

SEEDS = range(2)
#: The most that a plug's learnt offset was out on a real day.
METER_OFFSETS_HZ = (0, 0.011)
NEIGHBOURS = {
    "none": RelayCase(neighbours=0, share_dual=False, message_loss=0.05),
    "plugs": RelayCase(share_dual=False, message_loss=0.05),
    "homes": RelayCase(share_dual=True, message_loss=0.05),
}


def measure() -> dict[str, Any]:
    """Each figure's mean over the range."""
    found = {}
    for offset_hz, (name, case) in product(METER_OFFSETS_HZ, NEIGHBOURS.items()):
        case = replace(case, meter_offset_hz=offset_hz)
        worlds = product(RELAY_DELAYS_S, INERTIA_ERRORS, SEEDS)
        runs = [
            run_relays(replace(case, relay_delay_s=s, inertia_error=error, seed=seed)).figures()
            for seed, (s, error, _) in enumerate(worlds)
        ]
        means = {figure: round(fmean(run[figure] for run in runs), 4) for figure in runs[0]}
        found[f"{name}, meters within {1000 * offset_hz:g} mHz"] = means
    return found
