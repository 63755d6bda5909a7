"""All that the controller knows of a fleet: sums over many homes, of a fixed size."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridflock_protocol.regulation.messages import DEADLINE_CLUSTERS, cluster_key
from gridflock_runtime.arrays import Floats


@dataclass(frozen=True)
class FleetTotal:
    loads: int
    rated_w: float
    power_w: float
    baseline_w: float
    #: From -1, where every load is at the bound of too little energy, to +1.
    charge: float
    #: The energy between the middle of the bounds and either of them.
    storage_wh: float
    #: How many pumps started in their last step, and how many stopped.
    started: int = 0
    stopped: int = 0

    @property
    def departure_w(self) -> float:
        return self.power_w - self.baseline_w


@dataclass(frozen=True)
class Totals:
    #: When they were measured.
    at: float
    pumps: FleetTotal | None = None
    heaters: FleetTotal | None = None
    #: Watts of thermostatic loads that may switch: a row for off and one for on, by deadline.
    clusters_w: Floats | None = None

    @property
    def fleets(self) -> list[FleetTotal]:
        return [fleet for fleet in (self.pumps, self.heaters) if fleet]

    @property
    def departure_w(self) -> float:
        return sum(fleet.departure_w for fleet in self.fleets)

    @property
    def charge(self) -> float:
        stored_wh = sum(fleet.charge * fleet.storage_wh for fleet in self.fleets)
        return stored_wh / max(sum(fleet.storage_wh for fleet in self.fleets), 1)


def _fleet(counts: Mapping[str, int], kind: str) -> FleetTotal | None:
    def level(name: str) -> int:
        return max(counts.get(f"{kind}.{name}", 0), 0)

    if not level("loads") or not level("rated_w"):
        return None
    charge = counts.get(f"{kind}.stored_wh", 0) / max(level("storage_wh"), 1)
    return FleetTotal(
        level("loads"),
        level("rated_w"),
        level("power_w"),
        level("baseline_w"),
        min(max(charge, -1.0), 1.0),
        level("storage_wh"),
        level("started"),
        level("stopped"),
    )


def totals_from_counts(at: float, counts: Mapping[str, int]) -> Totals:
    clusters_w = [
        [max(counts.get(cluster_key(on, cluster), 0), 0) for cluster in range(DEADLINE_CLUSTERS)]
        for on in (False, True)
    ]
    pumps, heaters = _fleet(counts, "pumps"), _fleet(counts, "heaters")
    return Totals(at, pumps, heaters, np.array(clusters_w, dtype=np.float64))
