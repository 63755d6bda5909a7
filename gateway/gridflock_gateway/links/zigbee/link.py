"""The gateway's Zigbee network: the stick, joining, and a session for each device."""

import asyncio
import contextlib
import logging
import os
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from zigpy.device import Device
from zigpy.types import EUI64, ZigbeePacket
from zigpy.zdo.types import ZDOCmd

from gridflock_gateway.links.own_plug.session import PlugSession
from gridflock_gateway.links.plug import PlugOrder, ReportListener, guarded
from gridflock_gateway.links.zigbee.install_code import parse_install_code
from gridflock_gateway.links.zigbee.notes import Notes
from gridflock_gateway.links.zigbee.ports import other_names, usb_identity
from gridflock_gateway.links.zigbee.retail.clusters import Clusters
from gridflock_gateway.links.zigbee.retail.plug import RetailPlugSession
from gridflock_gateway.links.zigbee.retail.sensor import SensorSession
from gridflock_gateway.links.zigbee.stack import (
    Stack,
    Stick,
    WrongNetwork,
    open_stack,
    radio_errors_as_connection_errors,
    start_network,
)
from gridflock_plug.zigbee import wire
from gridflock_runtime.clock import Clock

log = logging.getLogger(__name__)

# In real time.
RECONNECT_PAUSES_S = (0.2, 0.5, 1, 2, 5)
STICK_WAIT_S = 45
INTERVIEW_RETRY_S = 10
LONGEST_JOINING_S = 254
HUNG_S = 180

Session = PlugSession | RetailPlugSession | SensorSession


class ZigbeeLink:
    """A `PlugLink` on an EmberZNet stick. It forms a network if the stick has none."""

    def __init__(
        self,
        port: str,
        database: Path,
        clock: Clock,
        *,
        baud: int = 115200,
        flow_control: str | None = None,
        channel: int | None = None,
    ) -> None:
        #: Why the link is down, in words for the household.
        self.problem: str | None = None
        self._stick = Stick(port, baud, flow_control, channel)
        self._database = database
        self._clock = clock
        self._on_report: ReportListener = lambda report: None
        self._stack: Stack | None = None
        self._up = asyncio.Event()
        self._lost = asyncio.Event()
        self._orders: dict[str, PlugOrder] = {}
        self._sessions: dict[str, Session] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._by_address: dict[object, Session] = {}
        self._beat_at = time.monotonic()

    @property
    def hung(self) -> bool:
        return time.monotonic() - self._beat_at > HUNG_S

    @property
    def connected(self) -> bool:
        return self._up.is_set()

    async def run(self, on_report: ReportListener) -> None:
        self._on_report = guarded(on_report)
        failures = 0
        while True:
            cause = "there is no such device. Plug the stick in, or correct zigbee.port"
            self._beat_at = time.monotonic()
            for port in self._ports():
                self._beat_at = time.monotonic()
                try:
                    await self._serve(port)
                except Exception as error:
                    cause = _explain(error) if port == self._stick.port else cause
                else:
                    cause, failures = "it was unplugged or stopped answering", 0
                    break
            problem = f"The Zigbee stick at {self._stick.port} cannot be used: {cause}."
            if problem != self.problem:
                log.warning("%s", problem)
            self.problem = problem
            await asyncio.sleep(RECONNECT_PAUSES_S[min(failures, len(RECONNECT_PAUSES_S) - 1)])
            failures += 1

    def want(self, plug_id: str, order: PlugOrder) -> None:
        self._orders[plug_id] = order
        if session := self._sessions.get(plug_id):
            session.want(order)

    async def permit_join(self, seconds: int, install_code: str | None = None) -> None:
        """Open the network for up to 254 real seconds; 0 closes it."""
        owner_and_key = parse_install_code(install_code) if install_code else None
        seconds = max(0, min(seconds, LONGEST_JOINING_S))
        stack = await self._running_stack()
        with radio_errors_as_connection_errors():
            if owner_and_key:
                await stack.permit_with_link_key(*owner_and_key, seconds)
            else:
                await stack.permit(seconds)

    async def switch(self, plug_id: str, on: bool | None) -> None:
        if plug_id not in self._sessions:
            raise ConnectionError(f"plug {plug_id} is not on the Zigbee network")
        await self._sessions[plug_id].switch(on)

    def session(self, plug_id: str) -> PlugSession:
        """The way to the other clusters of one of our own plugs. Ask anew for each use."""
        session = self._sessions.get(plug_id)
        if not isinstance(session, PlugSession):
            raise ConnectionError(f"no Gridflock plug {plug_id} is on the Zigbee network")
        return session

    async def remove(self, plug_id: str) -> None:
        """Tell a device to leave the network, and forget it."""
        stack = await self._running_stack()
        self._orders.pop(plug_id, None)
        if plug_id in self._sessions:
            await asyncio.wait([self._end_session(plug_id)])
            self._notes(plug_id).delete()
        for ieee in [ieee for ieee in stack.devices if str(ieee) == plug_id]:
            await stack.remove(EUI64(ieee))

    async def _running_stack(self) -> Stack:
        try:
            await asyncio.wait_for(self._up.wait(), STICK_WAIT_S)
        except TimeoutError:
            raise ConnectionError(self.problem or "The Zigbee stick is still starting.") from None
        assert self._stack
        return self._stack

    def _notes(self, name: str) -> Notes:
        return Notes(self._database.with_suffix(".notes") / f"{name.replace(':', '')}.json")

    def _ports(self) -> list[str]:
        port, known = self._stick.port, self._notes("stick").load()
        named = [port] if "://" in port or os.path.exists(port) else []
        return named + (other_names(port, known.get("usb")) if known else [])

    async def _serve(self, port: str) -> None:
        """Run one application, until the stick is lost."""
        self._lost.clear()
        stack = await open_stack(replace(self._stick, port=port), self._database)
        try:
            await start_network(stack, self._database, may_write=port == self._stick.port)
            self._stack, stack.intercept, self.problem = stack, self._intercept, None
            stack.add_listener(self)
            self._notes("stick").save({"usb": usb_identity(port)})
            log.info("Zigbee is up at %s, on channel %d", port, stack.state.network_info.channel)
            self._up.set()
            for device in list(stack.devices.values()):
                self._adopt(device, joined=False)
            while not self._lost.is_set():
                self._beat_at = time.monotonic()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(INTERVIEW_RETRY_S):
                        await self._lost.wait()
                self._retry_interviews(stack)
        finally:
            if self._up.is_set():
                self._up.clear()
                stack.remove_listener(self)
            tasks = [self._end_session(plug_id) for plug_id in list(self._sessions)]
            await asyncio.gather(*tasks, return_exceptions=True)
            await stack.shutdown()

    def _retry_interviews(self, stack: Stack) -> None:
        for device in list(stack.devices.values()):
            if isinstance(device, Device) and not (device.is_initialized or device.initializing):
                device.schedule_initialize()

    # zigpy calls the next three by name.

    def connection_lost(self, error: Exception | None) -> None:
        self._lost.set()

    def device_initialized(self, device: Device) -> None:
        self._adopt(device, joined=True)

    def device_joined(self, device: Device) -> None:
        self._index_addresses()

    def _adopt(self, device: Any, *, joined: bool) -> None:
        plug_id = str(device.ieee)
        ready = isinstance(device, Device) and device.is_initialized and device.nwk
        if not ready or plug_id in self._sessions or not (session := self._session_for(device)):
            return
        if plug_id in self._orders:
            session.want(self._orders[plug_id])
        self._sessions[plug_id] = session
        self._tasks[plug_id] = asyncio.create_task(session.run())
        self._tasks[plug_id].add_done_callback(self._on_session_end)
        self._index_addresses()
        if joined and isinstance(session, PlugSession):
            device.create_task(self._bind(device))

    def _session_for(self, device: Any) -> Session | None:
        plug_id, clock, clusters = str(device.ieee), self._clock, Clusters(device)
        if device.manufacturer == wire.MANUFACTURER:
            send = partial(self._send, device)
            return PlugSession(plug_id, device.model, send, clock, self._on_report)
        if clusters.has("relay") and device.node_desc.is_receiver_on_when_idle:
            return RetailPlugSession(clusters, self._notes(plug_id), clock, self._on_report)
        if clusters.has("temperature"):
            return SensorSession(clusters, clock, self._on_report)
        log.info("%s (%r) is neither a plug nor a thermometer", plug_id, device.model)
        return None

    def _on_session_end(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled():
            log.error("restarting Zigbee after a fault", exc_info=task.exception())
            self._lost.set()

    def _end_session(self, plug_id: str) -> asyncio.Task[None]:
        del self._sessions[plug_id]
        self._index_addresses()
        task = self._tasks.pop(plug_id)
        task.cancel()
        return task

    def _index_addresses(self) -> None:
        assert self._stack
        self._by_address = {
            device.nwk: session
            for device in self._stack.devices.values()
            if (session := self._sessions.get(str(device.ieee)))
        }

    async def _bind(self, device: Any) -> None:
        # Our plugs report to the coordinator whether bound or not, so a failure costs nothing.
        with contextlib.suppress(ConnectionError), radio_errors_as_connection_errors():
            for cluster in (wire.ON_OFF, wire.METERING, wire.ELECTRICAL_MEASUREMENT):
                await device[wire.ENDPOINT].in_clusters[cluster].bind()

    def _intercept(self, packet: ZigbeePacket) -> bool:
        """Our own plugs' frames skip zigpy's decoding, which costs several times as much."""
        session = self._by_address.get(packet.src.address) if packet.src else None
        if isinstance(session, PlugSession) and packet.src_ep:
            session.receive(packet.cluster_id, packet.data.serialize())
            return True
        if (packet.src_ep, packet.cluster_id) == (0, ZDOCmd.Device_annce):
            # Its network address may be new, so go by the IEEE address inside.
            session = self._sessions.get(packet.data.serialize()[3:11][::-1].hex(":"))
            if session and not isinstance(session, PlugSession):
                session.announced()
        return False

    async def _send(self, device: Any, cluster: int, frame: bytes) -> None:
        stack = device.application
        route = wire.PROFILE, cluster, wire.ENDPOINT, wire.ENDPOINT
        with radio_errors_as_connection_errors():
            await stack.request(device, *route, stack.get_sequence(), frame, expect_reply=False)


def _explain(error: Exception) -> str:
    if isinstance(error, WrongNetwork):
        return str(error)
    if isinstance(error, PermissionError):
        return "permission denied. Stop any other program that uses it, and join the dialout group"
    if isinstance(error, TimeoutError):
        return "it does not answer. It needs EmberZNet coordinator firmware, and the right baudrate"
    return str(error).rstrip(".") or type(error).__name__
