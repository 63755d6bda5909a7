"""The caps and limits that events have become, kept equal to what the events ask for."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress

from pydantic import BaseModel

from gridflock_controller.errors import Conflict, NotFound
from gridflock_controller.openadr.timeline import CAP, LIMIT, Piece
from gridflock_controller.services.cap.documents import CapRequest
from gridflock_controller.services.cap.service import CapService
from gridflock_controller.services.limit.policy import Step
from gridflock_controller.services.limit.service import LimitService
from gridflock_controller.services.routing import utc
from gridflock_controller.store.state import State
from gridflock_controller.zones.service import Zone
from gridflock_runtime.errors import InputError

#: What is left of a piece that is shorter than this is not worth beginning.
_SHORTEST_S = 2.0


class Refused(Exception):
    def __init__(self, event: str, why: str) -> None:
        super().__init__(why)
        self.event = event


class _Booking(BaseModel):
    piece: Piece


def _name(piece: Piece) -> str:
    """A cap keeps its name when its event changes its power or its end."""
    place = repr((piece.event, piece.sets, piece.start)).encode()
    return f"openadr-{hashlib.sha256(place).hexdigest()[:12]}"


class Bookings:
    def __init__(self, zone: Zone, state: State, epsilon: float) -> None:
        self._zone, self._epsilon = zone, epsilon
        self._booked = state.all("booking/", _Booking)

    def pieces(self) -> list[tuple[str, Piece]]:
        return [(name, booking.piece) for name, booking in self._booked.items()]

    def _stands(self, name: str, piece: Piece) -> bool:
        try:
            if piece.sets == CAP:
                return self._zone.service(CapService).cap(name).state != "cancelled"
            schedule = self._zone.service(LimitService).schedule(piece.sets.removeprefix(LIMIT))
        except NotFound:
            return False
        at = schedule.index_at(max(piece.start, self._zone.clock.now()))
        return schedule.steps[at].limit_w == piece.value * 1000

    def overruled(self) -> set[str]:
        """The events of which the operator has cancelled a cap, or lifted or replaced a limit."""
        soon = self._zone.clock.now() + _SHORTEST_S
        return {p.event for name, p in self.pieces() if soon < p.end and not self._stands(name, p)}

    def warning(self, event: str) -> str | None:
        for name, piece in self.pieces():
            if piece.event == event and piece.sets == CAP:
                with suppress(NotFound):
                    feasibility = self._zone.service(CapService).cap(name).feasibility
                    if feasibility.feasible is False:
                        return feasibility.message
        return None

    def follow(self, wanted: Sequence[Piece]) -> None:
        """Raises `Refused` for the first event that cannot be had. Call it again without that."""
        by_name = {_name(piece): piece for piece in wanted}
        for name, piece in self.pieces():
            if piece.sets != CAP and by_name.get(name) != piece:
                self._withdraw(name, piece)
        for name, piece in sorted(by_name.items(), key=lambda entry: entry[1].sets == CAP):
            try:
                if self._booked.get(name) != _Booking(piece=piece):
                    self._book(name, piece)
            except InputError as error:
                if self._zone.clock.now() + _SHORTEST_S < piece.end:
                    raise Refused(piece.event, str(error)) from None
        # Only now, so that starts are never free between an old cap and a new one.
        for name in self._booked.keys() - by_name.keys():
            self._withdraw(name, self._booked[name].piece)

    def _book(self, name: str, piece: Piece) -> None:
        if piece.sets == CAP:
            request = CapRequest(
                id=name,
                cap_kw=max(piece.value, 0.001),
                epsilon=self._epsilon,
                start=utc(max(piece.start, 4e7)),
                end=utc(piece.end),
            )
            self._zone.service(CapService).store_cap(request)
        else:
            limits, group = self._zone.service(LimitService), piece.sets.removeprefix(LIMIT)
            schedule, start = limits.schedule(group), limits.checked_start(piece.start)
            if piece.value * 1000 > schedule.curve.highest_w:
                return
            steps = schedule.steps[schedule.index_at(start) :]
            if any(step.limit_w is not None and step.time < piece.end for step in steps):
                raise Conflict(f"the operator has set a limit for {group} at that time.")
            # Homes are promised nothing, since the utility may yet change its mind.
            limits.cut(group, Step(time=start, limit_w=piece.value * 1000), piece.end - start)
        self._booked[name] = _Booking(piece=piece)

    def _withdraw(self, name: str, piece: Piece) -> None:
        if self._zone.clock.now() < piece.end:
            with suppress(NotFound):
                if piece.sets != CAP:
                    group, watts = piece.sets.removeprefix(LIMIT), piece.value * 1000
                    self._zone.service(LimitService).withdraw(group, watts, piece.start, piece.end)
                elif self._stands(name, piece):
                    self._zone.service(CapService).cancel_cap(name)
        del self._booked[name]
