"""A thermostat that says when it could switch early without leaving its band.

The deadlines are those of "Scalable and Anonymous Modeling of Large Populations of Flexible
Appliances".
"""

import math
from dataclasses import dataclass

from gridflock_gateway.loads.switching import Allowance, Cause, Decision, Wear
from gridflock_gateway.loads.thermal import ThermalModel
from gridflock_protocol.regulation.messages import (
    DEADLINE_CLUSTER_S,
    DEADLINE_CLUSTERS,
)

#: After any switch the fleet leaves a load alone for this long.
COURTESY_S = 60.0
#: From the temperature's reaching an edge to the relay's moving.
REACTION_S = 6.0
#: The temperature may move this many times faster than the model says.
RATE_MARGIN = 2.0
#: The least and the most of a band that is kept free at each edge.
GUARD_SHARES = (0.02, 0.25)


@dataclass(frozen=True)
class Band:
    low_c: float
    high_c: float

    @property
    def middle_c(self) -> float:
        return (self.low_c + self.high_c) / 2

    @property
    def width_c(self) -> float:
        return self.high_c - self.low_c


@dataclass(frozen=True)
class _Edge:
    """The edge of the band that one state of the relay moves towards."""

    #: +1 for the upper edge, -1 for the lower.
    side: float
    #: Where the thermostat switches.
    turn_c: float
    rate_c_per_s: float

    def distance_c(self, temperature_c: float) -> float:
        return self.side * (self.turn_c - temperature_c)


def _edge(model: ThermalModel, band: Band, on: bool) -> _Edge:
    side = 1.0 if on == model.heats else -1.0
    near_c, far_c = (band.high_c, band.low_c) if side > 0 else (band.low_c, band.high_c)
    pull_c = max(side * ((model.on_c if on else model.off_c) - far_c), 0.0)
    rate = RATE_MARGIN * pull_c / model.time_constant_s
    least, most = GUARD_SHARES
    guard_c = min(least * band.width_c + rate * REACTION_S, most * band.width_c)
    return _Edge(side, near_c - side * guard_c, rate)


def _time_to_edge_s(temperature_c: float, model: ThermalModel, band: Band, on: bool) -> float:
    ahead = _edge(model, band, on)
    if ahead.distance_c(temperature_c) <= 0:
        return 0.0
    return model.time_to_s(temperature_c, ahead.turn_c, on)


class Thermostat:
    def __init__(self, wear: Wear, now: float, on: bool, switched_at: float) -> None:
        self.wear = wear
        self.allowance = Allowance(wear)
        self.on = on
        self.switched_at = switched_at
        self._now = now

    def _least_s(self, on: bool) -> float:
        return self.wear.min_on_s if on else self.wear.min_off_s

    def deadline_s(self, temperature_c: float, model: ThermalModel, band: Band) -> float:
        """How soon it will switch by itself: equation 29."""
        return _time_to_edge_s(temperature_c, model, band, self.on)

    def slack_s(self, temperature_c: float, model: ThermalModel, band: Band) -> float:
        """How long it could do without power."""
        return _time_to_edge_s(temperature_c, model, band, on=False)

    def may_switch(self, now: float, temperature_c: float, model: ThermalModel, band: Band) -> bool:
        """Whether its minimum times, its relay and its band allow an early switch."""
        on = self.on
        if now - self.switched_at < max(self._least_s(on), COURTESY_S):
            return False
        behind = _edge(model, band, not on)
        # Once switched it must stay so for a while, and the band must have room for that.
        needed_c = behind.rate_c_per_s * max(self._least_s(not on), COURTESY_S)
        return behind.distance_c(temperature_c) >= needed_c and self.allowance.has_spare

    def cluster(
        self, now: float, temperature_c: float, model: ThermalModel, band: Band
    ) -> int | None:
        """The load's deadline cluster, or None if regulation may not switch it early."""
        if not self.may_switch(now, temperature_c, model, band):
            return None
        coldest_c, warmest_c = sorted((model.off_c, model.on_c))
        if coldest_c >= band.low_c or warmest_c <= band.high_c:
            return None  # It cannot hold the band with anything to spare.
        deadline_s = self.deadline_s(temperature_c, model, band)
        return math.floor(min(deadline_s / DEADLINE_CLUSTER_S, DEADLINE_CLUSTERS - 1))

    def decide(self, now: float, temperature_c: float, model: ThermalModel, band: Band) -> Decision:
        self.allowance.earn(now - self._now)
        self._now, on = now, self.on
        if now - self.switched_at < self._least_s(on):
            return Decision(on, Cause.MINIMUM_TIME)
        if _edge(model, band, on).distance_c(temperature_c) <= 0:
            self.switch(now)
            return Decision(not on, Cause.BOUND)
        return Decision(on, Cause.ROUTINE)

    def switch(self, now: float) -> None:
        self.on, self.switched_at = not self.on, now
        self.allowance.spend()
