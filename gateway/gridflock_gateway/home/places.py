"""Each load's place in the line for the home's room, and what it has been granted of that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gridflock_gateway.home.supply import Powers, fit_w
from gridflock_gateway.loads.device import Device
from gridflock_gateway.loads.load import Load
from gridflock_gateway.loads.plug import Plug

#: A load that draws less has nothing to give.
IDLE_W = 10.0
#: A relay that is still closed this long after its order is not counted on.
OBEYS_WITHIN_S = 10.0
#: Slack is compared in steps of this, so that the line does not reshuffle by the second.
SLACK_STEP_S = 900.0
#: A set point stays this far under the room, or every lamp would move it.
TRIM_W = 100.0
#: Above any priority: a load whose turn it is, and one that runs for a bound.
TURN, BOUND = 1000, 2000


def slack_steps(load: Load, waited_s: float = 0.0) -> float:
    """A plug also runs out of slack when it has been off for as long as the household allows."""
    patience_s = load.choices.limit.longest_off if isinstance(load, Plug) else math.inf
    slack_s = max(min(load.slack_s, patience_s - waited_s), 0.0)
    return math.ceil(slack_s / SLACK_STEP_S) if slack_s < math.inf else math.inf


@dataclass
class Place:
    load: Plug | Device
    #: How much of what it draws each channel carries.
    share: Powers
    #: Infinite for all that it can draw. A relay's are that or 0.
    granted_w: float
    wants_w: float = math.inf

    rank: float = 0.0
    slack: float = 0.0
    needs_w: float = 0.0
    least_w: float = 0.0
    #: It has been cut or refused, so it comes back with care. Else it starts as soon as it fits.
    kept_off: bool = False
    #: Room is kept for it until it draws.
    ramping: bool = False
    waiting_since: float = math.inf
    lowered_at: float = -math.inf
    returned_at: float = -math.inf
    turn_until: float = -math.inf
    rest_s: float = 0.0
    rested_at: float = -math.inf
    spread_s: float = 0.0
    #: Since when more would fit, and the most that has fitted all that time.
    fits_since: float = math.inf
    fitted_w: float = math.inf
    free_since: float = math.inf

    @property
    def allowed_w(self) -> float:
        return min(self.granted_w, self.wants_w)

    @property
    def is_short(self) -> bool:
        return self.granted_w < self.wants_w

    @property
    def may_go(self) -> bool:
        movable = isinstance(self.load, Device) or self.load.may_move or not self.load.closed
        return movable and self.allowed_w > 0 and self.rank < BOUND

    def counted_w(self, now: float) -> float:
        """What it will draw once it has obeyed."""
        load = self.load
        if isinstance(load, Device):
            # A discharge may end at any moment, so it makes no room.
            return min(
                max(load.draw_w, 0.0), self.allowed_w if now == self.lowered_at else math.inf
            )
        leaving = not self.allowed_w and load.may_move and now - self.lowered_at < OBEYS_WITHIN_S
        return 0.0 if leaving else load.draw_w

    def booked_w(self, now: float) -> float:
        """That, or what it may draw at any moment without asking."""
        load, counted_w = self.load, self.counted_w(now)
        if isinstance(load, Device):
            return max(counted_w, self.allowed_w) if self.wants_w else counted_w
        coming = self.allowed_w and (self.ramping or not load.closed)
        return max(counted_w, self.needs_w) if coming else counted_w

    def yields_to(self, rank: float, slack: float, throttles: bool) -> bool:
        """Among equals a running relay keeps its room, unless the other cannot wait and it can."""
        if self.rank != rank:
            return self.rank < rank
        if self.load.throttles and not throttles:
            return self.slack > slack
        return slack == 0 and self.slack > 1

    def forget_calm(self) -> None:
        self.fits_since = self.free_since = self.fitted_w = math.inf


class Offer(NamedTuple):
    """Power that could be taken from a load."""

    place: Place
    top_w: float
    floor_w: float = 0.0

    @property
    def relief_w(self) -> Powers:
        return self.place.share * (self.top_w - self.floor_w)


def enough(offers: Sequence[Offer], excess_w: Powers) -> list[tuple[Place, float]]:
    """What is left to the first that make up the excess, less any that later ones make needless."""
    chosen, cuts = [], []
    for offer in offers:
        if fit_w(-excess_w, offer.place.share) < 0:
            chosen.append(offer)
            excess_w = excess_w - offer.relief_w
    for place, top_w, floor_w in reversed(chosen):
        left_w = floor_w + max(fit_w(-excess_w, place.share), 0.0)
        if left_w >= top_w:
            left_w = top_w
        elif place.load.throttles and left_w >= place.needs_w:
            cuts.append((place, max(left_w - TRIM_W, place.needs_w, floor_w)))
        else:
            cuts.append((place, left_w := floor_w))
        excess_w = excess_w + place.share * (left_w - floor_w)
    return cuts
