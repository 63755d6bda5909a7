"""All that may go up: from a home to its collector, and from there to the controller."""

import secrets
from collections.abc import Iterable, Iterator
from typing import Annotated, Literal

from pydantic import Field, TypeAdapter

from gridflock_protocol.cap.messages import Ask, Ticket, TicketUpdate
from gridflock_protocol.frequency.messages import HomeDual
from gridflock_protocol.messages import Counts, Message, Total
from gridflock_protocol.planning.metering import MeterReport

FromHome = Ask | TicketUpdate | Counts | MeterReport | HomeDual
FROM_HOME: TypeAdapter[FromHome] = TypeAdapter(Annotated[FromHome, Field(discriminator="kind")])

MAX_BATCH_TICKETS = 1000


class Withheld(Message):
    """In place of a period's total of the load, so that a silent collector is a dead one.

    `too_few_homes` is sent alike for no home and for one short of a crowd.
    """

    end: float
    why: Literal["too_few_homes", "homes_silent"]


class Batch(Message):
    """What a collector passes on. It names neither a home nor the collector."""

    #: Random. The controller acknowledges it, and takes a repeat only once.
    id: Ticket = Field(default_factory=lambda: secrets.token_hex(16))
    asks: list[Ask] = Field(default=[], max_length=MAX_BATCH_TICKETS)
    updates: list[TicketUpdate] = Field(default=[], max_length=MAX_BATCH_TICKETS)
    totals: list[Total] = Field(default=[], max_length=64)
    withheld: Withheld | None = None


BATCH = TypeAdapter(Batch)


def join_answers(answers: Iterable[tuple[str, bytes]]) -> bytes:
    """A line each: a ticket and its signed answer, or a batch's id and nothing."""
    return b"\n".join(name.encode() + b" " + signed for name, signed in answers)


def split_answers(payload: bytes) -> Iterator[tuple[str, bytes]]:
    for line in payload.split(b"\n"):
        yield line[:32].decode(errors="replace"), line[33:]
