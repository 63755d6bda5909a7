"""The conversation with one plug that runs our firmware, over any link that carries ZCL frames."""

import asyncio
import contextlib
import logging
import random
import struct
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from gridflock_gateway.links import frequency as plug_state
from gridflock_gateway.links.crowd import Crowd, Urgency
from gridflock_gateway.links.interruptible import Interruptible
from gridflock_gateway.links.own_plug import zcl
from gridflock_gateway.links.own_plug.attributes import FAULTS, MEASUREMENTS, READS
from gridflock_gateway.links.own_plug.board_notes import with_board_notes
from gridflock_gateway.links.own_plug.means import Means, dual_in
from gridflock_gateway.links.own_plug.repairs import Reconciler, Repair, Status
from gridflock_gateway.links.own_plug.reporting import Reporting
from gridflock_gateway.links.plug import PlugOrder, PlugReport, ReportListener
from gridflock_plug.frequency.wire import CLUSTER as FREQUENCY
from gridflock_plug.zigbee import wire
from gridflock_runtime.clock import Clock
from gridflock_runtime.drops import Dropped, Drops

log = logging.getLogger(__name__)

#: Sends a ZCL frame to a cluster. Raises ConnectionError if it was not delivered.
Send = Callable[[int, bytes], Awaitable[None]]

# In real time.
ANSWER_TIMEOUTS_S = (0.5, 1.0, 2.0, 3.0)
STATUS_WAIT_S = 0.3
LONGEST_PAUSE_S = 15.0
# On the domain clock. A plug reports its status each minute.
SILENCE_S = 130
REVIEW_S = 30
#: A plug's clock that jumps by this much has drawn a new origin.
REBOOT_S = 3600


class Refused(Exception):
    """The plug answered with a ZCL status other than success."""

    def __init__(self, status: int) -> None:
        super().__init__(f"the plug refused, with status 0x{status:02X}")
        self.status = status


class PlugSession:
    """Keeps a plug in its wanted state while `run` runs.

    Requests are repeated until answered, and raise ConnectionError if they never are.
    """

    def __init__(
        self,
        plug_id: str,
        model: str,
        send: Send,
        clock: Clock,
        on_report: ReportListener,
        crowd: Crowd | None = None,
    ) -> None:
        self.id = plug_id
        self.drops = Drops()
        self._send = send
        self._clock = clock
        self._on_report = on_report
        self._report = PlugReport(plug_id, clock.monotonic(), online=False, model=model)
        self._order: PlugOrder | None = None
        self._reconciler = Reconciler()
        self._status_at = 0.0
        self._sequence = random.randrange(256)
        self._answers: dict[tuple[int, int], asyncio.Future[zcl.Frame]] = {}
        self._one_serial_at_a_time = asyncio.Lock()
        self._changed = asyncio.Event()
        self._crowd = crowd or Crowd()
        self._reporting = Reporting(self._crowd)
        self._unread: list[int] = []
        self._order_is_due, self._switches = False, 0
        self._repairing, self._catching_up = Interruptible(), Interruptible()
        self._means = Means(send)

    @property
    def urgency(self) -> Urgency:
        """An order for a relay that is open either closes it or renews its lease."""
        if self._switches or (self._order_is_due and self._report.relay_closed is False):
            return Urgency.RESTORE
        if self._reporting.floods:
            return Urgency.RESTORE
        if self._order_is_due:
            return Urgency.ORDER
        is_set_up = self._report.online and not self._reporting.may_flood
        return Urgency.POLL if is_set_up else Urgency.SET_UP

    @property
    def status(self) -> Status | None:
        return self._reconciler.status

    def want(self, order: PlugOrder) -> None:
        if order != self._order:
            self._order, self._order_is_due = order, True
            self._means.want(order.frequency.mean if order.frequency else None)
            if not self._crowd.is_small:
                self._catching_up.interrupt()
            self._changed.set()

    def has(self, order: PlugOrder) -> bool:
        """Whether the plug's last word agrees with this order."""
        return self._report.online and not self._repairs(order)

    async def switch(self, on: bool | None) -> None:
        self._switches += 1
        try:
            await self._switch(on)
        finally:
            self._switches -= 1

    async def _switch(self, on: bool | None) -> None:
        if on is None:
            await self.command(wire.GRIDFLOCK, wire.HAND_BACK, serial=True)
            return
        # On during a hold releases it, but a second On would be an override: look before a repeat.
        holding = self._report.held_since is not None
        if on and holding:
            for _ in ANSWER_TIMEOUTS_S:
                with contextlib.suppress(ConnectionError):
                    await self._send(wire.ON_OFF, bytes(self._frame(wire.ON_OFF, 1, b"")))
                await self._read_status()
                if self._report.held_since is None:
                    return
            raise ConnectionError(f"plug {self.id} does not answer")
        await self.command(wire.ON_OFF, int(on))

    async def command(
        self, cluster: int, command: int, payload: bytes = b"", *, serial: bool = False
    ) -> bytes:
        """Send a cluster's own command, and return the payload of its answer."""
        if not serial:
            return (
                await self._ask(cluster, lambda: self._frame(cluster, command, payload))
            ).payload

        def numbered() -> zcl.Frame:
            number = struct.pack("<I", self._reconciler.next_serial())
            return self._frame(cluster, command, number + payload)

        async with self._one_serial_at_a_time:
            try:
                if self.status:
                    return (await self._ask(cluster, numbered)).payload
            except Refused as refusal:
                if refusal.status != zcl.STALE_SERIAL:
                    raise
            await self._read_status()
            return (await self._ask(cluster, numbered)).payload

    async def read(self, cluster: int, attributes: Sequence[int]) -> dict[int, zcl.Value]:
        """An attribute that the plug lacks is left out."""
        values: dict[int, zcl.Value | None] = {}
        while missing := [attribute for attribute in attributes if attribute not in values]:
            request = struct.pack(f"<{len(missing[:16])}H", *missing[:16])
            ask = partial(self._frame, cluster, zcl.READ, request, general=True)
            values |= {missing[0]: None} | (await self._ask(cluster, ask)).attributes()
        return {attribute: value for attribute, value in values.items() if value is not None}

    def receive(self, cluster: int, data: bytes) -> None:
        try:
            frame = zcl.Frame.parse(data)
            if dual := dual_in(cluster, frame):
                if state := self._report.frequency:
                    self._publish({"frequency": replace(state, dual=dual)}, always=True)
                return
            self._learn(cluster, frame.attributes())
        except zcl.Malformed as error:
            self.drops.record(Dropped("malformed frame", f"plug {self.id}: {error}"))
            return
        if cluster == wire.ELECTRICAL_MEASUREMENT and frame.is_general(zcl.REPORT):
            self._reporting.hear_power(self._clock.monotonic())
        answer = self._answers.get((cluster, frame.sequence))
        if answer and not answer.done() and not frame.is_general(zcl.REPORT):
            answer.set_result(frame)

    async def run(self) -> None:
        """Until cancelled, after which the plug is reported offline."""
        review, means = map(asyncio.create_task, (self._review(), self._means.run()))
        failures = 0
        try:
            while True:
                self._changed.clear()
                order = self._order
                try:
                    settled = await self._reconcile()
                except ConnectionError:
                    settled = False
                    self._publish({"online": False})
                except (Refused, struct.error) as error:
                    settled = False
                    if failures < 3:
                        log.warning("plug %s does not take its order: %s", self.id, error)
                failures = 0 if settled else failures + 1
                if settled:
                    await self._changed.wait()
                elif failures > 1:
                    await self._pause(min(0.05 * 2 ** min(failures, 10), LONGEST_PAUSE_S), order)
        finally:
            review.cancel()
            means.cancel()
            self._publish({"online": False})

    async def _review(self) -> None:
        while True:
            await self._clock.sleep(REVIEW_S)
            self._changed.set()

    async def _pause(self, seconds: float, order: PlugOrder | None) -> None:
        """Cut short by a new order, and by a lost plug's return."""
        online = self._report.online
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while self._order == order and self._report.online == online:
                    self._changed.clear()
                    await self._changed.wait()

    async def _reconcile(self) -> bool:
        """One round of repairs. True if the plug needs no more."""
        is_idle = self._report.online and not self._order_is_due
        if self._reporting.floods:
            await self._catch_up()
        elif self._reporting.may_flood and is_idle:
            await self._catching_up.run(self._catch_up())
        if not self._report.online or self._clock.monotonic() - self._status_at > SILENCE_S:
            self._unread = list(READS)
            # In a crowd, orders cannot wait for every plug's measurements.
            while self._crowd.is_small and self._unread[0] != FREQUENCY:
                await self._read_next()
            await self._read_status()
            if self._crowd.is_small:
                await self._read_next()
        order = self._order
        repairs = self._repairs(order) if order else []
        # Of the frequency's commands, only the one that disarms cannot wait.
        self._order_is_due = any(each.cluster != FREQUENCY or not each.payload for each in repairs)
        if not (order and repairs):
            await self._catching_up.run(self._catch_up())
            return True
        if not await self._repairing.run(self._send_repairs(repairs)):
            return False
        # A gate has no answer but the status, so only the rest are known to have come.
        if order is self._order and all(each.cluster != wire.DEMAND_RESPONSE for each in repairs):
            self._order_is_due = False
        checked = await self._catching_up.run(self._check(order))
        self._changed.set()
        return not (checked and self._repairs(order))

    async def _check(self, order: PlugOrder) -> None:
        """Wait for the reports that follow a repair, and ask for those that do not come."""
        if self._reporting.may_flood:
            # A plug that holds its reports back after a loss sends them once it is paced.
            await self._catch_up()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(STATUS_WAIT_S + self._crowd.lag_s):
                while self._repairs(order) and order is self._order:
                    self._changed.clear()
                    await self._changed.wait()
        if self._repairs(order):
            await self._read_status()
        if any(repair.cluster == FREQUENCY for repair in self._repairs(order)):
            await self.read(FREQUENCY, plug_state.ATTRIBUTES)

    async def _catch_up(self) -> None:
        """The next of the requests that can wait."""
        if due := self._reporting.due():
            cluster, records = due
            ask = partial(self._frame, cluster, zcl.CONFIGURE_REPORTING, records, general=True)
            with contextlib.suppress(Refused):
                await self._ask(cluster, ask)
            self._reporting.told[cluster] = records
        elif self._unread:
            await self._read_next()
        else:
            return
        self._changed.set()

    async def _read_next(self) -> None:
        with contextlib.suppress(Refused):
            await self.read(self._unread[0], READS[self._unread[0]])
        del self._unread[0]

    def _repairs(self, order: PlugOrder) -> list[Repair]:
        repairs = self._reconciler.repairs(self._clock.monotonic(), order)
        if order.frequency and (state := self._report.frequency):
            wanted = order.frequency if self._crowd.is_small else order.frequency.alone()
            repairs += [Repair(FREQUENCY, *each) for each in state.repairs(wanted)]
        return repairs

    async def _send_repairs(self, repairs: list[Repair]) -> None:
        order = self._order
        for repair in repairs:
            if order is not self._order:
                return
            if repair.cluster in (wire.GRIDFLOCK, FREQUENCY):
                await self.command(repair.cluster, repair.command, repair.payload, serial=True)
            else:
                frame = self._frame(repair.cluster, repair.command, repair.payload)
                # The status will show whether it came.
                with contextlib.suppress(ConnectionError):
                    await self._send(repair.cluster, bytes(frame))

    async def _read_status(self) -> None:
        await self.read(wire.GRIDFLOCK, [wire.STATUS_ATTRIBUTE])
        if self.status is None:
            raise ConnectionError(f"plug {self.id} gives no status")

    def _frame(
        self, cluster: int, command: int, payload: bytes, general: bool = False
    ) -> zcl.Frame:
        control = 0 if general else zcl.CLUSTER_SPECIFIC
        if cluster >= 0xFC00:
            control |= zcl.MANUFACTURER_SPECIFIC
        elif cluster == wire.DEMAND_RESPONSE:
            control |= zcl.FROM_SERVER | zcl.NO_DEFAULT_RESPONSE
        self._sequence = (self._sequence + 1) % 256
        return zcl.Frame(control, self._sequence, command, payload)

    async def _ask(self, cluster: int, make_frame: Callable[[], zcl.Frame]) -> zcl.Frame:
        answer: asyncio.Future[zcl.Frame] = asyncio.get_running_loop().create_future()
        keys = []
        try:
            for timeout_s in ANSWER_TIMEOUTS_S:
                frame = make_frame()
                keys.append((cluster, frame.sequence))
                self._answers[keys[-1]] = answer
                try:
                    await self._send(cluster, bytes(frame))
                except ConnectionError:
                    timeout_s /= 5
                if not answer.done():
                    await asyncio.wait([answer], timeout=timeout_s + self._crowd.lag_s)
                if answer.done():
                    reply = answer.result()
                    if reply.is_general(zcl.DEFAULT_RESPONSE) and any(reply.payload[1:2]):
                        raise Refused(reply.payload[1])
                    return reply
        finally:
            for key in keys:
                self._answers.pop(key, None)
        raise ConnectionError(f"plug {self.id} does not answer")

    def _learn(self, cluster: int, attributes: dict[int, zcl.Value | None]) -> None:
        changes: dict[str, Any] = {}
        for attribute, value in attributes.items():
            if (known := MEASUREMENTS.get((cluster, attribute))) and isinstance(value, int):
                name, divisor, invalid = known
                changes[name] = None if value == invalid else value / divisor
            elif (cluster, attribute) == (wire.GRIDFLOCK, wire.STATUS_ATTRIBUTE):
                if not isinstance(value, bytes):
                    raise zcl.Malformed("the status is not a string")
                changes |= self._learn_status(Status.parse(value))
            elif cluster == FREQUENCY and isinstance(value, bytes) and self.status:
                state = changes.get("frequency", self._report.frequency)
                state = state or plug_state.FrequencyState()
                changes["frequency"] = state.updated(attribute, value, self._reconciler.offset_s)
                self._changed.set()
        if changes:
            self._publish(changes, always=True)

    def _learn_status(self, status: Status) -> dict[str, Any]:
        now, last = self._clock.monotonic(), self.status
        if not self._reconciler.observe(now, status):
            return {}
        if last and abs(status.clock_s - last.clock_s - (now - self._status_at)) > REBOOT_S:
            self._reporting.forget()
            # A lease that is on its way ends at a time on the old clock.
            self._repairing.interrupt()
        self._status_at = now
        self._changed.set()
        held_since = None
        if status.flags & wire.FLAG_HOLDING:
            held_since = self._report.held_since
            if held_since is None or last is None or last.spent_gate_id != status.spent_gate_id:
                held_since = min(now, status.clock_s - self._reconciler.offset_s) - status.held_s
        changes: dict[str, Any] = {
            "online": True,
            "keeps_longest_off": status.keeps_longest_off,
            "relay_closed": bool(status.flags & wire.FLAG_RELAY_CLOSED),
            "level": status.level,
            "held_since": held_since,
            "spent_gate_id": status.spent_gate_id,
            "relay_stuck": bool(status.flags & wire.FLAG_RELAY_STUCK),
            "warnings": tuple(text for flag, text in FAULTS.items() if status.flags & flag),
        }
        if status.flags & wire.FLAG_METER_SILENT:
            changes |= {"power_w": None, "voltage_v": None, "frequency_hz": None}
        return changes

    def _publish(self, changes: dict[str, Any], *, always: bool = False) -> None:
        was_online = self._report.online
        self._report = replace(self._report, at=self._clock.monotonic(), **changes)
        if self._report.online != was_online or (always and was_online):
            self._on_report(with_board_notes(self._report))
