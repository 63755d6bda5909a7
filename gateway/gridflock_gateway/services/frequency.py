"""The home's part in frequency response. The plugs decide alone; this keeps them set up, and
carries their dual variable to other homes and back."""

import math
import re
from collections import Counter, deque
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from functools import lru_cache
from typing import Any

from gridflock_gateway.home.service import ArmingWish, House, Service
from gridflock_gateway.links.frequency import Dual, FrequencyEvent, FrequencyOrder
from gridflock_gateway.links.plug import Level, Role
from gridflock_gateway.loads.load import Now
from gridflock_gateway.loads.plug import Plug
from gridflock_plug.frequency.wire import MOST_NEIGHBOURS
from gridflock_protocol.frequency.messages import (
    EVENT_STEP_S,
    EVENTS,
    READY,
    FrequencySettings,
    FrequencySignal,
    HomeDual,
    MeanDual,
    band_of,
)
from gridflock_protocol.frequency.sharing import HomeSharing
from gridflock_protocol.signing import Received
from gridflock_runtime.settings import Settings

STEP_W = 50
REPEAT_S = 300.0
SHOWN_EVENTS = 20
_CANNOT = "cannot measure the grid's frequency, so it stays out of this service."
_LEARNS = "is checking its meter against the grid, and takes part after about six hours of that."


class Frequency(Service[Settings]):
    name = "frequency"
    receives = (FrequencySignal,)
    hears = (MeanDual,)
    journal_rows = 200

    def __init__(self, house: House) -> None:
        super().__init__(house)
        self._signal: FrequencySignal | None = None
        self._tunings: dict[int, bytes] = {}
        self._neighbours: dict[str, bytes] = {}
        self._counted: dict[str, int] = {}
        self._events: deque[Mapping[str, Any]] = deque(maxlen=SHOWN_EVENTS)
        self._sent: dict[str, int] = {}
        self._sent_at = self._looked_at = -math.inf
        self._sharing: HomeSharing[str] = HomeSharing()
        self._duals: dict[str, Dual] = {}
        self._means: dict[str, Dual] = {}

    @property
    def _settings(self) -> FrequencySettings | None:
        return self._signal.settings if self._signal else None

    def receive(self, received: Received, now: Now) -> None:
        if isinstance(received.body, FrequencySignal) and received.body != self._signal:
            self._signal, self._tunings, self.changed = received.body, {}, True
        elif isinstance(received.body, MeanDual):
            for plug_id, age_ds in self._sharing.answered(now.monotonic).items():
                self._means[plug_id] = Dual(age_ds, received.body.value)

    def _is_willing(self, plug: Plug) -> bool:
        may_interrupt = plug.role in (Role.INTERRUPTIBLE, Role.THERMOSTATIC)
        return may_interrupt and not plug.settings.critical and plug.choices.frequency.take_part

    def _members(self) -> list[Plug]:
        return [
            plug
            for plug in self.house.plugs.values()
            if self._is_willing(plug)
            and (state := plug.report.frequency)
            and state.has_frequency
            and not state.learning
        ]

    def step(self, now: Now) -> Iterable[ArmingWish]:
        if self._signal is None:
            return ()
        members = self._members()
        self._neighbours = _ring(tuple(plug.id for plug in members))
        self._share(members, now)
        for plug in self.house.plugs.values():
            event = plug.report.frequency.event if plug.report.frequency else None
            if event and event.id != self._counted.get(plug.id):
                self._count(plug, event, now)
        if now.monotonic - self._looked_at >= READY.period_s:
            self._looked_at = now.monotonic
            ready = _ready(members)
            if ready != self._sent or (members and now.monotonic - self._sent_at >= REPEAT_S):
                self._sent, self._sent_at = ready, now.monotonic
                # Empty counts keep this home in the crowd that hides those who had an event.
                self.house.uplink += [READY.counts(ready), EVENTS.counts({})]
        return [ArmingWish(plug.id, self._arming(plug)) for plug in self.house.plugs.values()]

    def _share(self, members: Iterable[Plug], now: Now) -> None:
        for plug in members:
            if (dual := plug.report.dual) and dual != self._duals.get(plug.id):
                self._duals[plug.id] = dual
                is_wanted = self._settings and self._settings.share_dual
                if is_wanted and self._sharing.passes_on(plug.id, dual.age_ds, now.monotonic):
                    self.house.uplink.append(HomeDual(value=dual.value))

    def _count(self, plug: Plug, event: FrequencyEvent, now: Now) -> None:
        started = now.wall - (now.monotonic - event.started_at)
        self._counted[plug.id], self.changed = event.id, True
        entry = {
            "plug": plug.id,
            "started": started,
            "duration_s": event.duration_s,
            "shed_after_s": event.shed_after_s,
            "watts": event.watts,
            "lowest_mhz": event.lowest_mhz,
            "trace_mhz": list(event.trace_mhz),
        }
        self.journal.append(entry)
        self._events.append(entry)
        counts = {"plugs": 1, "depth": -event.lowest_mhz}
        if event.shed_after_s is not None:
            counts |= {"shed": 1, "w": event.watts, "delay_ds": round(10 * event.shed_after_s)}
        for index, deviation_mhz in enumerate(event.trace_mhz):
            if deviation_mhz is not None:
                counts |= {f"t{index}": -deviation_mhz, f"n{index}": 1}
        start = int(started // EVENT_STEP_S)
        self.house.uplink.append(EVENTS.counts({f"{start}.{k}": n for k, n in counts.items()}))

    def _arming(self, plug: Plug) -> FrequencyOrder:
        counted, priority = self._counted.get(plug.id), plug.priority
        if not (self._settings and self._is_willing(plug)):
            return FrequencyOrder(counted_event=counted)
        if priority not in self._tunings:
            self._tunings[priority] = self._settings.tuning(priority).pack()
        neighbours, mean = self._neighbours.get(plug.id, b""), self._means.get(plug.id)
        return FrequencyOrder(self._tunings[priority], neighbours, counted, mean)

    def status(self, now: Now) -> dict[str, Any]:
        members, settings = self._members(), self._settings
        ready_w = sum(plug.power_w for plug in members if _stands_ready(plug))
        summary = []
        if settings and members:
            armed_hz = settings.nominal_hz - settings.dead_band_mhz / 1000
            summary.append(
                f"If the grid falls under {armed_hz:g} Hz, these may switch off for a while: "
                f"{', '.join(plug.name for plug in members)}."
            )
        summary += [
            f"{plug.name} {_LEARNS if _is_learning(plug) else _CANNOT}"
            for plug in self.house.plugs.values()
            if settings and self._is_willing(plug) and plug.report.online and plug not in members
        ]
        for entry in self._events:
            plug = self.house.plugs.get(entry["plug"])
            if plug and entry["shed_after_s"] is not None and now.wall - entry["started"] < 86400:
                at = datetime.fromtimestamp(entry["started"], self.house.timezone)
                summary.append(f"{plug.name} shed {entry['watts']} W for the grid at {at:%H:%M}.")
        figures = {"Ready to shed": f"{ready_w / 1000:.1f} kW"} if settings and members else {}
        return {
            "ready_w": ready_w,
            "events": list(self._events),
            "summary": summary,
            "figures": figures,
        }

    def save(self, now: Now) -> dict[str, Any]:
        counted = {key: value for key, value in self._counted.items() if key in self.house.plugs}
        signal = self._signal.model_dump(mode="json") if self._signal else None
        return {"signal": signal, "counted": counted}

    def restore(
        self, saved: Mapping[str, Any], journal: Sequence[Mapping[str, Any]], now: Now
    ) -> None:
        if saved.get("signal"):
            self._signal = FrequencySignal.model_validate(saved["signal"])
        self._counted = dict(saved.get("counted", {}))
        self._events.extend(journal)


def _is_learning(plug: Plug) -> bool:
    return bool(plug.report.frequency and plug.report.frequency.learning)


def _stands_ready(plug: Plug) -> bool:
    report = plug.report
    return bool(
        report.online
        and report.relay_closed
        and report.level < Level.APPLIANCE
        and not plug.protected
        and report.frequency
        and report.frequency.tuning
        and report.frequency.can_hold
        and report.frequency_hz is not None
    )


def _ready(members: Iterable[Plug]) -> dict[str, int]:
    counts: Counter[str] = Counter()
    for plug in members:
        if _stands_ready(plug):
            counts["ready"] += 1
            band = f"w{band_of(plug.settings.priority)}"
            counts[band] += STEP_W * round(max(plug.power_w, 0) / STEP_W)
        elif plug.report.online and plug.report.level is Level.FREQUENCY:
            counts["shed"] += 1
    return dict(counts)


@lru_cache(maxsize=1)
def _ring(plug_ids: tuple[str, ...]) -> dict[str, bytes]:
    """Each plug's nearest on either side, so that every plug is a neighbour of its neighbours."""
    ids = sorted(each for each in plug_ids if re.fullmatch(r"([0-9a-f]{2}:?){8}", each, re.I))
    reach = range(-(MOST_NEIGHBOURS // 2), MOST_NEIGHBOURS // 2 + 1)
    ring = {}
    for place, plug_id in enumerate(ids):
        near = sorted({ids[(place + offset) % len(ids)] for offset in reach} - {plug_id})
        ring[plug_id] = bytes.fromhex("".join(near).replace(":", ""))
    return ring
