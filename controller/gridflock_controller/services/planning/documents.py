"""What the planning service stores, and what it has counted over the last days."""

from collections import defaultdict

from pydantic import BaseModel

from gridflock_controller.services.planning.policy.forecast import LEARNING_DAYS, dated
from gridflock_controller.services.planning.policy.terms import Counts
from gridflock_controller.store.state import State, StoredDict
from gridflock_protocol.messages import Total
from gridflock_protocol.planning.cohorts import SLOT_S, family_of_arrival
from gridflock_protocol.planning.metering import DAY_SLOTS

#: By then every home has said what its heaters needed in the slot before.
_NEED_KNOWN_AFTER_S = 240.0


class Tallied(BaseModel):
    counts: dict[str, int] = {}


class SlotCounts(BaseModel):
    #: Arrivals that were held back are shared among the slots in which they may have come.
    counts: dict[str, float] = {}
    homes: int = 0


class Progress(BaseModel):
    #: When arrivals were first counted.
    counting_since: float | None = None
    #: After a release, nothing is dispatched until the operator resumes.
    released: bool = False
    #: What the fleet was expected to draw in each of the last few slots, and its heaters' part.
    dispatched_kwh: dict[int, float] = {}
    heat_kwh: dict[int, float] = {}
    #: What the cycles that it has started will draw in the slots ahead.
    started_kwh: dict[int, float] = {}


class Counted:
    def __init__(self, state: State) -> None:
        self._arrivals = state.all("arrivals/", SlotCounts)
        self._heat = state.all("heat/", SlotCounts)
        self._last_came: dict[str, int] = {}

    def add_arrivals(self, total: Total) -> None:
        last = round(total.end / SLOT_S) - 1
        slots: dict[int, defaultdict[str, float]] = {}
        for slot, key, units in [(last, "", 0.0), *dated(total, self._last_came)]:
            if slot not in slots:
                before = self._arrivals.get(str(slot), SlotCounts())
                slots[slot] = defaultdict(float, before.counts)
            if units:
                slots[slot][key] = round(slots[slot][key] + units, 3)
        for slot, counts in slots.items():
            self._arrivals[str(slot)] = SlotCounts(counts=dict(counts))
        self._last_came |= dict.fromkeys(map(family_of_arrival, total.counts), last)
        _forget(self._arrivals, last)

    def add_heat(self, level: Total) -> None:
        slot = int(level.end // SLOT_S) - 1
        known = self._heat.get(str(slot))
        if level.end % SLOT_S >= _NEED_KNOWN_AFTER_S and (not known or level.homes > known.homes):
            self._heat[str(slot)] = SlotCounts(counts=dict(level.counts), homes=level.homes)
            _forget(self._heat, slot)

    def arrivals(self) -> dict[int, Counts]:
        return {int(slot): kept.counts for slot, kept in self._arrivals.items()}

    def heat(self) -> dict[int, Counts]:
        return {int(slot): kept.counts for slot, kept in self._heat.items()}

    def whole_slots(self, since: float | None, slot: int) -> range:
        """Those before `slot` whose arrivals are in, and have not been forgotten."""
        if since is None or not self._arrivals:
            return range(0)
        oldest = min(map(int, self._arrivals))
        first = max(int(since // SLOT_S) - 1, oldest, slot - 1 - LEARNING_DAYS * DAY_SLOTS)
        return range(first, slot - 1)


def _forget(kept: StoredDict[SlotCounts], slot: int) -> None:
    for old in [name for name in kept if int(name) < slot - LEARNING_DAYS * DAY_SLOTS]:
        del kept[old]
