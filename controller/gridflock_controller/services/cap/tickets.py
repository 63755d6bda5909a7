"""The tickets that wait and run in a zone. Each is stored, so that a restart loses no count."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel

from gridflock_controller.services.cap.policy.terms import Decision, Tickets
from gridflock_controller.store.state import State
from gridflock_protocol.cap.messages import Ask, TicketUpdate
from gridflock_runtime.rate_limits import Seen

#: A home rounds its wait down, so a ticket may outlive the time that it gave by a little.
_PAST_DUE_S = 3600.0

Answer = Literal["granted", "refused"]


class _Ticket(BaseModel):
    appliance: str
    #: Unix times: when it will start without us, and when it did start.
    due: float
    started: float | None = None


class _Slot(BaseModel):
    """By class: what has happened since the last decision, and the grants that it has left."""

    asked: Counter[str] = Counter()
    started: Counter[str] = Counter()
    #: None while no cap governs starts.
    grants: dict[str, int] | None = None
    reuses_tickets: bool = False


@dataclass(frozen=True)
class Patience:
    #: A waiting ticket that is not repeated for this long is passed over.
    silence_s: float
    #: A running ticket that is not given back expires after this long.
    cycle_s: float


class TicketBook:
    def __init__(self, state: State, max_waiting: int, now: float) -> None:
        self._state, self._max_waiting = state, max_waiting
        self._stored = stored = state.all("ticket/", _Ticket)
        self._waiting = {name: t for name, t in stored.items() if t.started is None}
        self._running = {name: t for name, t in stored.items() if t.started is not None}
        self._heard = dict.fromkeys(self._waiting, now)
        self._closed = Seen(100_000)
        self._slot = state.get("slot", _Slot) or _Slot()
        self.refused = self.expired = 0

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    @property
    def running(self) -> int:
        return len(self._running)

    def ask(self, ask: Ask, now: float) -> Answer | None:
        """None while it waits."""
        name = ask.ticket
        if name in self._running:
            return "granted"
        if name in self._closed:
            return "refused"
        ticket = self._waiting.get(name)
        if ticket is None:
            ticket = _Ticket(appliance=ask.appliance, due=now + ask.can_wait_s)
            self._slot.asked[ask.appliance] += 1
        if self._take_grant(ticket.appliance):
            self._start(name, ticket, now)
            return "granted"
        if name not in self._waiting:
            if len(self._waiting) >= self._max_waiting:
                self._closed.is_new(name)
                self.refused += 1
                return "refused"
            self._waiting[name] = self._stored[name] = ticket
        self._heard[name] = now
        return None

    def update(self, update: TicketUpdate, now: float) -> None:
        if update.state == "returned":
            grants, ended = self._slot.grants, self._running.get(update.ticket)
            # The place goes to the next ask, which may be a waiting one that is repeated.
            if ended and grants is not None and self._slot.reuses_tickets:
                grants[ended.appliance] = grants.get(ended.appliance, 0) + 1
            self._close(update.ticket)
        elif ticket := self._waiting.get(update.ticket):
            self._take_grant(ticket.appliance)
            self._start(update.ticket, ticket, now)

    def store(self) -> None:
        """Call after a run of `ask` and `update`."""
        self._state.put("slot", self._slot)

    def end_slot(self, now: float, patience: Patience) -> Tickets:
        """Expires what is overdue, and starts the counts afresh."""
        overdue = [name for name, t in self._waiting.items() if now > t.due + _PAST_DUE_S]
        overdue += [
            name
            for name, ticket in self._running.items()
            if abs(now - (ticket.started or 0.0)) > patience.cycle_s
        ]
        for name in overdue:
            self._close(name)
        self.expired += len(overdue)
        slot, self._slot = self._slot, _Slot(grants=self._slot.grants)
        return Tickets(
            asked=slot.asked,
            started=slot.started,
            waiting=Counter(ticket.appliance for _, ticket in self._queue(now, patience)),
            running=Counter(ticket.appliance for ticket in self._running.values()),
        )

    def begin_slot(self, decision: Decision | None, now: float, patience: Patience) -> list[str]:
        """Returns the tickets that it grants from the queue, the earliest deadline first."""
        self._slot.grants = dict(decision.grants) if decision else None
        self._slot.reuses_tickets = decision is not None and decision.reuses_tickets
        granted = []
        for name, ticket in sorted(self._queue(now, patience), key=lambda entry: entry[1].due):
            if self._take_grant(ticket.appliance):
                self._start(name, ticket, now)
                granted.append(name)
        self.store()
        return granted

    def _queue(self, now: float, patience: Patience) -> Iterator[tuple[str, _Ticket]]:
        since = now - patience.silence_s
        return (entry for entry in self._waiting.items() if self._heard[entry[0]] >= since)

    def _take_grant(self, appliance: str) -> bool:
        grants = self._slot.grants
        if grants is None:
            return True
        if grants.get(appliance, 0) <= 0:
            return False
        grants[appliance] -= 1
        return True

    def _start(self, name: str, ticket: _Ticket, now: float) -> None:
        self._waiting.pop(name, None)
        self._heard.pop(name, None)
        ticket.started = now
        self._running[name] = self._stored[name] = ticket
        self._slot.started[ticket.appliance] += 1

    def _close(self, name: str) -> None:
        for known in (self._waiting, self._running, self._heard, self._stored):
            known.pop(name, None)
        self._closed.is_new(name)
