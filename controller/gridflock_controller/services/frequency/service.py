"""Tells a zone's homes how to answer the frequency, and sums up what stands ready and was shed."""

from typing import Any

from pydantic import BaseModel

from gridflock_controller.errors import NotFound
from gridflock_controller.services.frequency.policy.events import Event, EventSums, by_start
from gridflock_controller.services.frequency.policy.response import Response, line_up
from gridflock_controller.zones.service import Reservation, Service, Zone
from gridflock_plug.frequency.tuning import LINE
from gridflock_protocol.frequency.messages import BANDS, EVENTS, READY, FrequencySignal
from gridflock_protocol.messages import Total
from gridflock_runtime.errors import InputError

REPEAT_S = 60
#: A new line is a write to every plug's flash, so it must be worth it.
LINE_LASTS_S = 3600
LINE_MOVES_BY = LINE // 20
#: Homes' clocks differ. Starts this close together are one event.
SAME_EVENT_S = 60
KEPT_EVENTS = 200
#: A response has no end, and reserves what is sold of it this far ahead.
RESERVED_S = 3660 * 86400
OLDEST_EVENT_S = 30 * 86400


class Plan(BaseModel):
    response: Response
    active: bool = True
    #: Lower than the response's own if the fleet has outgrown that.
    gain: float
    line: tuple[int, ...] = ()
    lined_up_at: float = 0

    @property
    def in_force(self) -> Response:
        return self.response.model_copy(update={"gain": self.gain})


class FrequencyService(Service):
    name = "frequency"
    pools = frozenset({"interruptible", "thermostatic"})
    tallies = (READY, EVENTS)

    def __init__(self, zone: Zone, settings: Any) -> None:
        super().__init__(zone, settings)
        self._plan = self.state.get("plan", Plan)
        self._events = self.state.all("event/", EventSums)

    async def run(self) -> None:
        while True:
            if self._plan:
                self._adopt(self._reviewed(self._plan))
                self.record(ready_kw=self.capacity_kw())
            await self.zone.clock.sleep(REPEAT_S)

    def choose(self, response: Response) -> None:
        """Raises InputError, and then nothing changes."""
        response.check_stable(self.capacity_kw() or 0)
        response.for_plugs()
        now = self.zone.clock.now()
        self.require_free(response.sold_kw, now, now + RESERVED_S)
        line = self._plan.line if self._plan else ()
        self._adopt(self._reviewed(Plan(response=response, gain=response.gain, line=line)))

    def stop(self) -> None:
        if self._plan is None:
            raise NotFound("this zone has no frequency response. There is nothing to stop.")
        self.release()

    def release(self) -> None:
        if self._plan:
            self._adopt(self._plan.model_copy(update={"active": False}))

    def _adopt(self, plan: Plan) -> None:
        settings = plan.in_force.for_plugs(plan.line)
        self._plan = plan
        self.state.put("plan", plan)
        signal = FrequencySignal(settings=settings if plan.active else None)
        self.zone.broadcast(signal, 3 * REPEAT_S)

    def _reviewed(self, plan: Plan) -> Plan:
        """The plan for the fleet as it is now. While plugs are shed, counts say little of that."""
        counts, now = self._counts(), self.zone.clock.now()
        line = line_up([counts.get(f"w{band}", 0) for band in range(BANDS)])
        if not line or counts.get("shed", 0) > counts.get("ready", 0) / 20:
            return plan
        moved = max((abs(a - b) for a, b in zip(line, plan.line, strict=False)), default=LINE)
        if moved > LINE_MOVES_BY and (not plan.line or now - plan.lined_up_at >= LINE_LASTS_S):
            plan = plan.model_copy(update={"line": line, "lined_up_at": now})
        if (gain := plan.in_force.gentler_gain(self.capacity_kw() or 0)) is None:
            return plan
        gentler = plan.model_copy(update={"gain": gain})
        try:
            gentler.in_force.for_plugs()
        except InputError:
            return plan.model_copy(update={"active": False})
        return gentler

    def _counts(self) -> dict[str, int]:
        total = self.zone.level(READY)
        return total.counts if total else {}

    def capacity_kw(self) -> float | None:
        if self.zone.level(READY) is None:
            return None
        return sum(watts for key, watts in self._counts().items() if key[0] == "w") / 1000

    def reservations(self) -> list[Reservation]:
        plan, now = self._plan, self.zone.clock.now()
        if plan is None or not plan.active or not plan.response.sold_kw:
            return []
        return [Reservation(id="sold", start=0, end=now + RESERVED_S, kw=plan.response.sold_kw)]

    def on_total(self, total: Total) -> None:
        if total.tally != EVENTS.name or self._plan is None:
            return
        now = self.zone.clock.now()
        for start, sums in by_start(total.counts).items():
            if not now - OLDEST_EVENT_S < start < now + SAME_EVENT_S:
                continue
            near = (k for k, e in self._events.items() if abs(e.start - start) <= SAME_EVENT_S)
            key = next(near, str(start))
            fresh = EventSums(start=start, nominal_hz=self._plan.response.nominal_hz)
            self._events[key] = self._events.get(key, fresh).plus(sums)
        for key in sorted(self._events, key=lambda key: self._events[key].start)[:-KEPT_EVENTS]:
            del self._events[key]

    def events(self) -> list[Event]:
        """The newest first."""
        return [sums.event() for sums in sorted(self._events.values(), key=lambda e: -e.start)]

    def status(self) -> dict[str, Any]:
        plan, counts, ready_kw = self._plan, self._counts(), self.capacity_kw()
        newest = max(self._events.values(), key=lambda sums: sums.start, default=None)
        status: dict[str, Any] = {
            "active": bool(plan and plan.active),
            "ready_kw": ready_kw,
            "plugs_ready": counts.get("ready", 0),
            "plugs_shed": counts.get("shed", 0),
            "last_event": newest and newest.event().model_dump(mode="json", exclude={"trace"}),
            "response": None,
        }
        if plan:
            in_force = plan.in_force
            status |= {
                "response": plan.response.model_dump(mode="json"),
                "armed_under_hz": round(in_force.nominal_hz - in_force.depth_hz, 3),
                "gain_in_force": plan.gain,
                "loop_gain": in_force.loop_gain(ready_kw or 0),
                "loop_gain_limit": in_force.gain_limit,
            }
        return status
