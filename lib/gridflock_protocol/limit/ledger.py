"""What an operator's signed notices prove, and whether that keeps the contract.

Time that no notice covers counts as free of any limit, so lost messages never accuse anyone.
"""

import math
from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel, Field

from gridflock_protocol.limit.curve import Curve
from gridflock_protocol.limit.history import Change, History, broken_promises
from gridflock_protocol.limit.messages import MAX_CHANGES_IN_A_PERIOD, LimitNotice
from gridflock_protocol.limit.violation import first_violation_s
from gridflock_protocol.signing import Envelope

MAX_STINTS = 2 * MAX_CHANGES_IN_A_PERIOD


@dataclass(frozen=True)
class SignedNotice:
    notice: LimitNotice
    issued_at: float
    #: As it was signed.
    text: str

    @classmethod
    def unchecked(cls, text: str) -> "SignedNotice":
        """For a text whose signature has been checked already."""
        envelope = Envelope.model_validate_json(text.partition(" ")[2])
        return cls(LimitNotice.model_validate(envelope.body), envelope.issued_at, text)


class Breach(BaseModel):
    kind: Literal["curve", "promise"]
    #: Unix time, by the operator's clock.
    time: float
    curve: str
    #: The signed notices that prove it, the oldest first.
    evidence: list[str] = Field(max_length=2 * MAX_STINTS)


@dataclass
class Stint:
    """One limit, from `start` until the latest time at which it is proven to have stood."""

    start: float
    end: float
    first: SignedNotice
    latest: SignedNotice

    @property
    def limit_w(self) -> float | None:
        return self.first.notice.limit_w

    @property
    def promised_until(self) -> float:
        return self.first.notice.since + self.first.notice.at_least_s


class Ledger:
    """`agreed` is the household's own copy of the curve. Without one, the operator's is used."""

    def __init__(self, agreed: Curve | None = None) -> None:
        self.agreed = agreed
        self.stints: list[Stint] = []
        self.judged_until = 0.0
        #: The limits were short of the curve when they were last judged.
        self.in_arrears = False

    @property
    def curve(self) -> Curve:
        return self.agreed or self.stints[-1].first.notice.curve

    def add(self, signed: SignedNotice) -> bool:
        """True if it changes the limit, False if it repeats it."""
        notice, last = signed.notice, self.stints[-1] if self.stints else None
        if last and signed.issued_at <= last.latest.issued_at:
            return False
        stood_until = min(signed.issued_at, notice.until or math.inf)
        if last and _terms(notice) == _terms(last.first.notice):
            last.end, last.latest = max(last.end, stood_until), signed
            return False
        start = max(min(notice.since, signed.issued_at), last.end if last else 0.0)
        if last and notice.previous_since == last.first.notice.since:
            last.end = start
        if last and self.agreed is None and notice.curve != self.curve:
            self.stints, self.in_arrears = [], False
        self.stints.append(Stint(start, max(start, stood_until), signed, signed))
        del self.stints[:-MAX_STINTS]
        return True

    def history(self) -> History:
        free_w = self.curve.highest_w
        times_s, limits_w = [self.stints[0].start], []
        for stint in self.stints:
            if stint.start > times_s[-1]:
                times_s.append(stint.start)
                limits_w.append(free_w)
            times_s.append(stint.end)
            limits_w.append(free_w if stint.limit_w is None else stint.limit_w)
        return History(times_s, limits_w)

    def judge(self, changed: bool) -> list[Breach]:
        """The breaches that the last notice has brought to light; `changed` is from `add`."""
        breaches = self._broken_promises() if changed else []
        history = self.history()
        if history.now_s > self.judged_until:
            violation_s = first_violation_s(self.curve, history, self.judged_until)
            if violation_s is not None and not self.in_arrears:
                from_s = violation_s - self.curve.period_s
                stints = [stint for stint in self.stints if stint.end >= from_s]
                breaches.append(self._breach("curve", violation_s, stints))
            self.judged_until, self.in_arrears = history.now_s, violation_s is not None
        from_s = history.now_s - self.curve.period_s
        self.stints = [s for s in self.stints if max(s.end, s.promised_until) >= from_s]
        return breaches

    def _broken_promises(self) -> list[Breach]:
        changes = [
            Change(
                stint.start,
                self.curve.highest_w if stint.limit_w is None else stint.limit_w,
                stint.promised_until - stint.start,
            )
            for stint in self.stints
        ]
        last = len(changes) - 1
        made = [self.stints[n] for n, breaking in broken_promises(changes) if breaking == last]
        stints = [*made[:1], self.stints[last]]
        return [self._breach("promise", changes[last].time_s, stints)] if made else []

    def _breach(self, kind: Literal["curve", "promise"], time: float, of: list[Stint]) -> Breach:
        texts = dict.fromkeys(signed.text for s in of for signed in (s.first, s.latest))
        return Breach(kind=kind, time=time, curve=str(self.curve), evidence=list(texts))


def _terms(notice: LimitNotice) -> tuple[object, ...]:
    return notice.since, notice.limit_w, notice.at_least_s, notice.curve
