"""Shares the home's room among relays and set points, on each phase: by priority, then by slack."""

import logging
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from random import Random
from typing import NamedTuple

import numpy as np

from gridflock_gateway.home.places import (
    BOUND,
    IDLE_W,
    TRIM_W,
    TURN,
    Offer,
    Place,
    enough,
    slack_steps,
)
from gridflock_gateway.home.supply import Headroom, Powers, Supply, fit_w, kw
from gridflock_gateway.links.plug import Level
from gridflock_gateway.loads.device import DRAWING_W, Charger, Device
from gridflock_gateway.loads.load import Wish
from gridflock_gateway.loads.plug import Plug

log = logging.getLogger(__name__)

#: An inrush or one false reading is over by then. A limit that has fallen is obeyed at once. A set
#: point is lowered at once too, and stopped after the second, since its device is slow to follow.
GRACE_S, SET_POINT_GRACE_S = 3.0, 1.0
FALLEN_W = 50.0
#: A load may return once it has fitted for this long. When nothing else keeps it off, it waits up
#: to as long again, drawn at random, so that no run of limits can bring a fleet back in one step.
CALM_S = 30.0
#: It must fit with this share of the limit to spare, or else for much longer.
MARGIN = 0.05
CALM_WITHOUT_MARGIN_S = 600.0
#: Its rest doubles each time that it has to go again soon after its return.
FIRST_REST_S, LONGEST_REST_S, SOON_S = 60.0, 1_800.0, 300.0
#: Room is kept for a load that has returned until it draws, as a charger does only after minutes.
RAMP_S = 300.0
RETURN_STEP_S = 2.0
#: A set point is raised by no less.
RAISE_W = 200.0
#: How long a load that was off too long goes before all others.
TURN_S = 1_800.0
#: While room is made for it: a bound waits no longer than the first. After the second, room that
#: is not sure yet is not counted on, and after the third the load waits for calm again.
BOUND_WAITS_S, SURE_AFTER_S, GIVES_UP_S = 15.0, 75.0, 150.0


class Spare(NamedTuple):
    """The room that has been granted to no load."""

    sure_w: Powers
    #: Once every load has obeyed.
    soon_w: Powers
    #: If the meter and the loads' reports are read most kindly.
    hopeful_w: Powers


class Sharing:
    def __init__(self, supply: Supply, random: Random) -> None:
        self._supply, self._random = supply, random
        self._places: dict[str, Place] = {}
        #: Who keeps power longest comes first.
        self.line: list[Place] = []
        self._limits_w: list[float] = []
        self._over_since = self._overbooked_since = math.inf
        self._last_return = -math.inf

    @property
    def restricts(self) -> bool:
        return any(place.is_short for place in self.line)

    def clear(self) -> None:
        for place in self.line:
            if isinstance(place.load, Charger):
                place.load.room_w = math.inf
        self._places, self.line, self._limits_w = {}, [], []

    def step(
        self, now: float, room: Headroom, wanted: Sequence[tuple[Plug | Device, Wish | None]]
    ) -> Iterator[Wish]:
        """`wanted` has each load that may be shed, and what would become of it with no limit."""
        self._now, self._room = now, room
        self._places = {load.id: self._place(load, wish) for load, wish in wanted}
        self.line = sorted(self._places.values(), key=lambda place: (-place.rank, place.slack))
        limits_w = [limit.watts for limit in room.limits]
        before_w, self._limits_w = self._limits_w or [math.inf] * 4, limits_w
        fallen = any(a < b - FALLEN_W for a, b in zip(limits_w, before_w, strict=False))
        self._recount()
        self._cut(fallen)
        self._take_back(fallen)
        self._admit()
        for place in self.line:
            if isinstance(load := place.load, Charger):
                takes = (p.share * p.load.draw_w for p in self.line if p.rank <= place.rank)
                load.room_w = fit_w(sum(takes, room.least_w), place.share)
            if place.is_short:
                yield self._wish(place)

    def _place(self, load: Plug | Device, wish: Wish | None) -> Place:
        now, place, share = self._now, self._places.get(load.id), self._supply.share(load)
        if place is None or place.load is not load:
            running = load.closed if isinstance(load, Plug) else load.draw_w >= DRAWING_W
            place = Place(load, share, math.inf if running else 0.0)
        if isinstance(load, Device):
            wants_w = load.wants_w(wish)
        else:
            wants_w = math.inf if wish is None or wish.on else 0.0
        if place.allowed_w and not wants_w:
            place.granted_w, place.lowered_at, place.ramping = 0.0, now, False
        place.share, place.wants_w = share, wants_w
        if place.ramping:
            place.needs_w = max(place.needs_w, load.least_w)
            place.ramping = now - place.returned_at <= RAMP_S and load.draw_w < 0.9 * place.needs_w
        elif place.granted_w or load.least_w != place.least_w:
            place.needs_w = load.least_w
        place.least_w = load.least_w

        waits = wants_w > 0 and not place.granted_w
        place.waiting_since = min(place.waiting_since, now) if waits else math.inf
        waited_s = max(now - place.waiting_since, 0.0)
        if isinstance(load, Plug) and waited_s >= load.choices.limit.longest_off:
            place.turn_until = now + TURN_S
        place.rank, place.slack = load.priority, slack_steps(load, waited_s)
        if wish and wish.on and wish.level > Level.HOME_LIMIT:
            place.rank = BOUND
        elif now < place.turn_until:
            # Of those whose turn it is, the one that runs keeps it.
            place.rank = TURN + (not waits)
        return place

    @cached_property
    def spare(self) -> Spare:
        booked_w = going_w = np.zeros(len(self._limits_w))
        for place in self.line:
            load, booked = place.load, place.booked_w(self._now)
            if booked != load.draw_w:
                booked_w = booked_w + place.share * (booked - load.draw_w)
            if (going := load.draw_w + load.maybe_more_w - booked) > 0:
                going_w = going_w + place.share * going
        least_w = self._room.least_w - booked_w
        return Spare(least_w - going_w, least_w, self._room.most_w - booked_w)

    def _recount(self) -> None:
        vars(self).pop("spare", None)

    def offers(self, rank: float, slack: float, throttles: bool) -> list[Offer]:
        """What could be taken for a load of this rank: what is not used, and then from the last."""
        unused, used = [], []
        for place in reversed(self.line):
            load, top_w = place.load, place.booked_w(self._now)
            if isinstance(load, Device) and top_w > load.uses_w and place.allowed_w:
                unused.append(Offer(place, top_w, load.uses_w))
                top_w = load.uses_w
            if top_w > IDLE_W and place.may_go and place.yields_to(rank, slack, throttles):
                used.append(Offer(place, top_w))
        return unused + used

    def _cut(self, fallen: bool) -> None:
        """The home is surely over a limit."""
        now, excess_w = self._now, -self._room.most_w
        for place in self.line:
            if going_w := place.load.draw_w - place.counted_w(now):
                excess_w = excess_w - place.share * going_w
        self._over_since = min(self._over_since, now) if excess_w.max() > 0 else math.inf
        if self._over_since == math.inf:
            return
        over_s = math.inf if fallen else now - self._over_since
        offers = [
            Offer(place, watts)
            for place in reversed(self.line)
            if place.may_go and (watts := min(place.load.draw_w, place.allowed_w)) > IDLE_W
        ]
        for place, watts in enough(offers, excess_w):
            if isinstance(load := place.load, Device) and (watts or over_s < SET_POINT_GRACE_S):
                # It may not have reached a set point that was just raised.
                unsure_w = 0.0 if load.state.power_w is None else load.maybe_less_w
                watts = max(watts - unsure_w, place.needs_w)
            if place.load.throttles or over_s >= GRACE_S:
                self._lower(place, watts, f"{excess_w.max():.0f} W over a limit")

    def _take_back(self, fallen: bool) -> None:
        """What has been granted and is not drawn yet no longer fits."""
        now, hopeful_w, offers = self._now, self.spare.hopeful_w, []
        if hopeful_w.min() >= 0:
            self._overbooked_since = math.inf
            return
        self._overbooked_since = min(self._overbooked_since, now)
        for place in reversed(self.line):
            load = place.load
            if not place.may_go:
                continue
            if isinstance(load, Plug):
                # Loads that are off for another reason could otherwise all return at one moment.
                if not load.closed and (load.report.level > Level.HOME_LIMIT or not load.order):
                    offers.append(Offer(place, place.needs_w))
            # Until its next report, the rise on the meter may be the device's own.
            elif fallen or now - self._overbooked_since >= self._supply.lag_s:
                floor_w = max(load.draw_w, place.needs_w) if load.draw_w >= DRAWING_W else 0.0
                if floor_w < place.allowed_w:
                    offers.append(Offer(place, place.allowed_w, floor_w))
        for place, watts in enough(offers, -hopeful_w):
            self._lower(place, watts, "there is no room for it")

    def _lower(self, place: Place, watts: float, why: str) -> None:
        now, load = self._now, place.load
        if watts >= place.allowed_w:
            return
        if not watts and load.draw_w > IDLE_W:
            soon = now - place.returned_at < SOON_S
            rest_s = max(2 * place.rest_s if soon else 0, FIRST_REST_S)
            place.rest_s = min(rest_s, LONGEST_REST_S)
            place.rested_at = now + place.rest_s
        if not watts and (load.draw_w > IDLE_W or not load.throttles):
            log.info("keeping %r (%.0f W) off: %s", load.name, place.needs_w, why)
        place.granted_w, place.lowered_at, place.ramping = float(watts), now, False
        self._keep_off(place)
        self._recount()

    def _keep_off(self, place: Place) -> None:
        place.kept_off, place.spread_s = True, CALM_S * self._random.random()
        place.forget_calm()

    def _admit(self) -> None:
        """From the front of the line. Room that is being made for one is no other's."""
        reserved_w = np.zeros(len(self._limits_w))
        for place in self.line:
            if not place.is_short:
                continue
            offers = self.offers(place.rank, place.slack, place.load.throttles)
            offers = [offer for offer in offers if offer.place is not place]
            floor_w, could_w = self._reach(place, offers, reserved_w)
            if (waited_s := self._ready_for_s(place, floor_w, could_w)) is None:
                continue
            goal_w = floor_w
            if place.load.throttles:
                fitted_w, wants_w = place.fitted_w, place.wants_w
                goal_w = wants_w if fitted_w >= wants_w else max(fitted_w - TRIM_W, floor_w)
            room_w = self.spare.hopeful_w if waited_s < SURE_AFTER_S else self.spare.soon_w
            more_w = goal_w + place.load.gives_w - place.booked_w(self._now)
            short_w = place.share * more_w - (room_w - reserved_w)
            for other, watts in enough(offers, short_w):
                self._lower(other, watts, f"making room for {place.load.name!r}")
            self._grant_what_is_free(place, floor_w, goal_w, reserved_w, waited_s)
            reached = not place.is_short or place.allowed_w > goal_w - RAISE_W > 0
            if reached or waited_s > GIVES_UP_S:
                place.forget_calm()
            else:
                reserved_w = reserved_w + place.share * (goal_w - place.booked_w(self._now))

    def _reach(
        self, place: Place, offers: Sequence[Offer], reserved_w: Powers
    ) -> tuple[float, float]:
        """The least that is worth granting it, and the most that it could have."""
        load, booked_w = place.load, place.booked_w(self._now) - place.load.gives_w
        hopeful_w = self.spare.hopeful_w - reserved_w
        could_w = booked_w + fit_w(sum((o.relief_w for o in offers), hopeful_w), place.share)
        if not isinstance(load, Device):
            return place.needs_w, could_w
        # It takes from others only what it would use.
        free_w = booked_w + fit_w(self.spare.soon_w - reserved_w, place.share)
        raised_w = min(place.granted_w + RAISE_W, place.wants_w)
        return raised_w if place.granted_w else place.needs_w, max(
            min(could_w, load.uses_w), free_w
        )

    def _ready_for_s(self, place: Place, floor_w: float, could_w: float) -> float | None:
        """For how long nothing but room has kept it waiting. None if something else does."""
        now, load, must_run = self._now, place.load, place.rank == BOUND
        limit_w = min(self._limits_w)
        unlimited, raising = limit_w == math.inf, place.granted_w > 0
        blind = self._supply.is_waiting and not unlimited
        needed_w = floor_w + TRIM_W * (raising and could_w < place.wants_w)
        if not must_run and floor_w and (could_w < needed_w or blind):
            if not place.kept_off and not blind:
                self._keep_off(place)
            place.forget_calm()
            return None
        place.fits_since, place.fitted_w = min(place.fits_since, now), min(place.fitted_w, could_w)
        if must_run or not (place.kept_off or raising):
            return now - place.fits_since
        roomy = unlimited or raising or could_w - floor_w >= MARGIN * limit_w
        calm = now - place.fits_since >= (CALM_S if roomy else CALM_WITHOUT_MARGIN_S)
        rested = unlimited or now >= place.rested_at
        movable = isinstance(load, Device) or load.may_move or load.closed
        place.free_since = min(place.free_since, now) if calm and rested and movable else math.inf
        in_turn = unlimited or now - self._last_return >= RETURN_STEP_S
        waited_s = now - place.free_since - place.spread_s
        return waited_s if in_turn and waited_s >= 0 else None

    def _grant_what_is_free(
        self, place: Place, floor_w: float, goal_w: float, reserved_w: Powers, waited_s: float
    ) -> None:
        now, load, spare = self._now, place.load, self.spare
        has_w = max(place.booked_w(now), load.draw_w) - load.gives_w
        free_w = has_w + fit_w(spare.sure_w - reserved_w, place.share)
        being_made = waited_s < BOUND_WAITS_S and (spare.hopeful_w > spare.sure_w).any()
        # What has never been seen to draw can only be tried.
        if floor_w and free_w < floor_w and (place.rank != BOUND or being_made):
            return
        watts = goal_w if free_w >= goal_w else max(free_w - TRIM_W, floor_w)
        if not place.granted_w:
            if place.kept_off and not (isinstance(load, Device) and not load.uses_w):
                log.info("restoring %r: it needs %.0f W", load.name, place.needs_w)
                self._last_return = now
            place.returned_at, place.ramping, place.kept_off = now, not load.throttles, False
        place.granted_w = round(watts) if load.throttles and watts < place.wants_w else math.inf
        place.spread_s = place.spread_s or CALM_S * self._random.random()
        self._recount()

    def _wish(self, place: Place) -> Wish:
        load, watts = place.load, place.granted_w
        limit = self._room.tightest(self.spare.sure_w, place.share)
        if not limit.name:
            reason = "about to come back"
        elif watts:
            reason = f"held back to {kw(watts)}, to keep under {limit.name}"
        else:
            reason = f"off to keep under {limit.name}; it needs {kw(place.needs_w)}"
        until = limit.until + 2 * CALM_S
        return Wish(load.id, Level.HOME_LIMIT, watts > 0, until, reason, watts)
