"""A zone's offers: the operator's, which are stored, and those that other services have planned.

Where two cover a moment, the operator's is in force before a planned one, and then the one that
began last.
"""

import math
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from gridflock_controller.errors import Conflict, NotFound
from gridflock_controller.services.regulation.documents import MAX_OFFERS, Offer
from gridflock_controller.store.state import State
from gridflock_controller.zones.service import Reservation

OPERATOR = "operator"
#: Every offer's id begins with it, and is its key in the store. A lone offer has just this.
_ID = "offer"


@dataclass(frozen=True)
class Booking:
    id: str
    #: `OPERATOR`, or the service that planned it.
    source: str
    capacity_kw: float
    start: float
    #: Infinite if it stands until it is withdrawn.
    end: float

    @classmethod
    def of(cls, offer_id: str, offer: Offer) -> "Booking":
        return cls(offer_id, OPERATOR, offer.capacity_kw, offer.start, offer.end or math.inf)


def _rank(booking: Booking) -> tuple[bool, float]:
    return booking.source == OPERATOR, booking.start


def _replaces(new: Booking, old: Booking, now: float) -> bool:
    """Whether `new` is a change to `old`, rather than another booking beside it."""
    if new.end <= old.start or old.end <= new.start:
        return False
    if old.start <= now:
        return new.start <= now
    if math.isinf(new.end) != math.isinf(old.end):
        return new.start == old.start
    return new.start > now or math.isfinite(new.end)


class Schedule:
    def __init__(
        self, state: State, planned: Callable[[], Sequence[tuple[str, Reservation]]]
    ) -> None:
        self._own = state.all(_ID, Offer)
        #: Planned offers that the operator has withdrawn, until they would have ended.
        self._withdrawn = state.all("withdrawn/", Offer)
        self._planned = planned

    def bookings(self, now: float) -> list[Booking]:
        """Those that have not ended, by their starts."""
        found = [Booking.of(_ID + rest, offer) for rest, offer in self._own.items()]
        found += [
            Booking(planned.id, source, planned.kw, planned.start, planned.end)
            for source, planned in self._planned()
            if planned.kw > 0 and planned.id not in self._withdrawn
        ]
        return sorted((each for each in found if each.end > now), key=lambda each: each.start)

    def in_force(self, now: float) -> Booking | None:
        begun = (booking for booking in self.bookings(now) if booking.start <= now)
        return max(begun, key=_rank, default=None)

    def stretches(self, now: float) -> list[Booking]:
        """Each booking for as long as it will be in force, so that no two overlap."""
        waiting, begun = self.bookings(now)[::-1], []
        edges = sorted({time for booking in waiting for time in (booking.start, booking.end)})
        found: list[Booking] = []
        for start, end in pairwise(edges):
            while waiting and waiting[-1].start <= start:
                begun.append(waiting.pop())
            if not (begun := [booking for booking in begun if booking.end > start]):
                continue
            first = max(begun, key=_rank)
            if found and (found[-1].id, found[-1].end) == (first.id, start):
                start = found.pop().start
            found.append(replace(first, start=start, end=end))
        return [stretch for stretch in found if stretch.end > now]

    def replaced_by(self, offer: Offer, now: float) -> list[Booking]:
        """Raises `Conflict` if there is no room for it."""
        own = [booking for booking in self.bookings(now) if booking.source == OPERATOR]
        replaced = [old for old in own if _replaces(Booking.of("", offer), old, now)]
        if len(own) - len(replaced) >= MAX_OFFERS:
            raise Conflict(f"a zone holds at most {MAX_OFFERS} offers. Cancel one, or let one end.")
        return replaced

    def add(self, offer: Offer, now: float) -> str:
        """Returns its id, which is that of an offer that it replaces, if there is one."""
        self.drop_ended(now)
        rests = [old.id.removeprefix(_ID) for old in self.replaced_by(offer, now)]
        for rest in rests:
            del self._own[rest]
        rest = rests[0] if rests else f"-{secrets.token_hex(4)}" if self._own else ""
        self._own[rest] = offer
        return _ID + rest

    def cancel(self, offer_id: str, now: float) -> None:
        for booking in self.bookings(now):
            if booking.id == offer_id:
                return self._withdraw(booking)
        raise NotFound(f"no offer has the id {offer_id[:64]!r}. List the offers for their ids.")

    def cancel_all(self, now: float) -> None:
        self._own.clear()
        for booking in self.bookings(now):
            self._withdraw(booking)

    def _withdraw(self, booking: Booking) -> None:
        if booking.source == OPERATOR:
            del self._own[booking.id.removeprefix(_ID)]
        else:
            times = {"start": booking.start, "end": booking.end}
            self._withdrawn[booking.id] = Offer(capacity_kw=booking.capacity_kw, **times)

    def drop_ended(self, now: float) -> None:
        for offers in (self._own, self._withdrawn):
            for name in [name for name, o in offers.items() if now >= (o.end or math.inf)]:
                del offers[name]
