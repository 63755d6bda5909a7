"""What a service of the home is given, and what it may do. A service is pure: it opens no socket,
reads no clock and writes no file."""

import random
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar, cast

from gridflock_gateway.home.plug import Event, Plug, Request
from gridflock_gateway.links.plug import PlugOrder
from gridflock_protocol.messages import Broadcast
from gridflock_protocol.signing import Received
from gridflock_protocol.uplink import FromHome
from gridflock_runtime.mqtt import Delivery
from gridflock_runtime.settings import Settings


class Now(NamedTuple):
    #: Unix seconds. May be wrong, and may jump: never let it lengthen a restriction.
    wall: float
    #: Leases run on this. It means nothing after a restart.
    monotonic: float


class OperatorLimit(NamedTuple):
    watts: float
    #: On the monotonic clock: when the operator means to end it.
    planned_until: float


@dataclass
class House:
    """What all the services of one home share."""

    random: random.Random
    timezone: tzinfo = UTC
    plugs: dict[str, Plug] = field(default_factory=dict)
    #: The household has paused everything: no request is obeyed, and no device may be steered.
    paused: bool = False
    #: Set at each step by the contract service, and kept by the limit service.
    operator_limit: OperatorLimit | None = None
    #: How much more the home may draw under its limits; negative when over, None with no limit.
    spare_w: float | None = None
    #: The lowest of its limits.
    limit_w: float | None = None
    #: What the whole home draws. None while no meter says.
    meter_w: float | None = None
    #: The pumps that regulation runs. No other service may offer their power to the operator.
    regulated: set[str] = field(default_factory=set)
    #: The fridges and freezers that have been kept off for too long, and must be left to run.
    overdue: set[str] = field(default_factory=set)
    #: Append what should go to the collector. It is dropped if there is none, or it is away.
    uplink: list[FromHome] = field(default_factory=list)
    #: Append what should go to the home's own broker.
    local: list[Delivery] = field(default_factory=list)
    #: Sentences for the household, by a key of the service's choosing. Remove what has passed.
    notices: dict[str, str] = field(default_factory=dict)


OptionsT = TypeVar("OptionsT", bound=Settings)
PlugOptionsT = TypeVar("PlugOptionsT", bound=Settings)


class Service(Generic[OptionsT, PlugOptionsT]):
    name: ClassVar[str]
    #: The broadcasts that `receive` gets, once they have passed every check.
    receives: ClassVar[tuple[type[Broadcast], ...]] = ()
    #: The household's choices for the home, and for each plug. Every field has a default, and a
    #: description, from which the household's page makes its form.
    options_model: ClassVar[type[Settings]] = Settings
    plug_options_model: ClassVar[type[Settings]] = Settings
    #: How many of the latest entries of its journal are kept.
    journal_rows: ClassVar[int] = 1000
    #: False spares a long journal from being read for `restore`.
    rereads_journal: ClassVar[bool] = True

    def __init__(self, house: House) -> None:
        self.house = house
        self.options = cast(OptionsT, self.options_model())
        self.options_by_plug: dict[str, PlugOptionsT] = {}
        self._plug_defaults = cast(PlugOptionsT, self.plug_options_model())
        #: Set it to have `save` stored before this step's orders and messages go out. Each write
        #: wears the SD card; without it, `save` is stored every quarter of an hour.
        self.changed = False
        #: Append entries that are fit for JSON. They are stored as promptly, each one once.
        self.journal: list[dict[str, Any]] = []

    def plug_options(self, plug: Plug) -> PlugOptionsT:
        return self.options_by_plug.get(plug.id, self._plug_defaults)

    def receive(self, received: Received, now: Now) -> None:
        """A broadcast of the operator's. A step follows at once."""

    def topics(self) -> Iterable[str]:
        """What to listen to on the home's own broker."""
        return ()

    def hear(self, delivery: Delivery, now: Now) -> None:
        """A message on one of `topics`. Raises `Dropped`."""

    def observe(self, plug: Plug, event: Event, now: Now) -> None:
        """Something has happened to a plug's cycle."""

    def step(self, now: Now) -> Iterable[Request]:
        """Every request that stands. Called about each second; one that is left out has ended."""
        return ()

    def amend(self, plug: Plug, order: PlugOrder) -> PlugOrder:
        """Add what the plug should keep for this service."""
        return order

    def status(self, now: Now) -> dict[str, Any]:
        """For the household's page and the API. Fit for JSON."""
        return {}

    def save(self, now: Now) -> dict[str, Any]:
        """Fit for JSON."""
        return {}

    def restore(
        self, saved: Mapping[str, Any], journal: Sequence[Mapping[str, Any]], now: Now
    ) -> None:
        """Called at start, after the plugs and options are back. `saved` is empty at the first."""
