"""What pumps and heaters share: why a load is on or off, and how often it may switch."""

from dataclasses import dataclass
from enum import Enum

# A plug counts its budget over the hour now running and the 24 before it.
_BUDGET_SPAN_S = 25 * 3600.0
#: A switch that is not needed also pays for the switch back.
ROUND_TRIP = 2.0


class Cause(Enum):
    ROUTINE = "following its own routine"
    FLEET = "helping to balance the grid"
    BOUND = "keeping within the household's bounds"
    WEAR = "sparing the relay"
    MINIMUM_TIME = "keeping its minimum time"


@dataclass(frozen=True)
class Decision:
    on: bool
    cause: Cause


@dataclass(frozen=True)
class Wear:
    """The appliance's protection, as its plug is set."""

    min_on_s: float = 0.0
    min_off_s: float = 0.0
    daily_switch_budget: int = 100

    @property
    def burst(self) -> float:
        """The most switches that can be saved up."""
        return self.daily_switch_budget / 8

    @property
    def switches_per_s(self) -> float:
        return max(self.daily_switch_budget - self.burst - ROUND_TRIP, 0.0) / _BUDGET_SPAN_S


class Allowance:
    """Spreads the switch budget over the day, so that the fleet cannot use up what a load needs to
    keep its bounds. Every switch is paid from it, but only optional ones wait for it."""

    def __init__(self, wear: Wear) -> None:
        self.wear = wear
        self.switches = wear.burst

    def earn(self, seconds: float) -> None:
        self.switches = min(self.switches + seconds * self.wear.switches_per_s, self.wear.burst)

    def spend(self) -> None:
        self.switches -= 1

    @property
    def has_spare(self) -> bool:
        return self.switches >= ROUND_TRIP

    @property
    def has_plenty(self) -> bool:
        """A plan can wait, so it leaves half of what may be saved up to the faster services."""
        return self.switches >= max(self.wear.burst / 2, ROUND_TRIP)
