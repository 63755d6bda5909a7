"""Which home holds which ticket. It is kept in memory only, and no longer than a start can last."""

from collections import OrderedDict

from gridflock_protocol.cap.messages import Ask, TicketUpdate
from gridflock_runtime.drops import Dropped
from gridflock_runtime.rate_limits import RateLimit

TICKETS_AT_ONCE = 8
TICKET_EVERY_S = 1800.0
#: After it was last mentioned.
TICKET_KEPT_S = 6 * 3600


class Tickets:
    def __init__(self, max_homes: int) -> None:
        #: The home and when it last mentioned the ticket, the oldest first.
        self._holders: OrderedDict[str, tuple[str, float]] = OrderedDict()
        self._rate = RateLimit(1 / TICKET_EVERY_S, TICKETS_AT_ONCE, max_homes)

    def holder(self, ticket: str) -> str | None:
        return self._holders.get(ticket, (None,))[0]

    def admit(self, home: str, message: Ask | TicketUpdate, monotonic_s: float) -> None:
        """Raises `Dropped`. A ticket unknown here may date from before a restart."""
        ticket = message.ticket
        holder = self.holder(ticket)
        if holder not in (None, home):
            raise Dropped("foreign_ticket")
        if holder is None and not self._rate.allows(home, monotonic_s):
            raise Dropped("too_many_tickets", "more starts than one home can have")
        self._holders.pop(ticket, None)
        if isinstance(message, Ask) or message.state == "started":
            self._holders[ticket] = home, monotonic_s

    def expire(self, monotonic_s: float) -> None:
        while self._holders and next(iter(self._holders.values()))[1] < monotonic_s - TICKET_KEPT_S:
            self._holders.popitem(last=False)
