"""What a service is to the controller, and what the controller gives it.

Each zone has its own instance of each service, made when this process takes the zone and thrown
away when it loses it. Every method is called on the event loop and must not block it:
slow work goes to `asyncio.to_thread`, with values that nothing else changes.
"""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, ClassVar, Literal, TypeVar, cast

from pydantic import BaseModel

from gridflock_controller.errors import Conflict
from gridflock_controller.store.state import Journal, State
from gridflock_controller.zones.alarms import Alarm
from gridflock_controller.zones.clocks import Clocks
from gridflock_controller.zones.demand import Homes
from gridflock_controller.zones.history import History
from gridflock_controller.zones.levels import Level
from gridflock_controller.zones.load import ZoneLoad
from gridflock_controller.zones.outbox import Outbox
from gridflock_protocol import topics
from gridflock_protocol.cap.messages import Ask, TicketUpdate
from gridflock_protocol.load import LOAD
from gridflock_protocol.messages import Broadcast, Tally, Total
from gridflock_protocol.uplink import join_answers
from gridflock_runtime.clock import Clock
from gridflock_runtime.settings import Settings

S = TypeVar("S", bound="Service")
_ANSWERS_PER_MESSAGE = 200

#: The appliances of one role. Services that draw on the same pool share its kilowatts.
Pool = Literal["deferrable", "interruptible", "thermostatic", "rate_controlled"]
#: Whether homes have what was last decided. `in_doubt`: they may refuse it for the clock's sake.
Delivery = Literal["sent", "not_sent", "in_doubt"]


class Reservation(BaseModel):
    """A promise that a service has made, between two Unix times."""

    id: str
    start: float
    end: float
    #: The flexibility that it takes from the service's pools.
    kw: float
    #: Set if it also keeps the load of those pools under a ceiling.
    ceiling_kw: float | None = None
    #: Set if nobody knows how much it takes, so that none of those pools is free beside it.
    whole: bool = False


def _peak_kw(reservations: Iterable[Reservation]) -> float:
    """The most that is reserved at any one time."""
    steps = sorted(step for r in reservations for step in ((r.start, r.kw), (r.end, -r.kw)))
    return max(accumulate((change for _, change in steps), initial=0.0))


@dataclass(eq=False)
class Zone:
    """What a zone gives its services."""

    name: str
    #: An IANA name. Times of day that an operator types are in this zone's time.
    timezone: str
    clock: Clock
    journal: Journal
    history: History
    #: Zone, body, time and lease to a signed payload.
    _seal: Callable[[str, Broadcast, float, float], bytes]
    #: Topic and payload. False if it was not sent.
    _publish: Callable[[str, bytes], bool]

    def __post_init__(self) -> None:
        self.services: dict[str, Service] = {}
        self.clocks, self.outbox = Clocks(self.clock), Outbox(self.clock, self.send_once)
        self.load = ZoneLoad(self.clock, State(self.journal, "zone"), self.history)
        #: Why the broker is away, or None. The controller puts its own here.
        self.broker_problem: Callable[[], str | None] = lambda: None
        self._levels: dict[str, Level] = {}
        self._answers: list[tuple[str, Broadcast | None, float]] = []

    def service(self, kind: type[S]) -> S:
        """While a service starts, only one that the registry lists earlier."""
        return cast(S, self.services[kind.name])

    def homes(self) -> Homes | None:
        """From whichever service learns about them."""
        return next(filter(None, (service.homes() for service in self.services.values())), None)

    def level(self, tally: Tally) -> Total | None:
        """The newest sum over all collectors of a tally of levels. None if it is out of date.

        The load is also None while a collector's part of it is missing.
        """
        if tally == LOAD:
            return self.load.whole()
        level = self._levels.get(tally.name)
        return level.newest(self.clock.now()) if level else None

    def alarms_about(self, service: "Service") -> list[Alarm]:
        """Its own, and those of the zone's that bear on its promises."""
        return list(service.alarms())

    def broadcast(self, body: Broadcast, lease_s: float) -> bool:
        """Signed, for every home. False if the broker is away.

        When it is back the newest of each kind is sent, or sent again: see `Outbox`.
        """
        return self.outbox.say(body, lease_s)

    def send_once(self, body: Broadcast, lease_s: float, earlier_by_s: float = 0.0) -> bool:
        """A broadcast that its sender repeats by itself. It may be dated back, but never on."""
        payload = self._seal(self.name, body, self.clock.now() - max(earlier_by_s, 0.0), lease_s)
        return self._publish(topics.broadcasts(self.name), payload)

    def delivery(self) -> Delivery:
        if self.broker_problem() or self.outbox.unsent():
            return "not_sent"
        return "sent" if self.clocks.skew_s() is None else "in_doubt"

    def answer(self, name: str, body: Broadcast | None, lease_s: float = 0) -> None:
        """For the one home that holds a ticket. With no body, acknowledges the batch of that id."""
        if not self._answers:
            asyncio.get_running_loop().call_soon(self._send_answers_once_stored)
        self._answers.append((name, body, lease_s))

    def _send_answers_once_stored(self) -> None:
        answers, self._answers = self._answers, []

        def send() -> None:
            for first in range(0, len(answers), _ANSWERS_PER_MESSAGE):
                now = self.clock.now()
                lines = [
                    (name, b"" if body is None else self._seal(self.name, body, now, lease_s))
                    for name, body, lease_s in answers[first : first + _ANSWERS_PER_MESSAGE]
                ]
                self._publish(topics.answers(self.name), join_answers(lines))

        self.journal.when_stored(send)


class Service:
    """Override what you need, down to `reservations`. `__init__` restores it from `state`.

    No kilowatt of the fleet is offered twice through `require_free` and `require_unpromised`.
    """

    name: ClassVar[str]
    #: The table [zones.ZONE.NAME] of the settings file. Every field needs a default.
    settings_model: ClassVar[type[Settings]] = Settings
    pools: ClassVar[frozenset[Pool]] = frozenset()
    #: Their totals are passed to `on_total`. List them in `gridflock_collector.tallies` too.
    tallies: ClassVar[Sequence[Tally]] = ()
    #: Messages on `topics.zone_input(zone, NAME)` are passed to `on_input`.
    inputs: ClassVar[Sequence[str]] = ()

    def __init__(self, zone: Zone, settings: Any) -> None:
        self.zone, self.state = zone, State(zone.journal, self.name)

    async def run(self) -> None:
        """The service's own loop, on `zone.clock`. If it raises, it is logged and run again."""
        await asyncio.Future()

    def on_total(self, total: Total) -> None:
        """One collector's sum. Add up events here; read levels with `zone.level`."""

    def on_tickets(self, asks: Sequence[Ask], updates: Sequence[TicketUpdate]) -> None:
        """Any of them may be a repeat. Reply with `zone.answer`."""

    def on_input(self, name: str, payload: bytes) -> None:
        """Raise `Dropped` for a message that will not do."""

    def on_broker_back(self) -> None:
        """Repeat what `zone.send_once` sent. Called a few times, as homes return one by one."""

    def status(self) -> dict[str, Any]:
        """JSON values for the operator."""
        return {}

    def release(self) -> None:
        """End every restriction and cancel every promise, now, and tell the homes."""

    def homes(self) -> Homes | None:
        """What it has learnt of the zone's homes."""
        return None

    def alarms(self) -> Sequence[Alarm]:
        """What is wrong with it now, of what only it can know."""
        return ()

    def planned_offers(self) -> Sequence[Reservation]:
        """The regulation that its plans have set aside, for the regulation service to deliver."""
        return ()

    def capacity_kw(self) -> float | None:
        """What it could deliver now if it had its pools to itself. None while that is unknown."""
        return None

    def reservations(self) -> Sequence[Reservation]:
        """Its promises that have not ended."""
        return ()

    def warnings(self) -> list[str]:
        """For the answer to an operator who has just promised something."""
        return [alarm.message for alarm in self.zone.alarms_about(self)]

    def record(self, **values: float | None) -> None:
        """Add a point, at the present time, to each named series of this service's history."""
        self.zone.history.record(self.name, **values)

    def _promises(self, start: float, end: float) -> list[tuple[str, Reservation]]:
        """Those that draw on this service's pools, its own among them, each with its holder."""
        return [
            (service.name, promise)
            for service in self.zone.services.values()
            if service.pools & self.pools
            for promise in service.reservations()
            if promise.start <= start < promise.end or start < promise.start < end
        ]

    def _left_kw(self, promises: Sequence[Reservation]) -> float | None:
        if (capacity_kw := self.capacity_kw()) is None:
            return None
        return 0.0 if any(p.whole for p in promises) else max(0.0, capacity_kw - _peak_kw(promises))

    def reservations_of_others(self, start: float, end: float) -> list[Reservation]:
        """What the services that share a pool with this one have promised between these times."""
        return [p for holder, p in self._promises(start, end) if holder != self.name]

    def free_kw(self, start: float, end: float) -> float | None:
        """This service's `capacity_kw`, less the most that is reserved of its pools meanwhile."""
        return self._left_kw([promise for _, promise in self._promises(start, end)])

    def require_free(self, kw: float, start: float, end: float) -> None:
        """Raises `Conflict` unless `kw` can be promised in place of this service's own promises.

        A first promise may exceed what the fleet shows now: it takes nothing from another.
        """
        rivals = [
            f"{holder} {p.id} ({'all' if p.whole else f'{p.kw:.1f} kW'})"
            for holder, p in self._promises(start, end)
            if holder != self.name and (p.kw > 0 or p.whole)
        ]
        free = self._left_kw(self.reservations_of_others(start, end))
        if rivals and kw > (free or 0.0) + 1e-9:
            left = "it is not yet known what is left" if free is None else f"{free:.1f} kW is left"
            raise Conflict(
                f"this needs {kw:.1f} kW, but the same appliances are promised to "
                f"{', '.join(rivals[:5])}, and {left}. "
                "Ask for less, choose another time, or cancel one of those."
            )

    def require_unpromised(self, spared_kw: float, start: float, end: float, advice: str) -> None:
        """Raises `Conflict` if others have promised more than a restriction would spare them."""
        promises = self.reservations_of_others(start, end)
        if (promised_kw := _peak_kw(promises)) > spared_kw:
            raise Conflict(
                f"{promised_kw:.1f} kW of the same appliances is already promised in that window "
                f"({', '.join(promise.id for promise in promises[:5])}), {advice}"
            )
