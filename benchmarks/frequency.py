"""How soon a plug's relay opens for a falling frequency: real firmware, real time, no gateway."""

import asyncio
import random
import statistics
import time
from pathlib import Path
from typing import Any

from gridflock_controller.services.frequency.policy.response import chosen_response
from gridflock_gateway.links.frequency import FrequencyOrder
from gridflock_gateway.links.plug import PlugOrder, PlugReport, PlugSettings, Role
from gridflock_gateway.links.zigbee.link import ZigbeeLink
from gridflock_hil.air.coordinator import Coordinator
from gridflock_hil.air.medium import Medium
from gridflock_hil.air.xbee import XBee
from gridflock_hil.mains.appliance import Appliance
from gridflock_hil.mains.plug import HEAP_KB, EmulatedPlug
from gridflock_runtime.clock import Clock, ScaledClock

EVENTS = 12
#: The first low frame might be a wild one. The second calls for the relay.
CALLING_FRAME = 1


async def _set_up(plug_id: str, stick: Coordinator, folder: Path, clock: Clock) -> None:
    """Runs a gateway's link for as long as it takes to tune the plug to be first in line."""
    choices = {"nominal_hz": 50, "hold_s": 1, "settle_s": 0, "spread_s": 10}
    tuning = chosen_response(choices).for_plugs((0, 0, *[250] * 9)).tuning(0).pack()
    reports: asyncio.Queue[PlugReport] = asyncio.Queue()
    link = ZigbeeLink(str(stick.path), folder / "zigbee.db", clock, channel=15)
    running = asyncio.create_task(link.run(reports.put_nowait))
    try:
        await link.permit_join(120)
        order = PlugOrder(PlugSettings(Role.INTERRUPTIBLE), frequency=FrequencyOrder(tuning))
        while not ((state := (await reports.get()).frequency) and state.tuning == tuning):
            link.want(plug_id, order)
    finally:
        running.cancel()
        await asyncio.wait([running])


async def _relay(plug: EmulatedPlug, closed: bool) -> float:
    while plug.relay_closed != closed:
        await asyncio.sleep(0.005)
    return plug.relay_moves[-1][0]


async def measure(folder: Path) -> dict[str, Any]:
    clock, medium = ScaledClock(1, time.time(), time.time()), Medium(seed=1)
    stick, xbee = Coordinator(medium), XBee(medium, 0x0013A200_00000001)
    appliance = Appliance(clock, 1500)
    from_frame_ms, from_fall_ms = [], []
    async with asyncio.timeout(240), EmulatedPlug(xbee.path, clock, folder, appliance) as plug:
        await asyncio.sleep(1)
        heap_before = await plug.heap_bytes()
        await _set_up(xbee.id, stick, folder, clock)
        stick.close()
        for _ in range(EVENTS):
            await asyncio.sleep(0.5 + random.random() / 10)
            plug.frequency_hz, fell_at = 49.7, clock.monotonic()
            from_fall_ms.append(1000 * (await _relay(plug, closed=False) - fell_at))
            from_frame_ms.append(plug.frame_ages_ms[CALLING_FRAME])
            plug.frequency_hz = 50
            await _relay(plug, closed=True)
        heap_after = await plug.heap_bytes()
    xbee.close()
    return {
        "interpreter": plug.interpreter.description,
        "events": EVENTS,
        "frame_to_relay_median_ms": round(statistics.median(from_frame_ms), 1),
        "frame_to_relay_worst_ms": round(max(from_frame_ms), 1),
        "fall_to_relay_median_ms": round(statistics.median(from_fall_ms)),
        "fall_to_relay_worst_ms": round(max(from_fall_ms)),
        "heap_limit_kb": HEAP_KB,
        "heap_before_kb": round(heap_before / 1024, 1),
        "heap_after_kb": round(heap_after / 1024, 1),
        "restarts": plug.boots - 1,
    }
