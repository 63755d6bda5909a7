"""What a service of the home is given, and what it may do.

A service is pure: it opens no socket, reads no clock and writes no file. It reads loads and returns
wishes, and writes nothing that another service reads, so their order changes nothing.
"""

import random
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar, cast

from gridflock_gateway.home.supply import LimitWish, Supply
from gridflock_gateway.links.frequency import FrequencyOrder
from gridflock_gateway.loads.device import Device
from gridflock_gateway.loads.load import Load, Now, Premises, Wish
from gridflock_gateway.loads.machine import Event, Machine
from gridflock_gateway.loads.plug import Plug
from gridflock_protocol.messages import Broadcast
from gridflock_protocol.signing import Received
from gridflock_protocol.uplink import FromHome
from gridflock_runtime.mqtt import Delivery
from gridflock_runtime.settings import Settings


class ArmingWish(NamedTuple):
    """What a plug should keep, so that it can answer the grid's frequency by itself."""

    load_id: str
    order: FrequencyOrder


AnyWish = Wish | LimitWish | ArmingWish


class Outcome(NamedTuple):
    """What the arbiter made of the limits, at the last step."""

    #: The lowest of those on the whole home.
    limit: LimitWish | None = None
    #: One that the home is over, on any phase.
    exceeded: LimitWish | None = None
    #: The ids of the loads that are kept off for them.
    shed: Sequence[str] = ()


@dataclass
class House(Premises):
    """What a service may read, and the three things to which it may add."""

    plugs: dict[str, Plug] = field(default_factory=dict)
    #: By name.
    devices: dict[str, Device] = field(default_factory=dict)
    supply: Supply = field(default_factory=Supply)
    outcome: Outcome = field(default_factory=Outcome)
    #: Append what should go to the collector. It is dropped if there is none, or it is away.
    uplink: list[FromHome] = field(default_factory=list)
    #: Append what should go to the home's own broker.
    local: list[Delivery] = field(default_factory=list)
    #: Sentences for the household, by a key of the service's choosing. Remove what has passed.
    notices: dict[str, str] = field(default_factory=dict)

    @property
    def loads(self) -> list[Load]:
        return [*self.plugs.values(), *self.devices.values()]

    @property
    def limit_w(self) -> float | None:
        limit = self.outcome.limit
        return limit.watts if limit else None

    def random_for(self, name: str) -> random.Random:
        """In a seeded home, one service's draws do not move another's."""
        if isinstance(self.random, random.SystemRandom):
            return self.random
        return random.Random(f"{copy(self.random).random()}{name}")


OptionsT = TypeVar("OptionsT", bound=Settings)


class Service(Generic[OptionsT]):
    name: ClassVar[str]
    #: The broadcasts that `receive` gets, once they have passed every check.
    receives: ClassVar[tuple[type[Broadcast], ...]] = ()
    #: What it also gets from the collector, and what the controller must not be able to send.
    hears: ClassVar[tuple[type[Broadcast], ...]] = ()
    #: The household's choices for the home. Every field has a default, and a description, from
    #: which the household's page makes its form.
    options_model: ClassVar[type[Settings]] = Settings
    #: How many of the latest entries of its journal are kept.
    journal_rows: ClassVar[int] = 1000
    #: False spares a long journal from being read for `restore`.
    rereads_journal: ClassVar[bool] = True

    def __init__(self, house: House) -> None:
        self.house, self.random = house, house.random_for(self.name)
        self.options = cast(OptionsT, self.options_model())
        #: Set it to have `save` stored before this step's orders and messages go out. Each write
        #: wears the SD card; without it, `save` is stored every quarter of an hour.
        self.changed = False
        #: Append entries that are fit for JSON. They are stored as promptly, each one once.
        self.journal: list[dict[str, Any]] = []

    def receive(self, received: Received, now: Now) -> None:
        """A broadcast of the operator's. A step follows at once."""

    def observe(self, machine: Machine, event: Event, now: Now) -> None:
        """Something has happened to a machine's cycle."""

    def step(self, now: Now) -> Iterable[AnyWish]:
        """Every wish that stands. Called about each second; one that is left out has ended."""
        return ()

    def status(self, now: Now) -> dict[str, Any]:
        """For the household's page and the API. Fit for JSON."""
        return {}

    def save(self, now: Now) -> dict[str, Any]:
        """Fit for JSON."""
        return {}

    def restore(
        self, saved: Mapping[str, Any], journal: Sequence[Mapping[str, Any]], now: Now
    ) -> None:
        """Called at start, after the loads and options are back. `saved` is empty at the first."""


AnyService = Service[Any]
