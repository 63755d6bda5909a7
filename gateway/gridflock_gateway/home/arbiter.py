"""Turns the services' requests into one order for a plug, and says why.

The levels above a home's limit are weighed again in the plug, which has the last word on them.
"""

import math
from collections.abc import Sequence
from random import Random

from gridflock_gateway.home.plug import Plug, Request
from gridflock_gateway.home.service import Now
from gridflock_gateway.links.plug import Claim, Level, PlugOrder, Role, StartGate

#: However long a request, a plug is restricted no longer than this after its gateway dies.
LONGEST_LEASE_S = 900.0
#: A plug refuses a gate while it thinks that a cycle still runs, so do not insist.
GATE_RETRY_S = 60.0

_DECIDED_IN_THE_PLUG = {
    Level.FREQUENCY: "paused while the grid's frequency is low",
    Level.APPLIANCE: "keeping to its minimum times and its daily switch budget",
    Level.HOUSEHOLD: "switched by you, until you hand it back",
    Level.PROTECTION: "off for safety: it drew more than the plug can carry",
}


def latest_start(plug: Plug, now: Now) -> float:
    """On the monotonic clock: when the held start, or one that came now, must run."""
    since = now.monotonic if plug.report.held_since is None else plug.report.held_since
    return min(since + plug.settings.max_delay_s, _start_to_finish_in_time(plug, now))


def _start_to_finish_in_time(plug: Plug, now: Now) -> float:
    if plug.choices.finish_by is None:
        return math.inf
    return now.monotonic + plug.choices.finish_by - plug.cycle_s - now.wall


def choose(plug: Plug, requests: Sequence[Request], now: Now) -> Request | None:
    """The highest level wins; within a level, off wins."""
    if plug.role == Role.METERED or plug.settings.critical:
        return None
    standing = [request for request in requests if request.until > now.monotonic]
    if standing and plug.role == Role.DEFERRABLE and latest_start(plug, now) <= now.monotonic:
        in_time = _start_to_finish_in_time(plug, now) <= now.monotonic
        reason = "starting, to finish in time" if in_time else "it has waited as long as you allow"
        return Request(plug.id, Level.HOUSEHOLD, True, math.inf, reason)
    return max(standing, key=lambda r: (r.level, not r.closed, r.until), default=None)


def order_for(plug: Plug, now: Now, random: Random) -> PlugOrder:
    winner, last = plug.winner, plug.order or PlugOrder()
    if winner is None or winner.closed:
        plug.gate_id = None
        return PlugOrder(plug.settings)
    until = min(winner.until, now.monotonic + LONGEST_LEASE_S)
    if plug.role != Role.DEFERRABLE:
        plug.gate_id = None
        level = min(winner.level, Level.FREQUENCY)
        if last.claim and last.claim.level == level:
            until = _renewed(last.claim.until, until, now)
        return PlugOrder(plug.settings, claim=Claim(level, False, until))

    if plug.held:
        # Any other id would release the start.
        plug.gate_id = plug.report.spent_gate_id or plug.gate_id
    elif plug.gate_id is not None and plug.gate_id == plug.report.spent_gate_id:
        plug.gate_id, plug.next_gate_at = None, now.monotonic + GATE_RETRY_S
    elif plug.gate_id is not None and (plug.detector.age_s or 0) > GATE_RETRY_S:
        plug.gate_id = None
    elif plug.gate_id is None and not plug.detector.running and now.monotonic >= plug.next_gate_at:
        plug.gate_id = random.randrange(1, 2**32 - 1)
    if plug.gate_id is None:
        return PlugOrder(plug.settings)
    until = min(until, _start_to_finish_in_time(plug, now))
    if last.gate and last.gate.id == plug.gate_id:
        until = _renewed(last.gate.until, until, now)
    return PlugOrder(plug.settings, gate=StartGate(plug.gate_id, until))


def _renewed(granted: float, wanted: float, now: Now) -> float:
    """Each renewal is a radio message, so wait until a quarter of the lease is used."""
    fresh = granted - now.monotonic > 0.75 * (wanted - now.monotonic)
    return granted if fresh and granted <= wanted + 1 else wanted


def explain(plug: Plug, now: Now) -> tuple[str, float | None]:
    """Why the relay is as it is, and the Unix time until which that may last."""
    report, winner = plug.report, plug.winner
    if not report.online:
        return "not reachable", None
    if report.relay_stuck:
        return "its relay is stuck on: unplug it, and replace it", None
    if report.relay_closed is None:
        return "a sensor", None
    if plug.settings.critical and report.relay_closed:
        return "marked critical: always on", None
    if report.level in _DECIDED_IN_THE_PLUG:
        return _DECIDED_IN_THE_PLUG[report.level], None
    if plug.held:
        reason = winner.reason if winner else "about to start"
        return reason, now.wall + latest_start(plug, now) - now.monotonic
    if plug.role == Role.DEFERRABLE:
        if plug.running:
            return "running; a cycle is never cut", None
        return "idle; its next start may have to wait" if plug.gate_id else "idle", None
    if winner is not None:
        ends = math.isfinite(winner.until)
        return winner.reason, now.wall + winner.until - now.monotonic if ends else None
    if plug.role == Role.METERED:
        return "only measured" if plug.choices.role == "metered" else "everything is paused", None
    return "no service asks anything of it", None
