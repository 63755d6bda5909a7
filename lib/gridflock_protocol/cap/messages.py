"""The power cap's messages: p(t) and answers down, one-time tickets up."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from gridflock_protocol.messages import Broadcast, Message

ApplianceClass = Literal["washer", "dishwasher", "dryer"]
Probability = Annotated[float, Field(ge=0, le=1)]
#: 128 random bits that a home makes for one start, and never uses again.
Ticket = Annotated[str, Field(pattern=r"^[0-9a-f]{32}$")]

MAX_WAIT_S = 24 * 3600
MAX_ANSWERS = 256


class StartSignal(Broadcast):
    """Sent each slot while a cap governs starts. When its lease ends, so does all holding."""

    kind: ClassVar[str] = "start_signal"

    slot_s: float = Field(ge=1, le=1800)
    #: The paper's q.
    ask_probability: Probability
    #: The paper's p(t), by class. A class that is left out starts freely.
    start_probability: dict[str, Probability] = Field(max_length=32)
    max_lease_s: ClassVar[float] = 3600.0


class Answers(Broadcast):
    kind: ClassVar[str] = "answers"

    granted: list[Ticket] = Field(default=[], max_length=MAX_ANSWERS)
    #: Not taken into the queue: these starts follow p(t) instead.
    refused: list[Ticket] = Field(default=[], max_length=MAX_ANSWERS)


class Ask(Message):
    """Repeated each slot until it is answered; a repeat changes nothing."""

    kind: Literal["ask"] = "ask"
    ticket: Ticket
    appliance: ApplianceClass
    #: How much longer the start can wait, rounded down to a quarter of an hour.
    can_wait_s: int = Field(ge=0, le=MAX_WAIT_S)


class TicketUpdate(Message):
    kind: Literal["ticket"] = "ticket"
    ticket: Ticket
    #: "started": it runs with no grant, by its deadline or the household's wish.
    #: "returned": its cycle has ended, or it will not run after all.
    state: Literal["started", "returned"]
