"""Whether a thermostat answers the fleet's call, which goes to those that would switch soonest."""

import math

from gridflock_protocol.regulation.messages import ON_CALL_EVERY_S, ON_CALL_SHARE


class Calls:
    """One thermostat's. However fast calls to switch on come, only a share answers each moment."""

    def __init__(self) -> None:
        self._on_call_at = -math.inf

    def answers(self, now: float, on: bool, cluster: int | None, call: float, draw: float) -> bool:
        """`draw` is uniform on [0, 1)."""
        share = 1.0
        if call > 0:
            share = ON_CALL_SHARE * min((now - self._on_call_at) / ON_CALL_EVERY_S, 1.0)
            self._on_call_at = now
        called = call != 0 and (call < 0) == on
        return called and cluster is not None and draw < share * min(abs(call) - cluster, 1.0)
