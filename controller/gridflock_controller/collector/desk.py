"""A service's work at the collector, for the few that need more there than a tally."""

from collections.abc import Sequence
from typing import Any, ClassVar, Protocol

from gridflock_protocol.messages import Counts, Message
from gridflock_runtime.clock import Clock


class Neighbourhood(Protocol):
    """A desk's view of its collector."""

    clock: Clock
    #: Nothing may go up that stands for fewer homes.
    min_homes: int

    def tell(self, home: str, payload: bytes) -> None:
        """Send to one home's inbox."""

    def count(self, home: str, counts: Counts) -> None:
        """Add to a tally as if the home had sent this: the only way up to the controller."""


class Desk:
    #: The messages from homes that it takes. Each is also a member of `uplink.FromHome`.
    kinds: ClassVar[Sequence[type[Message]]] = ()

    def __init__(self, neighbourhood: Neighbourhood) -> None:
        self.neighbourhood = neighbourhood

    def hear(self, home: str, message: Any) -> None:
        """Raise `Dropped` for a message that will not do."""

    def tick(self) -> None:
        """Called about once a minute."""
