"""What all messages have in common, and the counts that go up."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from gridflock_runtime.drops import Dropped, check_size

MAX_COUNT_KEYS = 4096

T = TypeVar("T")


class Message(BaseModel):
    """Unknown fields are ignored, so that a later release may add some."""

    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False)


class Broadcast(Message):
    """Something that the controller signs. It names zones, classes and groups, never a home."""

    kind: ClassVar[str]
    #: However long the controller says that it lasts, a home believes it no longer than this.
    max_lease_s: ClassVar[float] = 900.0


CountKey = Annotated[str, Field(pattern=r"^[a-z0-9_.:-]{1,48}$")]
Count = Annotated[int, Field(ge=-(10**12), le=10**12)]


class Counts(Message):
    """One home's contribution to a tally. Its collector sums it with those of other homes."""

    kind: Literal["counts"] = "counts"
    tally: CountKey
    counts: dict[CountKey, Count] = Field(max_length=MAX_COUNT_KEYS)


class Total(Message):
    """The sum of a tally over the homes of one collector, between two Unix times."""

    tally: CountKey
    start: float
    end: float
    #: How many homes take part in the tally, whether or not they had anything to add.
    homes: int = Field(ge=0, le=10**9)
    counts: dict[CountKey, Count] = Field(max_length=MAX_COUNT_KEYS)
    #: The variance of the noise in each count, if the collector adds any.
    noise_variance: float = Field(default=0.0, ge=0)
    #: Each count is from at least this many homes. A key that is missing had fewer, or none.
    min_homes: int = Field(default=1, ge=1, le=10**9)
    #: Homes measure other keys than the one that is here, and too few add to them.
    incomplete: bool = False


@dataclass(frozen=True)
class Tally:
    """How collectors sum one kind of counts."""

    name: str
    #: A total goes up this often, if enough homes are in it.
    period_s: float
    #: Keys that do not match are refused: a home cannot use one to name itself.
    key_pattern: str
    #: The most, in size, that one home may add to one key in a period.
    max_per_home: int
    #: A level (watts now) replaces the home's last one and stands this long. With None the
    #: counts are events, which add up.
    level_lasts_s: float | None = None
    allows_negative: bool = False

    def accepts(self, key: str) -> bool:
        return re.fullmatch(self.key_pattern, key) is not None

    def counts(self, counts: Mapping[str, int]) -> Counts:
        return Counts(tally=self.name, counts=dict(counts))


def malformed(error: ValidationError) -> Dropped:
    # Only the kind of fault is logged: the content is a stranger's, and may name a home.
    return Dropped("malformed", error.errors()[0]["type"])


def decode(shape: TypeAdapter[T], payload: bytes) -> T:
    """Raises `Dropped`."""
    check_size(payload)
    try:
        return shape.validate_json(payload)
    except ValidationError as error:
        raise malformed(error) from None


def encode(message: Message) -> bytes:
    return message.model_dump_json().encode()
