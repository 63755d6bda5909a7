"""Starts under a cap. With probability q a start asks and waits for its answer; otherwise it runs
with probability p(t), or tries again a slot later."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

from gridflock_gateway.home.service import House, Service
from gridflock_gateway.links.plug import Level, Role
from gridflock_gateway.loads.load import Now, Wish
from gridflock_gateway.loads.machine import Event, Machine
from gridflock_plug.core.lease import RETURN_SPREAD_S
from gridflock_protocol.cap.messages import (
    Answers,
    ApplianceClass,
    Ask,
    StartSignal,
    TicketUpdate,
)
from gridflock_protocol.signing import Received
from gridflock_runtime.settings import Settings

#: A home tells how long it can wait no more finely than this.
WAIT_STEP_S = 900


@dataclass
class _Start:
    """The next start of one appliance.

    Its first draws are made in advance, so that a start which may run never moves the relay.
    """

    ask_draw: float
    start_draw: float
    #: Its share of the random wait, so that a fleet is never released in one step.
    spread_s: float
    caught: bool = False
    caught_at: float = 0.0
    next_try_at: float = 0.0
    release_at: float | None = None


class Cap(Service[Settings]):
    name = "admission"
    receives = (StartSignal, Answers)

    def __init__(self, house: House) -> None:
        super().__init__(house)
        # No other service draws from the home's own stream, and a seed gives the day that it did.
        self.random = house.random
        self._signal: StartSignal | None = None
        self._signal_until = 0.0
        self._starts: dict[str, _Start] = {}
        #: Tickets by plug: those that wait for an answer, and those of cycles that run.
        self._asking: dict[str, str] = {}
        self._in_use: dict[str, str] = {}

    def receive(self, received: Received, now: Now) -> None:
        body = received.body
        if isinstance(body, StartSignal):
            self._signal, self._signal_until = body, now.monotonic + received.lease_s
        elif isinstance(body, Answers):
            for plug_id, ticket in list(self._asking.items()):
                if ticket in body.granted:
                    self._grant(plug_id, now)
                elif ticket in body.refused:
                    del self._asking[plug_id]
                    self._start_of(plug_id).next_try_at = now.monotonic
                    self.changed = True

    def _grant(self, plug_id: str, now: Now) -> None:
        self._in_use[plug_id] = self._asking.pop(plug_id)
        self.changed = True
        start, plug = self._start_of(plug_id), self.house.plugs.get(plug_id)
        held_since = plug.report.held_since if plug else None
        just_asked = held_since is None or now.monotonic - held_since < RETURN_SPREAD_S
        start.release_at = now.monotonic + (0.0 if just_asked else start.spread_s / 2)

    def observe(self, machine: Machine, event: Event, now: Now) -> None:
        if event is Event.STARTED:
            self._starts.pop(machine.id, None)
            if ticket := self._asking.pop(machine.id, None):
                self._in_use[machine.id] = ticket
                self.house.uplink.append(TicketUpdate(ticket=ticket, state="started"))
                self.changed = True
            return
        for tickets in (self._in_use, self._asking):
            if ticket := tickets.pop(machine.id, None):
                self.house.uplink.append(TicketUpdate(ticket=ticket, state="returned"))
                self.changed = True

    def step(self, now: Now) -> Iterable[Wish]:
        signal = self._signal
        if signal is None:
            return
        if now.monotonic > self._signal_until + RETURN_SPREAD_S:
            self._signal = None
            return
        for machine in self.house.plugs.values():
            if (
                not isinstance(machine, Machine)
                or machine.role != Role.DEFERRABLE
                or machine.running
            ):
                continue
            start = self._start_of(machine.id)
            if machine.held:
                reason = self._reason_to_wait(machine, start, signal, now)
                until = self._signal_until + start.spread_s
            else:
                reason = self._reason_to_catch(machine, start, signal)
                until = self._signal_until
            if reason:
                yield Wish(machine.id, Level.FLEET, False, until, reason)

    def _start_of(self, plug_id: str) -> _Start:
        if plug_id not in self._starts:
            draw = self.random.random
            self._starts[plug_id] = _Start(draw(), draw(), draw() * RETURN_SPREAD_S)
        return self._starts[plug_id]

    def _reason_to_catch(self, machine: Machine, start: _Start, signal: StartSignal) -> str | None:
        probability = signal.start_probability.get(machine.choices.appliance)
        if probability is None:
            return None
        if start.ask_draw < signal.ask_probability or start.start_draw >= probability:
            return "the neighbourhood is near its cap"
        return None

    def _reason_to_wait(
        self, machine: Machine, start: _Start, signal: StartSignal, now: Now
    ) -> str | None:
        probability = signal.start_probability.get(machine.choices.appliance)
        if not start.caught:
            self._catch(machine, start, signal, now)
        if start.release_at is None and probability is None:
            start.release_at = now.monotonic + start.spread_s
        if start.release_at is not None:
            return "about to start" if now.monotonic < start.release_at else None

        ticket = self._asking.get(machine.id)
        if now.monotonic >= start.next_try_at:
            tried_at = start.next_try_at
            start.next_try_at = max(tried_at + signal.slot_s, now.monotonic + 1)
            if ticket:
                wait_s = max(machine.latest_start(now) - now.monotonic, 0)
                appliance = cast(ApplianceClass, machine.choices.appliance)
                can_wait_s = int(wait_s // WAIT_STEP_S * WAIT_STEP_S)
                self.house.uplink.append(
                    Ask(ticket=ticket, appliance=appliance, can_wait_s=can_wait_s)
                )
            elif self.random.random() < (probability or 0.0):
                # On a whole minute from the catch, so that short slots cannot line a fleet up.
                held_s = round(tried_at - start.caught_at)
                start.release_at = tried_at
                if held_s > RETURN_SPREAD_S:
                    start.release_at += -held_s % RETURN_SPREAD_S
                return "about to start" if now.monotonic < start.release_at else None
        if ticket:
            return "waiting for its turn under the neighbourhood's cap"
        return f"the neighbourhood is near its cap; each try has a {probability:.0%} chance"

    def _catch(self, machine: Machine, start: _Start, signal: StartSignal, now: Now) -> None:
        start.caught = True
        start.caught_at = start.next_try_at = now.monotonic
        if machine.id in self._asking or start.release_at is not None:
            return
        if machine.id in self._in_use or not self._reason_to_catch(machine, start, signal):
            # It was let in before a restart, or is held by another service only.
            start.release_at = now.monotonic
        elif start.ask_draw < signal.ask_probability:
            self._asking[machine.id] = f"{self.random.getrandbits(128):032x}"
            self.changed = True
        else:
            start.next_try_at += signal.slot_s

    def status(self, now: Now) -> dict[str, Any]:
        signal = self._signal if now.monotonic < self._signal_until else None
        return {"signal": signal and signal.model_dump(mode="json")}

    def save(self, now: Now) -> dict[str, Any]:
        return {"asking": dict(self._asking), "in_use": dict(self._in_use)}

    def restore(
        self, saved: Mapping[str, Any], journal: Sequence[Mapping[str, Any]], now: Now
    ) -> None:
        self._asking, self._in_use = dict(saved.get("asking", {})), dict(saved.get("in_use", {}))
