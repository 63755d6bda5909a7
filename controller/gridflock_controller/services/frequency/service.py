"""Tells a zone's homes how to answer the frequency, and sums up what stands ready and was shed."""

from typing import Any

from gridflock_controller.errors import NotFound
from gridflock_controller.services.frequency.policy.events import Event, EventSums, by_start
from gridflock_controller.services.frequency.policy.plan import Plan, watts_by_band
from gridflock_controller.services.frequency.policy.response import (
    GOOD_SHARE_OF_LIMIT,
    OVERSHOOTING_LOOP_GAIN,
    Response,
)
from gridflock_controller.zones.alarms import Alarm
from gridflock_controller.zones.service import Reservation, Service, Zone
from gridflock_protocol.frequency.messages import EVENTS, READY, FrequencySignal
from gridflock_protocol.messages import Total

REPEAT_S = 60
#: Homes' clocks differ. Starts this close together are one event.
SAME_EVENT_S = 60
#: A collector merges each sum's starts by itself, so one may land this far from its event's.
STRAY_S = 300
KEPT_EVENTS = 200
#: A response has no end, and reserves what is sold of it this far ahead.
RESERVED_S = 3660 * 86400
OLDEST_EVENT_S = 30 * 86400


class FrequencyService(Service):
    name = "frequency"
    pools = frozenset({"interruptible", "thermostatic"})
    tallies = (READY, EVENTS)

    def __init__(self, zone: Zone, settings: Any) -> None:
        super().__init__(zone, settings)
        self._plan = self.state.get("plan", Plan)
        self._events = self.state.all("event/", EventSums)

    async def run(self) -> None:
        recorded_at = None
        while True:
            if self._plan:
                self._adopt(self._reviewed(self._plan))
                if (total := self.zone.level(READY)) and total.end != recorded_at:
                    recorded_at = total.end
                    self.zone.history.record_at(total.end, self.name, ready_kw=self.capacity_kw())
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
            self._adopt(self._plan.model_copy(update={"active": False, "outgrown": False}))

    def _adopt(self, plan: Plan) -> None:
        signal = FrequencySignal(settings=plan.for_plugs())
        self._plan = plan
        self.state.put("plan", plan)
        self.zone.broadcast(signal, 3 * REPEAT_S)

    def _reviewed(self, plan: Plan) -> Plan:
        return plan.reviewed(self.zone.level(READY), self.zone.clock.now())

    def capacity_kw(self) -> float | None:
        ready = self.zone.level(READY)
        return sum(watts_by_band(ready)) / 1000 if ready else None

    def alarms(self) -> list[Alarm]:
        if (plan := self._plan) is None:
            return []
        if plan.outgrown:
            message = (
                f"Frequency response has stopped: on a grid of {plan.response.base_mw:g} MW, no "
                "gain that plugs can hold is stable for this fleet. Set it again with the grid's "
                "true size in base_mw."
            )
            return [Alarm(name="stopped", severity="critical", message=message, service=self.name)]
        messages = {}
        if plan.gain < plan.response.gain:
            messages["gain_lowered"] = (
                f"The fleet outgrew the gain that was set, {plan.response.gain:.3g}, so "
                f"{plan.gain:.3g} is in force. Check base_mw, and set the response again."
            )
        loop_gain = plan.in_force.loop_gain(self.capacity_kw() or 0)
        if loop_gain > OVERSHOOTING_LOOP_GAIN:
            messages["overshoot"] = (
                f"With a loop gain of {loop_gain:.2g}, the fleet may shed far more than the grid "
                f"has lost. Check base_mw, or give a gain of "
                f"{plan.gain * GOOD_SHARE_OF_LIMIT / loop_gain:.3g}."
            )
        found = messages.items() if plan.active else ()
        return [Alarm(name=name, message=message, service=self.name) for name, message in found]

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
            reach_s = SAME_EVENT_S if "plugs" in sums else STRAY_S
            gaps_s = {key: abs(each.start - start) for key, each in self._events.items()}
            near = (key for key, gap_s in gaps_s.items() if gap_s <= reach_s)
            key = min(near, key=gaps_s.__getitem__, default=str(start))
            fresh = EventSums(start=start, nominal_hz=self._plan.response.nominal_hz)
            self._events[key] = self._events.get(key, fresh).plus(sums, total.min_homes)
        for key in sorted(self._events, key=lambda key: self._events[key].start)[:-KEPT_EVENTS]:
            del self._events[key]

    def events(self) -> list[Event]:
        """The newest first."""
        return [sums.event() for sums in self._newest_first()]

    def _newest_first(self) -> list[EventSums]:
        return sorted((e for e in self._events.values() if e.is_known), key=lambda e: -e.start)

    def status(self) -> dict[str, Any]:
        plan, ready, ready_kw = self._plan, self.zone.level(READY), self.capacity_kw()
        counts = ready.counts if ready else {}
        newest = next(iter(self._newest_first()), None)
        status: dict[str, Any] = {
            "active": bool(plan and plan.active),
            "ready_kw": ready_kw,
            "plugs_ready": counts.get("ready", 0),
            "plugs_shed": counts.get("shed", 0),
            "min_homes": ready.min_homes if ready else None,
            "warnings": self.warnings(),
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
