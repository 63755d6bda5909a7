"""All that the controller knows of a fleet: sums over many homes, of a fixed size."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from gridflock_protocol.regulation.chain import STEPS_PER_DAY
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
    #: How far `power_w` may be wrong, because too few loads draw for a collector to say.
    doubt_w: float = 0.0

    @property
    def departure_w(self) -> float:
        return self.power_w - self.baseline_w

    @property
    def load_w(self) -> float:
        return self.rated_w / self.loads

    @property
    def usual_switching_w_per_s(self) -> float:
        """What thermostats switch, on and off, as they cross their bands at the baseline's duty."""
        spare_w = max(self.rated_w - self.baseline_w, 0.0)
        return self.baseline_w * spare_w / (3600 * self.storage_wh) if self.storage_wh else 0.0

    def with_hidden_power(self, min_homes: int) -> "FleetTotal":
        """Fewer than `min_homes` draw, so its power is put in the middle of what they could."""
        doubt_w = min(min_homes - 1, self.loads) * self.load_w / 2
        return replace(self, power_w=doubt_w, doubt_w=doubt_w)

    def hidden_switches(self, min_homes: int) -> int:
        """The likely number of pumps that started, or stopped, if it is under `min_homes`."""
        return min(round(self.loads / STEPS_PER_DAY), (min_homes - 1) // 2)


@dataclass(frozen=True)
class Totals:
    #: When they were measured.
    at: float
    pumps: FleetTotal | None = None
    heaters: FleetTotal | None = None
    #: Watts of thermostatic loads that may switch: a row for off and one for on, by deadline.
    clusters_w: Floats | None = None
    #: Clusters with fewer homes than this have been merged.
    min_homes: int = 1

    @classmethod
    def of_counts(cls, at: float, counts: Mapping[str, int], min_homes: int = 1) -> "Totals":
        keys = [[cluster_key(on, n) for n in range(DEADLINE_CLUSTERS)] for on in (False, True)]
        clusters_w = np.array([[max(counts.get(key, 0), 0) for key in row] for row in keys], float)
        return cls(at, _fleet(counts, "pumps"), _fleet(counts, "heaters"), clusters_w, min_homes)

    @property
    def by_kind(self) -> dict[str, FleetTotal]:
        kinds = {"pumps": self.pumps, "heaters": self.heaters}
        return {kind: fleet for kind, fleet in kinds.items() if fleet}

    @property
    def fleets(self) -> list[FleetTotal]:
        return [fleet for fleet in (self.pumps, self.heaters) if fleet]

    @property
    def departure_w(self) -> float:
        return sum(fleet.departure_w for fleet in self.fleets)

    @property
    def doubt_w(self) -> float:
        return sum(fleet.doubt_w for fleet in self.fleets)

    @property
    def charge(self) -> float:
        stored_wh = sum(fleet.charge * fleet.storage_wh for fleet in self.fleets)
        return stored_wh / max(sum(fleet.storage_wh for fleet in self.fleets), 1)


def hidden_counts(counts: Mapping[str, int], min_homes: int) -> dict[str, int]:
    """What to add to one collector's total, for the keys that had too few homes to go up."""
    hidden: dict[str, int] = {}
    for kind in ("pumps", "heaters"):
        if min_homes == 1 or (fleet := _fleet(counts, kind)) is None:
            continue
        if f"{kind}.power_w" not in counts:
            doubt_w = round(fleet.with_hidden_power(min_homes).doubt_w)
            hidden |= {f"{kind}.power_w": doubt_w, f"{kind}.doubt_w": doubt_w}
        if kind == "pumps":
            missing = {"pumps.started", "pumps.stopped"} - counts.keys()
            hidden |= dict.fromkeys(missing, fleet.hidden_switches(min_homes))
    return hidden


def _fleet(counts: Mapping[str, int], kind: str) -> FleetTotal | None:
    levels = {f.name: max(counts.get(f"{kind}.{f.name}", 0), 0) for f in fields(FleetTotal)}
    if not levels["loads"] or not levels["rated_w"]:
        return None
    charge = counts.get(f"{kind}.stored_wh", 0) / max(levels["storage_wh"], 1)
    return replace(FleetTotal(**levels), charge=min(max(charge, -1.0), 1.0))
