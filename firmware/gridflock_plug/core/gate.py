"""The start gate: a lease that holds one start of an idle appliance."""

from gridflock_plug.core.lease import Lease

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

LONGEST_GATE_S = 24 * 3600
REMEMBERED_IDS = 16

# What became of a gate. The numbers are the event statuses of Zigbee Smart Energy.
RECEIVED = 0x01
CAUGHT = 0x02
RAN_OUT = 0x03
OPTED_OUT = 0x04
CANCELLED = 0x06
REPLACED = 0x07
EXPIRED = 0xFB
UNKNOWN = 0xFD
REFUSED = 0xFE


class Gate:
    def __init__(self, random: "Callable[[], float]") -> None:
        #: The gate that stands, or None.
        self.id: "int | None" = None
        self.lease = Lease(0, 0)
        self.held_since: "float | None" = None
        self.spent_id: "int | None" = None
        #: Ids that were used up by this time are no longer remembered.
        self.forgotten_until: float = 0
        #: Told a gate's id and what became of it.
        self.listener: "Callable[[int, int], None]" = lambda gate_id, outcome: None
        self._random = random
        self._used: "list[tuple[int, float]]" = []

    def offer(self, now: float, gate_id: int, until: float, allowed: bool, running: bool) -> None:
        if until <= now:
            self.listener(gate_id, EXPIRED)
            return
        until = min(until, now + LONGEST_GATE_S)
        if gate_id == self.id:
            self.lease.until = until
            self.listener(gate_id, RECEIVED)
        elif not allowed:
            self.listener(gate_id, REFUSED)
        elif any(used_id == gate_id for used_id, _ in self._used):
            if self.id is None:
                self.spent_id = gate_id
            self.listener(gate_id, REFUSED)
        else:
            self.remove(now, REPLACED)
            self.id = gate_id
            self.lease = Lease(until, self._random())
            if running:
                self.miss(now)
            else:
                self.listener(gate_id, RECEIVED)

    def catch(self, since: float) -> None:
        if self.id is not None:
            self.held_since = since
            self.spent_id = self.id
            self.listener(self.id, CAUGHT)

    def miss(self, now: float) -> None:
        """The appliance runs, and must not be stopped."""
        if self.id is not None:
            self.spent_id = self.id
            self.remove(now, REFUSED)

    def remove(self, now: float, outcome: int) -> None:
        """Take the gate away for good, and so release any start that it holds."""
        gate_id = self.id
        if gate_id is not None:
            self.id = self.held_since = None
            self.retire(now, gate_id)
            self.listener(gate_id, outcome)

    def retire(self, now: float, gate_id: int) -> None:
        """Refuse this id from now on."""
        if all(used_id != gate_id for used_id, _ in self._used):
            self._used.append((gate_id, now))
            if len(self._used) > REMEMBERED_IDS:
                self.forgotten_until = self._used.pop(0)[1]

    def expire(self, now: float, max_delay_s: int) -> None:
        if self.held_since is not None:
            if self.lease.is_over(now) or now - self.held_since >= max_delay_s:
                self.remove(now, RAN_OUT)
        elif self.id is not None and now >= self.lease.until:
            # It held nothing, so a late renewal may still raise it again.
            gate_id, self.id = self.id, None
            self.listener(gate_id, RAN_OUT)
