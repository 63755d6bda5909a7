"""Turns the arbiter's decision into the leases that a plug counts down by itself."""

from dataclasses import replace

from gridflock_gateway.links.frequency import FrequencyOrder
from gridflock_gateway.links.plug import Claim, Level, PlugOrder, StartGate
from gridflock_gateway.loads.load import Now
from gridflock_gateway.loads.machine import Machine
from gridflock_gateway.loads.plug import Plug

#: However long a wish, a plug is restricted no longer than this after its gateway dies.
LONGEST_LEASE_S = 900.0


def order_for(plug: Plug, arming: FrequencyOrder | None, now: Now) -> PlugOrder:
    winner, last = plug.winner, plug.order or PlugOrder()
    if arming and plug.protected:
        # A plug that does not keep the bound itself could be shed for the frequency.
        arming = replace(arming, tuning=b"", neighbours=b"")
    if winner is None or winner.on:
        return PlugOrder(plug.settings, frequency=arming)
    until = min(winner.until, now.monotonic + LONGEST_LEASE_S)
    if not isinstance(plug, Machine):
        level = max(Level.FLEET, min(winner.level, Level.FREQUENCY))
        if last.claim and last.claim.level == level:
            until = _renewed(last.claim.until, until, now)
        return PlugOrder(plug.settings, claim=Claim(level, False, until), frequency=arming)
    if plug.gate_id is None:
        return PlugOrder(plug.settings, frequency=arming)
    until = min(until, plug.finish_in_time(now))
    if last.gate and last.gate.id == plug.gate_id:
        until = _renewed(last.gate.until, until, now)
    return PlugOrder(plug.settings, gate=StartGate(plug.gate_id, until), frequency=arming)


def _renewed(granted: float, wanted: float, now: Now) -> float:
    """Each renewal is a radio message, so wait until a quarter of the lease is used."""
    fresh = granted - now.monotonic > 0.75 * (wanted - now.monotonic)
    return granted if fresh and granted <= wanted + 1 else wanted
