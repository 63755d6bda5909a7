"""The loads behind plugs that can be moved: machines that run cycles, and interruptible ones."""

from collections import Counter
from datetime import datetime, time, timedelta, tzinfo
from typing import Any

from gridflock_gateway.home.plug import Event, Plug
from gridflock_gateway.links.plug import Level
from gridflock_gateway.planning.jobs import ChargeJob, CycleJob, Guide, Why
from gridflock_gateway.planning.options import PlugPlanningOptions
from gridflock_protocol.planning.cohorts import Cohort
from gridflock_runtime.units import parse_time_of_day_s

#: Work is planned to end this long before it is wanted.
MARGIN_S = 300.0
#: A load that is free to run and draws nothing for this long has nothing to do.
IDLE_S = 300.0
#: Until a machine's own cycles have been seen: it heats, and then turns for an hour.
_USUAL_MINUTE_W = (1800.0,) * 20 + (200.0,) * 60


def next_time_of_day(text: str, after: float, zone: tzinfo) -> float:
    midnight = datetime.combine(datetime.fromtimestamp(after, zone).date(), time(), zone)
    offset = timedelta(seconds=parse_time_of_day_s(text))
    times = ((midnight + timedelta(days=n) + offset).timestamp() for n in range(3))
    return next(moment for moment in times if moment > after)


class Load:
    """What the service needs to know of anything that it moves. `step` sets these."""

    #: What it draws, None if that is not measured, and what it should draw.
    measured_w: float | None = 0.0
    dispatched_w = 0.0
    #: When the energy that it draws now would have been drawn with no waiting.
    unmoved_time: float | None = None
    #: For the household.
    doing = ""

    def __init__(self) -> None:
        self.arrivals: Counter[Cohort] = Counter()

    def counts(self, guide: Guide) -> Counter[Cohort]:
        raise NotImplementedError

    def set_back(self, seconds: float) -> None:
        """The clock has been set back, and deadlines must not move away for that."""

    def save(self) -> dict[str, Any]:
        return {}

    def restore(self, saved: dict[str, Any]) -> None:
        pass


class Machine(Load):
    def __init__(self, plug: Plug, zone: tzinfo) -> None:
        super().__init__()
        self._plug, self._zone = plug, zone
        self._job: CycleJob | None = None
        self._asked_before_restart: float | None = None
        self._looked_at, self._worth_waiting = -1, False

    def _minute_w(self) -> tuple[float, ...]:
        cycles = [cycle.minute_w for cycle in self._plug.cycles if len(cycle.minute_w) > 1]
        return tuple(cycles[-1]) if cycles else _USUAL_MINUTE_W

    def observe(self, event: Event, now: float) -> None:
        if event in (Event.FINISHED, Event.ABANDONED, Event.CAUGHT):
            self._job = None
        elif event is Event.STARTED:
            if self._job is None:
                self._job = CycleJob(now, self._minute_w(), now, let_go=True)
                self.arrivals += self._job.arrival()
            # The plug ends a hold by itself when its time is up.
            self._job.let_go |= now >= self._job.latest - MARGIN_S
            self._job.started_at = now

    def step(self, guide: Guide, can_wait_s: float) -> bool:
        """Whether its start, the one that is held or the next, should wait."""
        job, plug, latest = self._job, self._plug, guide.now + can_wait_s
        self.measured_w, self.doing = plug.power_w, ""
        self.dispatched_w = plug.power_w if job is None or job.let_go else 0.0
        self.unmoved_time = None
        if job and job.started_at is not None:
            self.unmoved_time = job.asked_at + guide.now - job.started_at
            return False
        if not plug.held:
            if self._looked_at != guide.now // 60:
                self._looked_at = int(guide.now // 60)
                cheapest = guide.tariff.cheapest_start(guide.now, latest, self._minute_w())
                self._worth_waiting = cheapest > guide.now
            return not plug.running and (guide.dispatch is not None or self._worth_waiting)
        if job is None:
            asked_at, self._asked_before_restart = self._asked_before_restart, None
            job = self._job = CycleJob(asked_at or guide.now, self._minute_w(), latest)
            self.arrivals += Counter() if asked_at else job.arrival()
        job.latest = latest
        job.decide(guide)
        if not job.let_go:
            self.doing = f"waiting for its turn, {Why.DISPATCH}"
            if job.why is Why.TARIFF and job.cheapest:
                cheapest_at = datetime.fromtimestamp(job.cheapest, self._zone)
                self.doing = f"waiting for the cheapest start, at {cheapest_at:%H:%M}"
        return not job.let_go

    def counts(self, guide: Guide) -> Counter[Cohort]:
        return self._job.counts(guide) if self._job else Counter()

    def save(self) -> dict[str, Any]:
        return {"asked_at": self._job.asked_at} if self._job and self._plug.held else {}

    def restore(self, saved: dict[str, Any]) -> None:
        self._asked_before_restart = saved.get("asked_at")


class Interruptible(Load):
    """Runs for a set time each day. Only time in which it draws power counts, so a charger's
    day begins when a vehicle comes."""

    def __init__(self, plug: Plug, zone: tzinfo) -> None:
        super().__init__()
        self._plug, self._zone = plug, zone
        self._job: ChargeJob | None = None
        self._ready_by, self._day_ends = "", 0.0
        self._ran_s = self._idle_s = self._working_w = 0.0

    def step(
        self, guide: Guide, options: PlugPlanningOptions, elapsed_s: float
    ) -> tuple[Level, bool] | None:
        """The level of its request, and whether that is for a closed relay."""
        plug, report = self._plug, self._plug.report
        is_open = report.relay_closed is False
        drawing = report.online and not is_open and plug.power_w >= plug.settings.start_threshold_w
        if guide.now >= self._day_ends or options.ready_by != self._ready_by:
            self._day_ends = next_time_of_day(options.ready_by, guide.now, self._zone)
            self._ready_by, self._ran_s, self._job = options.ready_by, 0.0, None
        self._ran_s += elapsed_s * drawing
        self._idle_s = 0.0 if drawing or is_open else self._idle_s + elapsed_s
        if drawing or self._idle_s >= IDLE_S:
            self._working_w = plug.power_w * drawing
        self.measured_w = self.dispatched_w = plug.power_w
        self.unmoved_time, self.doing = None, ""
        work_s = options.run - self._ran_s
        if not self._working_w or work_s <= 0:
            self._job = None
            # A vehicle may want more than usual; anything else has had its day's run.
            done = work_s <= 0 and plug.choices.appliance != "charger"
            if done and guide.source is not Why.FREE:
                self.doing = "it has had its run for the day"
                return Level.FLEET, False
            return None

        is_new = self._job is None
        job = self._job = self._job or ChargeJob(guide.now, self._day_ends - MARGIN_S, 0.0, 0.0)
        job.power_w, job.work_s = self._working_w, work_s
        job.done_s += elapsed_s * drawing
        job.decide(guide)
        if is_new:
            self.arrivals += job.arrival(guide)
        self.dispatched_w, self.unmoved_time = job.power_w * job.on, job.asked_at + job.done_s
        if job.why is Why.FREE:
            return None
        self.doing = f"{'running' if job.on else 'waiting'}, {job.why}"
        return Level.SERVICE_BOUND if job.why is Why.DEADLINE else Level.FLEET, job.on

    def counts(self, guide: Guide) -> Counter[Cohort]:
        return self._job.counts(guide) if self._job else Counter()

    def set_back(self, seconds: float) -> None:
        self._day_ends -= seconds
        self._job = None

    def save(self) -> dict[str, Any]:
        return {"day": [self._ready_by, self._day_ends, self._ran_s, self._working_w]}

    def restore(self, saved: dict[str, Any]) -> None:
        if "day" in saved:
            self._ready_by, self._day_ends, self._ran_s, self._working_w = saved["day"]
