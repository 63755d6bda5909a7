"""Wallboxes and batteries, which take a set point and have no relay of ours."""

import math
from collections import Counter
from datetime import tzinfo
from typing import Any

from gridflock_gateway.planning import dialects
from gridflock_gateway.planning.jobs import COUNTING_S, ChargeJob, Guide, Why, units
from gridflock_gateway.planning.loads import IDLE_S, MARGIN_S, Load, next_time_of_day
from gridflock_gateway.planning.options import DeviceOptions
from gridflock_protocol.planning.cohorts import Battery, Cohort
from gridflock_runtime.mqtt import Delivery

#: A device that has said nothing for this long is left to itself.
SILENT_S = 900.0
#: Six amperes on one phase: no vehicle charges on less.
LEAST_CHARGING_W = 1380.0
#: A battery is never dispatched below this share of its charge.
RESERVE = 0.1


class Device(Load):
    def __init__(self, options: DeviceOptions, zone: tzinfo) -> None:
        super().__init__()
        self.options, self._zone = options, zone
        self._state = dialects.DeviceState()
        self._heard_at = self._sent_at = -math.inf
        self._sent_w: float | None = None

    def hear(self, delivery: Delivery, monotonic: float) -> None:
        self._state = dialects.heard(self.options, self._state, delivery)
        self._heard_at = monotonic

    def _wanted_w(self, guide: Guide, elapsed_s: float) -> float | None:
        raise NotImplementedError

    def step(
        self, guide: Guide, monotonic: float, elapsed_s: float, room_w: float
    ) -> Delivery | None:
        """A set point, when one is due. `room_w` is what the home's limit leaves for it."""
        if monotonic - self._heard_at > SILENT_S:
            self._state = dialects.DeviceState(power_w=0.0)
        self.measured_w, self.unmoved_time, self.doing = self._state.power_w, None, ""
        self.dispatched_w = self.measured_w or 0.0
        wanted_w = self._wanted_w(guide, elapsed_s)
        unsteered_w = self.options.power * bool(self._state.connected)
        if max(room_w, 0.0) < (unsteered_w if wanted_w is None else wanted_w):
            self.dispatched_w = wanted_w = room_w if room_w >= LEAST_CHARGING_W else 0.0
            self.doing = "held back by the home's limit"
        switched = (wanted_w is None, not wanted_w) != (self._sent_w is None, not self._sent_w)
        # evcc warns for as long as a circuit's limit is stale, so a wallbox's is always repeated.
        repeats = wanted_w is not None or self.options.kind == "wallbox"
        if not switched and not (repeats and monotonic - self._sent_at >= dialects.REPEAT_S):
            return None
        self._sent_w, self._sent_at = wanted_w, monotonic
        return dialects.set_point(self.options, wanted_w)


class Wallbox(Device):
    def __init__(self, options: DeviceOptions, zone: tzinfo) -> None:
        super().__init__(options, zone)
        self._job: ChargeJob | None = None
        self._taken_wh = self._on_s = self._idle_s = self._highest_w = 0.0

    def _wanted_w(self, guide: Guide, elapsed_s: float) -> float | None:
        state, options, job = self._state, self.options, self._job
        if not state.connected:
            if state.connected is False or (job and guide.now > job.deadline):
                self._job = None
            return None
        is_new = job is None
        if job is None:
            deadline = next_time_of_day(options.ready_by, guide.now, self._zone) - MARGIN_S
            job = self._job = ChargeJob(guide.now, deadline, options.power, 0.0, on=False)
            self._taken_wh = self._on_s = self._idle_s = self._highest_w = 0.0
        allowed = job.on and self._sent_w != 0
        drawn_w = job.power_w * allowed if state.power_w is None else state.power_w
        self._taken_wh += drawn_w * elapsed_s / 3600
        self._highest_w = max(self._highest_w, drawn_w)
        self._on_s += elapsed_s * allowed
        self._idle_s = self._idle_s + elapsed_s if allowed and drawn_w < 100 else 0.0
        # A vehicle may take less than the wallbox offers, and then needs longer.
        if self._on_s >= IDLE_S and self._highest_w >= LEAST_CHARGING_W / 2:
            job.power_w = min(self._highest_w, options.power)
        need_wh = options.energy - self._taken_wh if state.need_wh is None else state.need_wh
        job.work_s = 0.0 if self._idle_s >= IDLE_S else max(need_wh, 0) * 3600 / job.power_w
        job.done_s = self._taken_wh * 3600 / job.power_w
        if not job.work_s:
            job.on = True
            return None
        job.decide(guide)
        if is_new:
            self.arrivals += job.arrival(guide)
        self.dispatched_w, self.unmoved_time = job.power_w * job.on, job.asked_at + job.done_s
        if job.why is Why.FREE:
            return None
        self.doing = f"{'charging' if job.on else 'waiting'}, {job.why}"
        return options.power * job.on

    def counts(self, guide: Guide) -> Counter[Cohort]:
        return self._job.counts(guide) if self._job and self._state.connected else Counter()

    def set_back(self, seconds: float) -> None:
        if self._job:
            self._job.asked_at -= seconds
            self._job.deadline -= seconds

    def save(self) -> dict[str, Any]:
        job = self._job
        return {"stay": [job.asked_at, job.deadline, self._taken_wh]} if job else {}

    def restore(self, saved: dict[str, Any]) -> None:
        if "stay" in saved:
            asked_at, deadline, self._taken_wh = saved["stay"]
            self._job = ChargeJob(asked_at, deadline, self.options.power, 0.0, on=False)


class HomeBattery(Device):
    """Only an operator steers it. A battery's own control knows the home's solar better."""

    def __init__(self, options: DeviceOptions, zone: tzinfo) -> None:
        super().__init__(options, zone)
        self._slot: int | None = None
        self._direction: int | None = None
        self._counted: Battery | None = None

    def _cohort(self, soc_percent: float, after_s: float) -> Battery:
        full_s = (1 - RESERVE) * self.options.energy / self.options.power * 3600
        share = (soc_percent / 100 - RESERVE) / (1 - RESERVE)
        return Battery.of(full_s, share + (self._direction or 0) * after_s / full_s)

    def _wanted_w(self, guide: Guide, elapsed_s: float) -> float | None:
        soc = self._state.soc_percent
        if soc is None or guide.dispatch is None:
            self._slot = self._direction = None
        elif self._slot != guide.slot:
            # The broadcast answers the state that was counted, which may be a level off by now.
            cohort = self._counted or self._cohort(soc, 0.0)
            self._slot, self._direction = guide.slot, guide.dispatch.direction(cohort, guide.draw())
        if soc is None or self._direction is None:
            return None
        if soc <= 100 * RESERVE if self._direction < 0 else soc >= 100:
            self._direction = 0
        self.doing = f"{('resting', 'charging', 'discharging')[self._direction]}, {Why.DISPATCH}"
        self.dispatched_w = self._direction * self.options.power
        return self.dispatched_w

    def counts(self, guide: Guide) -> Counter[Cohort]:
        if self._state.soc_percent is None:
            return Counter()
        cohort = self._cohort(self._state.soc_percent, guide.slot_end - guide.now)
        if guide.slot_end - guide.now > COUNTING_S or self._counted is None:
            self._counted = cohort
        return Counter({self._counted: units(self.options.power)})
