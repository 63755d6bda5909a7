"""How thermostatic loads are counted: as stores of heat, whose sizes and contents add up.

Every home of a kind adds to the same few keys, so a handful of homes already make a crowd.
"""

from collections.abc import Mapping
from typing import NamedTuple

from gridflock_protocol.messages import Tally
from gridflock_protocol.planning.cohorts import SLOT_S

#: "fixed" is for those with too little to store, or no power to spare. They are only bought for.
HEAT_KINDS = ("tank", "room", "fixed")


class Heat(NamedTuple):
    """One load, or the sum of many."""

    #: What keeps its store level: over the last day, and in the last whole slot.
    usual_w: float = 0.0
    need_w: float = 0.0
    rated_w: float = 0.0
    #: Its mean power in the next slot, if it is told to rest and if it is told to heat.
    least_w: float = 0.0
    most_w: float = 0.0
    #: As the next slot begins, and at most.
    stored_wh: float = 0.0
    storage_wh: float = 0.0
    #: How much more it loses full than empty.
    leak_w: float = 0.0

    @classmethod
    def of(cls, counts: Mapping[str, float], kind: str) -> "Heat":
        """No sum is negative but for a collector's noise, and a need that was misjudged."""
        values = {name: max(counts.get(f"{kind}.{name}", 0.0), 0.0) for name in cls._fields}
        return cls(**values | {"need_w": counts.get(f"{kind}.need_w", values["usual_w"])})

    def counts(self, kind: str) -> dict[str, int]:
        return {f"{kind}.{name}": round(value) for name, value in self._asdict().items() if value}


def usual_w(counts: Mapping[str, float]) -> float:
    return sum(Heat.of(counts, kind).usual_w for kind in HEAT_KINDS)


HEAT = Tally(
    "heat",
    period_s=60,
    key_pattern=rf"({'|'.join(HEAT_KINDS)})\.({'|'.join(Heat._fields)})",
    max_per_home=200_000,
    level_lasts_s=SLOT_S,
    allows_negative=True,
)
