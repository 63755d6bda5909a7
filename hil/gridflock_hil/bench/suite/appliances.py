"""The appliances that the bench's load plays."""

import secrets
from dataclasses import replace

from gridflock_gateway.links.plug import Claim, Level, PlugSettings, Role, StartGate
from gridflock_hil.bench.rig import Rig
from gridflock_plug.core.starts import BURST_GAP_S, QUIET_S
from gridflock_plug.zigbee.wire import FLAG_RUNNING

PUMP = PlugSettings(Role.INTERRUPTIBLE, daily_switch_budget=2000)
WASHER = PlugSettings(Role.DEFERRABLE, max_delay_s=86400, daily_switch_budget=2000)
LONG_LEASE_S = 14_000


async def shed(rig: Rig, for_s: float = LONG_LEASE_S, settings: PlugSettings = PUMP) -> float:
    """Returns the lease's end, once the socket is dead."""
    until = rig.in_(for_s)
    await rig.order(settings, claim=Claim(Level.FLEET, False, until))
    await rig.socket_goes(live=False)
    return until


def new_gate(rig: Rig) -> StartGate:
    return StartGate(secrets.randbits(30), rig.in_(LONG_LEASE_S))


def cycle_is_running(rig: Rig) -> bool:
    return bool(rig.session.status and rig.session.status.flags & FLAG_RUNNING)


async def hold_a_start(rig: Rig, max_delay_s: int = WASHER.max_delay_s) -> tuple[float, float]:
    """When the load was switched on, and when the socket was seen dead."""
    # To the plug, an earlier test's load is a cycle that may only be soaking.
    quiet_s = QUIET_S / rig.speed + 60
    await rig.until(lambda: not cycle_is_running(rig), "the last cycle to end", quiet_s)
    await rig.clock.sleep(BURST_GAP_S + 2)
    await rig.order(replace(WASHER, max_delay_s=max_delay_s), gate=new_gate(rig))
    started = rig.clock.monotonic()
    await rig.load.set(True)
    return started, await rig.socket_goes(live=False)
