"""The newest broadcast of each kind: whether it got out, and saying it again if it may not have."""

from collections.abc import Callable
from dataclasses import dataclass

from gridflock_protocol.messages import Broadcast
from gridflock_runtime.clock import Clock

#: A kind that homes believe no longer than this is about one moment, and must not come twice.
FLEETING_S = 120.0


@dataclass
class _Said:
    body: Broadcast
    lease_s: float
    #: On the monotonic clock.
    ends: float
    got_out: bool


class Outbox:
    def __init__(self, clock: Clock, send: Callable[[Broadcast, float], bool]) -> None:
        self._clock, self._send = clock, send
        self._newest: dict[str, _Said] = {}

    def say(self, body: Broadcast, lease_s: float) -> bool:
        got_out = self._send(body, lease_s)
        self._newest[body.kind] = _Said(body, lease_s, self._clock.monotonic() + lease_s, got_out)
        return got_out

    def _standing(self) -> list[_Said]:
        return [said for said in self._newest.values() if said.ends > self._clock.monotonic()]

    def repeat(self, everything: bool) -> None:
        """What did not get out, or everything. Each ends when it would have."""
        for said in self._standing():
            left_s = said.ends - self._clock.monotonic()
            if said.body.max_lease_s > FLEETING_S and (everything or not said.got_out):
                said.got_out |= left_s > 0 and self._send(said.body, left_s)

    def unsent(self) -> list[str]:
        """The kinds whose newest broadcast has not got out."""
        return [said.body.kind for said in self._standing() if not said.got_out]

    def shortest_lease_s(self) -> float:
        return min((said.lease_s for said in self._standing()), default=Broadcast.max_lease_s)
