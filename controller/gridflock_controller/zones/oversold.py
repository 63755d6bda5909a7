"""Whether a service has promised more than the fleet has, now or in a booking that lies ahead."""

import math
from collections import deque
from collections.abc import Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

from gridflock_controller.zones.alarms import Alarm
from gridflock_controller.zones.levels import LASTS_S
from gridflock_controller.zones.service import Reservation, Service
from gridflock_protocol.frequency.messages import READY

#: A fleet's capacity wavers. It must be short for this long, and then enough for this long.
RAISE_AFTER_S, CLEAR_AFTER_S = 60.0, 120.0
#: A shortfall under this share raises nothing.
TOLERANCE = 0.02
#: Longer than any plug stays shed.
LONGEST_EVENT_S = 3600.0


def _sold(service: Service, now: float) -> list[Reservation]:
    """A ceiling sells nothing: it is the easier to keep the less load there is."""
    return [r for r in service.reservations() if r.kw > 0 and r.ceiling_kw is None and r.end > now]


def _kw_at(promises: Sequence[Reservation], time: float) -> float:
    return sum(promise.kw for promise in promises if promise.start <= time < promise.end)


class Oversold:
    """Watches one service. A new promise is judged at once, and a change in the fleet with care."""

    def __init__(self, service: Service) -> None:
        self._service, self._clock = service, service.zone.clock
        self._promised = {(r.id, r.kw) for r in _sold(service, self._clock.now())}
        #: Promises from before a restart wait for the first totals.
        self._patient_until = self._clock.monotonic() + LASTS_S
        #: Monotonic times, with the service's capacity and that of the pools that it shares.
        self._seen: deque[tuple[float, float, float]] = deque()
        self._before_event = -math.inf, 0.0
        self._last_known = -math.inf, 0.0
        self._raised = False

    def alarms(self) -> list[Alarm]:
        now = self._clock.now()
        sold = _sold(self._service, now)
        promised = {(r.id, r.kw) for r in sold}
        if promised - self._promised:
            self._seen.clear()
            self._raised, self._patient_until = False, -math.inf
            self._last_known = -math.inf, 0.0
        self._promised = promised
        capacity_kw, moment = self._capacity_kw(), self._clock.monotonic()
        if capacity_kw is not None:
            self._last_known = moment, capacity_kw
        elif moment - self._last_known[0] < RAISE_AFTER_S:
            capacity_kw = self._last_known[1]
        alarm = self._judge(sold, capacity_kw, now) if sold else None
        self._raised = alarm is not None and capacity_kw is not None
        return [alarm] if alarm else []

    def _capacity_kw(self) -> float | None:
        """Plugs that are shed no longer stand ready, but they are the promise being kept."""
        service, moment = self._service, self._clock.monotonic()
        capacity_kw = service.capacity_kw()
        if capacity_kw is None or READY not in service.tallies:
            return capacity_kw
        total = service.zone.level(READY)
        if total is None or total.counts.get("shed", 0) <= total.counts.get("ready", 0) / 20:
            self._before_event = moment, capacity_kw
        seen_at, before_kw = self._before_event
        return max(capacity_kw, before_kw) if moment - seen_at < LONGEST_EVENT_S else capacity_kw

    def _steady_kw(self, capacity_kw: float, shared_kw: float) -> tuple[float, float]:
        moment, seen = self._clock.monotonic(), self._seen
        if not seen or seen[-1][1:] != (capacity_kw, shared_kw):
            seen.append((moment, capacity_kw, shared_kw))
        # Each stood until the next was seen.
        since = moment - (CLEAR_AFTER_S if self._raised else RAISE_AFTER_S)
        while len(seen) > 1 and seen[1][0] <= since:
            seen.popleft()
        pick = min if self._raised else max
        return pick(own for _, own, _ in seen), pick(shared for _, _, shared in seen)

    def _judge(
        self, sold: list[Reservation], capacity_kw: float | None, now: float
    ) -> Alarm | None:
        service = self._service
        if capacity_kw is None:
            self._seen.clear()
            if self._clock.monotonic() < self._patient_until:
                return None
            first = max(min(r.start for r in sold), now)
            unknown = "no homes report anything that could deliver it"
            return self._alarm(_kw_at(sold, first), first, now, unknown)
        # Each service sees a shared pool in its own way, and sees less while another delivers.
        sharers = [s for s in service.zone.services.values() if s.pools & service.pools]
        others_kw = [s.capacity_kw() or 0.0 for s in sharers if s is not service and _sold(s, now)]
        own_kw, shared_kw = self._steady_kw(capacity_kw, max([capacity_kw, *others_kw]))
        rivals = service.reservations_of_others(now, max(r.end for r in sold))
        margin = 1.0 if self._raised else 1 + TOLERANCE
        for time in sorted({max(r.start, now) for r in (*sold, *rivals)}):
            if not (sold_kw := _kw_at(sold, time)):
                continue
            beside = [r for r in rivals if r.start <= time < r.end and (r.kw or r.whole)]
            names, beside_kw = ", ".join(r.id for r in beside[:5]), _kw_at(beside, time)
            if sold_kw > own_kw * margin:
                lack = f"the fleet can deliver {own_kw:,.1f} kW"
            elif any(r.whole for r in beside):
                lack = f"a limit may switch the same appliances off ({names})"
            elif sold_kw + beside_kw > shared_kw * margin:
                lack = (
                    f"the same appliances have {shared_kw:,.1f} kW, of which "
                    f"{beside_kw:,.1f} kW is promised elsewhere ({names})"
                )
            else:
                continue
            return self._alarm(sold_kw, time, now, lack)
        return None

    def _alarm(self, sold_kw: float, time: float, now: float, lack: str) -> Alarm:
        service, when = self._service, "now, but"
        if time > now:
            start = datetime.fromtimestamp(time, ZoneInfo(service.zone.timezone))
            when = f"from {start:%Y-%m-%d %H:%M}, but at present"
        return Alarm(
            name="oversold",
            severity="warning" if time > now else "critical",
            message=f"{sold_kw:,.1f} kW of {service.name} is promised {when} {lack}. "
            "Promise less, or tell the buyer.",
        )
