"""What the planning service keeps for each load that it moves, and the wish that comes of it."""

from collections import Counter
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from gridflock_gateway.links.plug import Level
from gridflock_gateway.loads.device import RESERVE, Battery, Charger, Device
from gridflock_gateway.loads.load import MARGIN_S, Now, Wish, Work
from gridflock_gateway.loads.machine import Event, Machine
from gridflock_gateway.loads.plug import Plug
from gridflock_gateway.loads.pump import DailyRun
from gridflock_gateway.services.planning.chains import Chain
from gridflock_gateway.services.planning.jobs import (
    COUNTING_S,
    ChargeJob,
    CycleJob,
    Guide,
    Why,
    units,
)
from gridflock_protocol.planning import cohorts
from gridflock_protocol.planning.cohorts import SLOT_S, Cohort

#: A wish outlasts its slot by this, so that it is renewed without a gap.
OVERLAP_S = 150.0
#: Until a machine's own cycles have been seen: it heats, and then turns for an hour.
_USUAL_MINUTE_W = (1800.0,) * 20 + (200.0,) * 60
_USUAL_DRYER_W = (2000.0,) * 60 + (200.0,) * 10


def _minute_w(machine: Machine) -> tuple[float, ...]:
    cycles = [cycle.minute_w for cycle in machine.cycles if len(cycle.minute_w) > 1]
    if cycles:
        return tuple(cycles[-1])
    return _USUAL_DRYER_W if machine.choices.appliance == "dryer" else _USUAL_MINUTE_W


class Mover:
    def __init__(self, load: Any, saved: Mapping[str, Any]) -> None:
        self.load = load
        self.arrivals: Counter[Cohort] = Counter()
        #: What it should draw.
        self.dispatched_w = 0.0
        #: When the energy that it draws now would have been drawn with no waiting.
        self.unmoved_time: float | None = None

    @property
    def measured_w(self) -> float | None:
        load: Plug | Device = self.load
        if isinstance(load, Plug):
            return load.power_w
        return load.state.power_w if load.state.model_fields_set else 0.0

    def step(self, guide: Guide, now: Now) -> Wish | None:
        raise NotImplementedError

    def counts(self, guide: Guide) -> Counter[Cohort]:
        return Counter()

    def heat(self, guide: Guide) -> dict[str, int]:
        return {}

    def save(self) -> dict[str, Any]:
        return {}

    def _wish(
        self, guide: Guide, now: Now, on: bool, why: str, level: Level = Level.FLEET, **more: Any
    ) -> Wish:
        until = now.monotonic + guide.slot_end - guide.now + OVERLAP_S
        return Wish(self.load.id, level, on, until, why, **more)


class StartMover(Mover):
    load: Machine

    def __init__(self, load: Machine, saved: Mapping[str, Any]) -> None:
        super().__init__(load, saved)
        self._job: CycleJob | None = None
        self._asked_before_restart: float | None = saved.get("asked_at")
        self._looked_for: tuple[float, float] | None = None
        self._worth_waiting = False
        #: The chain of which it is the first or the second.
        self.chain: Chain | None = None
        #: Its arrival has yet to be counted. A second machine may be started after its first.
        self._is_new = False

    def observe(self, event: Event, now: float) -> None:
        if event in (Event.FINISHED, Event.ABANDONED, Event.CAUGHT):
            self._job = None
        elif event is Event.STARTED:
            if self._job is None:
                self._job = CycleJob(now, _minute_w(self.load), now, let_go=True)
                self._is_new = True
            # The plug ends a hold by itself when its time is up.
            self._job.let_go |= now >= self._job.latest - MARGIN_S
            self._job.started_at = now
            self._arrive(self._job)
            self._job.minute_w = _minute_w(self.load)

    def _arrive(self, job: CycleJob) -> None:
        if self._is_new:
            self.arrivals += job.arrival()
        self._is_new = False

    def _lead(self, job: CycleJob, chain: Chain, guide: Guide, now: Now) -> None:
        """While the second waits for it, the two are one cycle."""
        job.latest = min(job.latest, guide.now + chain.latest_first(now) - now.monotonic)
        minute_w = _minute_w(self.load)
        if chain.is_ahead and chain.second.choices.planning.shift:
            pause = (0.0,) * round((chain.pause_s(60 * len(minute_w)) + SLOT_S / 2) / 60)
            minute_w = (*minute_w, *pause, *_minute_w(chain.second))
            chain.is_counted |= self._is_new
        if minute_w != job.minute_w:
            job.minute_w, job.changed_at = minute_w, guide.now
        if chain.is_ahead or guide.now - job.asked_at >= COUNTING_S:
            self._arrive(job)

    def _follow(self, job: CycleJob, chain: Chain, guide: Guide, now: Now) -> None:
        to_wall_s = guide.now - now.monotonic
        job.latest = min(job.latest, max(chain.latest_second + to_wall_s, guide.now))
        self._is_new &= not chain.is_counted
        if chain.is_ahead:
            usual_s, age_s = 60 * len(_minute_w(chain.first)), chain.first.detector.age_s
            left_s = 0.0 if age_s is None else max(usual_s - age_s, 0.0)
            free_at = now.monotonic + left_s + chain.pause_s(usual_s) if left_s else chain.earliest
            job.not_before = max(free_at, now.monotonic) + to_wall_s
            job.latest = min(guide.now + self.load.slack_s, job.latest + left_s)
        else:
            self._arrive(job)

    def step(self, guide: Guide, now: Now) -> Wish | None:
        job, machine, latest = self._job, self.load, guide.now + self.load.slack_s
        self.dispatched_w = machine.power_w if job is None or job.let_go else 0.0
        self.unmoved_time = None
        if job and job.started_at is not None:
            self.unmoved_time = job.asked_at + guide.now - job.started_at
            return None
        if not machine.held:
            if self._looked_for != (looked_for := (guide.now // 300, latest // SLOT_S)):
                self._looked_for = looked_for
                cheapest = guide.tariff.cheapest_start(guide.now, latest, _minute_w(machine))
                self._worth_waiting = cheapest > guide.now
            waits = not machine.running and (guide.dispatch is not None or self._worth_waiting)
            return self._wish(guide, now, False, "a later start may be cheaper") if waits else None
        if job is None:
            asked_at, self._asked_before_restart = self._asked_before_restart, None
            job = self._job = CycleJob(asked_at or guide.now, _minute_w(machine), latest)
            self._is_new = not asked_at
        job.latest, chain = latest, self.chain
        if chain and chain.first is machine:
            self._lead(job, chain, guide, now)
        elif chain and chain.joined:
            self._follow(job, chain, guide, now)
            if chain.is_ahead:
                return None
        else:
            self._arrive(job)
        job.decide(guide)
        reason = f"waiting for its turn, {Why.DISPATCH}"
        if job.why is Why.TARIFF and job.cheapest:
            cheapest_at = datetime.fromtimestamp(job.cheapest, machine.premises.timezone)
            reason = f"waiting for the cheapest start, at {cheapest_at:%H:%M}"
        return None if job.let_go else self._wish(guide, now, False, reason)

    def counts(self, guide: Guide) -> Counter[Cohort]:
        chain = self.chain
        if chain and chain.second is self.load and chain.is_ahead and chain.first.is_waiting:
            return Counter()
        return self._job.counts(guide) if self._job else Counter()

    def save(self) -> dict[str, Any]:
        return {"asked_at": self._job.asked_at} if self._job and self.load.held else {}


class WorkMover(Mover):
    """For a vehicle's charge, and for a plug's daily run."""

    load: Charger | Plug
    _job: ChargeJob | None = None
    _work: Work | None = None

    def step(self, guide: Guide, now: Now) -> Wish | None:
        load, work = self.load, self.load.work
        self.dispatched_w, self.unmoved_time = self.measured_w or 0.0, None
        if work is None:
            self._job = None
            keeper = load.keeper if isinstance(load, Plug) else None
            if isinstance(keeper, DailyRun) and keeper.is_done and guide.source is not Why.FREE:
                return self._wish(guide, now, False, "it has had its run for the day")
            return None
        if self._job is None or work is not self._work:
            self._job, self._work = ChargeJob(work), work
        job = self._job
        job.decide(guide)
        if work.asked_at == now.wall:
            self.arrivals = job.arrival(guide)
        self.dispatched_w, self.unmoved_time = work.power_w * job.on, work.asked_at + work.done_s
        if job.why is Why.FREE:
            return None
        doing = ("charging" if isinstance(load, Charger) else "running") if job.on else "waiting"
        level = Level.SERVICE_BOUND if job.why is Why.DEADLINE else Level.FLEET
        return self._wish(guide, now, job.on, f"{doing}, {job.why}", level)

    def counts(self, guide: Guide) -> Counter[Cohort]:
        return self._job.counts(guide) if self._job else Counter()


class BatteryMover(Mover):
    """Only an operator steers it."""

    load: Battery
    _slot: int | None = None
    _direction: int | None = None
    _counted: cohorts.Battery | None = None

    def _cohort(self, soc_percent: float, after_s: float) -> cohorts.Battery:
        full_s = (1 - RESERVE) * self.load.choices.energy / self.load.choices.power * 3600
        share = (soc_percent / 100 - RESERVE) / (1 - RESERVE)
        return cohorts.Battery.of(full_s, share + (self._direction or 0) * after_s / full_s)

    def step(self, guide: Guide, now: Now) -> Wish | None:
        battery, soc = self.load, self.load.state.soc_percent
        self.dispatched_w = self.measured_w or 0.0
        if soc is None or guide.dispatch is None:
            self._slot = self._direction = None
        elif self._slot != guide.slot:
            # The broadcast answers the state that was counted, which may be a level off by now.
            cohort = self._counted or self._cohort(soc, 0.0)
            self._slot, self._direction = guide.slot, guide.dispatch.direction(cohort, guide.draw())
        if self._direction is None:
            return None
        if self._direction and not battery.can(self._direction):
            self._direction = 0
        watts = self._direction * battery.choices.power
        doing = ("resting", "charging", "discharging")[self._direction]
        if watts < 0 and battery.link.has_modes_only:
            doing = "left to its own control"
        else:
            self.dispatched_w = watts
        return self._wish(guide, now, watts > 0, f"{doing}, {Why.DISPATCH}", watts=watts)

    def counts(self, guide: Guide) -> Counter[Cohort]:
        if (soc := self.load.state.soc_percent) is None:
            return Counter()
        if guide.slot_end - guide.now > COUNTING_S or self._counted is None:
            self._counted = self._cohort(soc, guide.slot_end - guide.now)
        return Counter({self._counted: units(self.load.choices.power)})
