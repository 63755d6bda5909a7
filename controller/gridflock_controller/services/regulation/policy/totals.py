"""All that the controller knows of a fleet: sums over many homes, of a fixed size."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from gridflock_protocol.regulation.messages import DEADLINE_CLUSTERS, cluster_key
from gridflock_runtime.arrays import Floats


@dataclass(frozen=True)
class FleetTotal:
    """Its fields but `charge` are named as the tally's keys are."""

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

    @classmethod
    def of_counts(cls, at: float, counts: Mapping[str, int]) -> "Totals":
        keys = [[cluster_key(on, n) for n in range(DEADLINE_CLUSTERS)] for on in (False, True)]
        clusters_w = np.array([[max(counts.get(key, 0), 0) for key in row] for row in keys], float)
        return cls(at, _fleet(counts, "pumps"), _fleet(counts, "heaters"), clusters_w)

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
    levels = {f.name: max(counts.get(f"{kind}.{f.name}", 0), 0) for f in fields(FleetTotal)}
    if not levels["loads"] or not levels["rated_w"]:
        return None
    charge = counts.get(f"{kind}.stored_wh", 0) / max(levels["storage_wh"], 1)
    return replace(FleetTotal(**levels), charge=min(max(charge, -1.0), 1.0))
