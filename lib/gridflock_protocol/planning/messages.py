"""The tallies of cohorts, and the blind broadcast that answers them."""

from typing import Annotated, ClassVar

from pydantic import Field

from gridflock_protocol.messages import Broadcast, CountKey, Message, Tally
from gridflock_protocol.planning import cohorts
from gridflock_protocol.planning.cohorts import SLOT_S, Battery, Charge, Cycle, key_of

#: Homes wait this long for a broadcast that is late.
GRACE_S = 200.0
_MOST_UNITS = 44_000 // cohorts.UNIT_W

#: Each appliance as it will be when the next slot begins.
FLEET = Tally("fleet", 60, cohorts.KEY_PATTERN, _MOST_UNITS, level_lasts_s=SLOT_S)
#: Each appliance once, as it is when it arrives.
ARRIVALS = Tally("arrivals", SLOT_S, cohorts.KEY_PATTERN, _MOST_UNITS)


class Cutoff(Message):
    """First come, first served (the paper's equations 41 and 42)."""

    #: Those that could first start before this slot start now.
    slot: int
    #: The chance for those that could first start in it.
    ratio: float = Field(ge=0, le=1)


class Dispatch(Broadcast):
    """What cohorts do in one slot. Each appliance makes its own draw, uniform on [0, 1)."""

    kind: ClassVar[str] = "dispatch"
    max_lease_s: ClassVar[float] = 1.5 * SLOT_S

    slot: int = Field(ge=0, le=10**9)
    #: The chance of running (equation 39); a battery's is negative for discharging.
    ratios: dict[CountKey, Annotated[float, Field(ge=-1, le=1)]] = Field(
        default={}, max_length=4096
    )
    cutoffs: dict[CountKey, Cutoff] = Field(default={}, max_length=1024)
    #: For each kind of thermostatic load: its chance of heating. If not, it rests.
    heat: dict[CountKey, Annotated[float, Field(ge=0, le=1)]] = Field(default={}, max_length=16)
    #: The share of those loads that is left to its thermostats, for what else has been promised.
    heat_reserved: float = Field(default=0.0, ge=0, le=1)
    #: That share allows for regulation. If not, all of them leave the plan while a signal comes.
    beside_regulation: bool = False
    #: The operator has let go: homes do as if nothing had come.
    released: bool = False

    def charges(self, cohort: Charge, draw: float) -> bool:
        """If not, it stays off for the slot, or for as much of it as its deadline allows."""
        return draw < self.ratios.get(key_of(cohort), 0.0)

    def starts(self, cohort: Cycle, draw: float) -> bool:
        """A cluster that the controller has not heard of is not held."""
        cutoff = self.cutoffs.get(key_of(cohort.cluster))
        if cutoff is None or cohort.waited >= cohort.slack:
            return True
        first = self.slot - cohort.waited
        return first < cutoff.slot or (first == cutoff.slot and draw < cutoff.ratio)

    def direction(self, cohort: Battery, draw: float) -> int | None:
        """1 to charge, -1 to discharge and 0 to rest. None if the battery was not counted."""
        ratio = self.ratios.get(key_of(cohort))
        return None if ratio is None else (draw < abs(ratio)) * (1 if ratio > 0 else -1)
