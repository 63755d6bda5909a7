"""What a service is to the controller, and what the controller gives it.

Each zone has its own instance of each service, made when this process takes the zone and thrown
away when it loses it. Every method is called on the event loop and must not block it.
"""

import asyncio
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Literal, Protocol, TypeVar

from pydantic import BaseModel

from gridflock_controller.store.state import State
from gridflock_controller.zones.demand import Homes
from gridflock_protocol.cap.messages import Ask, TicketUpdate
from gridflock_protocol.messages import Broadcast, Tally, Total
from gridflock_runtime.clock import Clock
from gridflock_runtime.errors import InputError
from gridflock_runtime.settings import Settings

T = TypeVar("T")
S = TypeVar("S", bound="Service")

#: The appliances of one role. Services that draw on the same pool share its kilowatts.
Pool = Literal["deferrable", "interruptible", "thermostatic", "rate_controlled"]


class NotFound(InputError):
    """The API answers 404. Any other `InputError` is answered with 422."""


class Conflict(InputError):
    """The request is well formed, but clashes with what is already promised: 409."""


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


class Zone(Protocol):
    """One service's view of its zone."""

    name: str
    #: An IANA name. Times of day that an operator types are in this zone's time.
    timezone: str
    clock: Clock
    state: State

    def broadcast(self, body: Broadcast, lease_s: float) -> bool:
        """Sign it and send it to every home. False if the broker is away; nothing is queued."""

    def answer(self, ticket: str, body: Broadcast, lease_s: float) -> None:
        """Sign it and send it to the one home that holds the ticket, once `state` is stored."""

    def level(self, tally: Tally) -> Total | None:
        """The newest sum over all collectors of a tally of levels. None if it is out of date."""

    def record(self, **values: float) -> None:
        """Add a point, at the present time, to each named series of this service's history."""

    async def history(self, series: str, start: float, end: float) -> list[tuple[float, float]]:
        """Times and values. The series is named in full: "admission.waiting", "zone.load_kw"."""

    async def compute(self, function: Callable[..., T], *arguments: Any) -> T:
        """Run slow work on another thread. Give it values that nothing else changes."""

    def other(self, kind: type[S]) -> S:
        """Another service of the zone. While starting, only one that the registry lists earlier."""

    def homes(self) -> Homes | None:
        """From whichever service learns about them."""

    def reservations_of_others(self, start: float, end: float) -> list[Reservation]:
        """What the services that share a pool with this one have promised between these times."""

    def free_kw(self, start: float, end: float) -> float | None:
        """This service's `capacity_kw`, less the most that is reserved of its pools meanwhile."""

    def require_free(self, kw: float, start: float, end: float) -> None:
        """Raises `Conflict` if taking `kw` would sell what another promise already holds."""


class Service:
    """Override what you need. `__init__` restores the service from `zone.state`."""

    name: ClassVar[str]
    #: The table [zones.ZONE.NAME] of the settings file. Every field needs a default.
    settings_model: ClassVar[type[Settings]] = Settings
    pools: ClassVar[frozenset[Pool]] = frozenset()
    #: Their totals are passed to `on_total`. List them in `gridflock_collector.tallies` too.
    tallies: ClassVar[Sequence[Tally]] = ()
    #: Messages on `topics.zone_input(zone, NAME)` are passed to `on_input`.
    inputs: ClassVar[Sequence[str]] = ()

    def __init__(self, zone: Zone, settings: Any) -> None:
        self.zone = zone

    async def run(self) -> None:
        """The service's own loop, on `zone.clock`. If it raises, it is logged and run again."""
        await asyncio.Future()

    def on_total(self, total: Total) -> None:
        """One collector's sum. Add up events here; read levels with `zone.level`."""

    def on_tickets(self, asks: Sequence[Ask], updates: Sequence[TicketUpdate]) -> None:
        """Any of them may be a repeat. Reply with `zone.answer`."""

    def on_input(self, name: str, payload: bytes) -> None:
        """Raise `Dropped` for a message that will not do."""

    def status(self) -> dict[str, Any]:
        """JSON values for the operator."""
        return {}

    def release(self) -> None:
        """End every restriction and cancel every promise, now, and tell the homes."""

    def homes(self) -> Homes | None:
        """What it has learnt of the zone's homes."""
        return None

    def capacity_kw(self) -> float | None:
        """What it could deliver now if it had its pools to itself. None while that is unknown."""
        return None

    def reservations(self) -> Sequence[Reservation]:
        """Its promises that have not ended."""
        return ()
