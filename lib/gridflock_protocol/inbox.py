"""What a collector tells a home on its own. It is not signed, so it can start no restriction."""

from pydantic import TypeAdapter, ValidationError

from gridflock_protocol.cap.messages import Answers
from gridflock_protocol.frequency.messages import MEAN_MARK, MeanDual
from gridflock_protocol.messages import decode, encode, malformed
from gridflock_protocol.planning.metering import VERDICT_MARK, Verdict
from gridflock_protocol.signing import Received

_OVERLOADED = b"overloaded "
_VERDICT, _MEAN = TypeAdapter(Verdict), TypeAdapter(MeanDual)


def overloaded(ticket: str) -> bytes:
    """Refuses an ask, so that its start follows p(t)."""
    return _OVERLOADED + ticket.encode()


def mean_dual(value: int) -> bytes:
    return MEAN_MARK + encode(MeanDual(value=value))


def open_unsigned(payload: bytes, now: float) -> Received | None:
    """For a home's inbox only. None for what must have a signature. Raises `Dropped`."""
    if payload.startswith(VERDICT_MARK):
        return Received(decode(_VERDICT, payload.removeprefix(VERDICT_MARK)), now, 0.0, payload)
    if payload.startswith(MEAN_MARK):
        return Received(decode(_MEAN, payload.removeprefix(MEAN_MARK)), now, 0.0, payload)
    if not payload.startswith(_OVERLOADED):
        return None
    try:
        refusal = Answers(refused=[payload.removeprefix(_OVERLOADED).decode(errors="replace")])
    except ValidationError as error:
        raise malformed(error) from None
    return Received(refusal, now, 0.0, payload)
