"""When one piece of work runs: as dispatched, or else at the cheapest time, and always in time.

Times are Unix seconds, on a clock that each home lets lag by its own random amount.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum

from gridflock_gateway.loads.load import Work
from gridflock_gateway.services.planning.tariff import Tariff
from gridflock_protocol.planning.cohorts import (
    RUN_SLOTS,
    SLOT_S,
    UNIT_W,
    Charge,
    Cohort,
    Cycle,
    Running,
)
from gridflock_protocol.planning.messages import Dispatch

#: From a home's count to the broadcast that has taken it in, at most.
COUNTING_S = 240.0
#: Work that must begin within this time begins now, and then goes on without a break.
STEP_MARGIN_S = 60.0


class Why(StrEnum):
    DISPATCH = "as your operator's plan has it"
    TARIFF = "by your tariff"
    DEADLINE = "to be ready in time"
    FREE = "there is no plan or price to follow"


@dataclass(frozen=True)
class Guide:
    now: float
    #: The operator's, for the slot that is running.
    dispatch: Dispatch | None
    tariff: Tariff
    draw: Callable[[], float]
    #: A regulation signal is coming.
    regulating: bool = False

    @property
    def slot(self) -> int:
        return int(self.now // SLOT_S)

    @property
    def slot_end(self) -> float:
        return (self.slot + 1.0) * SLOT_S

    @property
    def source(self) -> Why:
        return Why.DISPATCH if self.dispatch else Why.TARIFF if self.tariff else Why.FREE


def units(watts: float) -> int:
    return round(watts / UNIT_W)


@dataclass
class ChargeJob:
    """Work that may be done in any slots before its deadline."""

    work: Work
    on: bool = True
    why: Why = Why.FREE
    _decided: tuple[int, Why] | None = None

    def decide(self, guide: Guide) -> None:
        """The choice for a slot is made once, and holds until waiting would miss the deadline."""
        deadline, left_s = self.work.deadline, self.work.left_s
        if self._decided != (guide.slot, guide.source):
            self._decided, self.why = (guide.slot, guide.source), guide.source
            if guide.dispatch:
                cohort = Charge.of(left_s, deadline - guide.now)
                self.on = guide.dispatch.charges(cohort, guide.draw())
            else:
                self.on = guide.tariff.is_among_the_cheapest(guide.now, deadline, left_s)
        if deadline - left_s <= guide.now + STEP_MARGIN_S and self.why is not Why.FREE:
            self.on, self.why = True, Why.DEADLINE

    def counts(self, guide: Guide) -> Counter[Cohort]:
        """As it will be when the next slot begins."""
        work, time_s = self.work, self.work.deadline - guide.slot_end
        left_s = work.left_s - (guide.slot_end - guide.now) if self.on else min(work.left_s, time_s)
        return Counter({Charge.of(left_s, time_s): units(work.power_w)} if left_s >= 30 else {})

    def arrival(self, guide: Guide) -> Counter[Cohort]:
        work = self.work
        return Counter({Charge.of(work.left_s, work.deadline - guide.now): units(work.power_w)})


@dataclass
class CycleJob:
    """A start that is held, and then its cycle."""

    asked_at: float
    #: Its expected power in each minute.
    minute_w: Sequence[float]
    latest: float
    #: Once a start has been let go, it is not held again.
    let_go: bool = False
    started_at: float | None = None
    why: Why = Why.FREE
    cheapest: float | None = None
    #: For the second of a chain: when the first is expected to leave it free.
    not_before: float = 0.0
    #: For the first: when it became another cycle, which has to be counted anew.
    changed_at: float = 0.0
    _decided: tuple[int, Why, int] | None = None

    @property
    def first_slot(self) -> int:
        counted_at = max(self.asked_at, self.changed_at) + COUNTING_S
        return int(max(counted_at, self.not_before) // SLOT_S) + 1

    def cohort(self, slot: int) -> Cycle:
        watts = self.minute_w
        front = sum(watts[: len(watts) // 2]) / (sum(watts) or 1.0)
        slack = int(self.latest // SLOT_S) - self.first_slot
        return Cycle.of(60 * len(watts), front, slack, max(slot - self.first_slot, 0))

    def _counted(self, slot: int) -> Counter[Cohort]:
        """With the power that gives its own energy in its cluster's time."""
        cohort = self.cohort(slot)
        return Counter({cohort: units(sum(self.minute_w) * 60 / SLOT_S / cohort.run_slots)})

    def decide(self, guide: Guide) -> None:
        decided = guide.slot, guide.source, int(self.latest // SLOT_S)
        if self.let_go or self._decided == decided:
            return
        self._decided, self.why = decided, guide.source
        if self.latest < guide.slot_end and guide.dispatch:
            self.let_go, self.why = True, Why.DEADLINE
        elif guide.dispatch:
            counted = guide.slot >= self.first_slot
            self.let_go = counted and guide.dispatch.starts(self.cohort(guide.slot), guide.draw())
        else:
            self.cheapest = guide.tariff.cheapest_start(guide.now, self.latest, self.minute_w)
            self.let_go = self.cheapest <= guide.now

    def counts(self, guide: Guide) -> Counter[Cohort]:
        start = self.started_at or guide.now
        if not self.let_go and self.started_at is None:
            if guide.slot + 1 >= self.first_slot:
                return self._counted(guide.slot + 1)
            if not self.not_before:
                return Counter()
            # The plan has bought for it as the end of its chain.
            start = max(min(self.first_slot * SLOT_S, self.latest), guide.now)
        age_min = round((guide.slot_end - start) / 60)
        to_come = [*[0.0] * -age_min, *self.minute_w[max(age_min, 0) :]]
        ahead = (to_come[15 * n :][:15] for n in range(RUN_SLOTS[-1]))
        return +Counter[Cohort](
            {Running(n): units(sum(watts) / 15) for n, watts in enumerate(ahead)}
        )

    def arrival(self) -> Counter[Cohort]:
        return self._counted(self.first_slot)
