"""Wallboxes and batteries, which take a set point and have no relay of ours."""

import math
from collections.abc import Mapping
from typing import Any

from gridflock_gateway.links.devices import LONGEST_PERIOD_S, DeviceLink, DeviceState
from gridflock_gateway.links.plug import Level
from gridflock_gateway.loads.choices import REST_S, DeviceChoices, Phase
from gridflock_gateway.loads.load import (
    IDLE_S,
    MARGIN_S,
    Load,
    Now,
    Premises,
    Wish,
    Work,
    next_time_of_day,
)
from gridflock_runtime.mqtt import Delivery

#: A device that has said nothing for this long is no longer planned for.
SILENT_S = 900.0
#: Its power is no longer known after this long.
STALE_S = 150.0
#: It has this long to follow a set point, beyond two of its reports.
FOLLOWS_WITHIN_S = 10.0
SETTLING_S = 65.0
DRAWING_W = 100.0
#: No vehicle charges on less, on each phase.
LEAST_AMPS = 6
#: A wallbox for more than 32 A at 240 V has three phases.
MOST_ON_ONE_PHASE_W = 7_700.0
#: A vehicle's contactors are spared: so many stops in a row, and then one in each such time.
STOPS, STOP_EVERY_S = 8.0, 45 * 60.0
#: The last of them are kept for a limit.
STOPS_FOR_A_LIMIT = 2.0
#: A vehicle that wanted nothing, and has been offered nothing since, is asked again after this.
ASK_AGAIN_S = 3600.0
#: A battery is never dispatched below this share of its charge.
RESERVE = 0.1


class Device(Load):
    throttles = True

    def __init__(self, choices: DeviceChoices, premises: Premises) -> None:
        super().__init__(f"device:{choices.name}", premises)
        self.link = DeviceLink(choices)
        self.configure(choices)
        self.state = DeviceState()
        #: None leaves it to itself.
        self.set_w: float | None = None
        #: How much of a set point it would use. The rest is anyone's.
        self.uses_w = 0.0
        #: False at first, while it has had no time to say what it is doing.
        self.is_known = False
        self._age_s, self._was_steered = 0.0, False
        self._follows_by = -math.inf

    def configure(self, choices: DeviceChoices) -> None:
        self.choices = self.link.address = choices
        self.name, self.priority, self.given_phase = choices.name, choices.priority, choices.phase

    @property
    def phases(self) -> int:
        usual = 3 if self.choices.power > MOST_ON_ONE_PHASE_W else 1
        return self.choices.phases or self.state.active_phases or usual

    @property
    def phase(self) -> Phase | None:
        return super().phase or ("all" if self.phases == 3 else None)

    @property
    def obeys(self) -> bool:
        return not self.premises.paused

    @property
    def sheddable(self) -> bool:
        return self.obeys and self.is_known

    @property
    def allowed_w(self) -> float:
        """The most that it may draw under its set point."""
        return self.set_w or 0.0

    def wants_w(self, wish: Wish | None) -> float:
        """The most that it would draw under this wish."""
        return self.choices.power if wish and wish.on else 0.0

    def update(self, now: Now, elapsed_s: float) -> None:
        link, moment = self.link, now.monotonic
        self._age_s += elapsed_s
        self.is_known = link.heard_at > -math.inf or self._age_s > LONGEST_PERIOD_S + 10
        self.bound, self.notices, self.state = None, {}, link.state
        if moment - link.heard_at > SILENT_S:
            self.state = DeviceState()
            if self._age_s > SILENT_S:
                self.notices["silent"] = (
                    f"{self.name} says nothing on {link.topics[0]}, so it is not planned for. "
                    "Check its topic, and [mqtt] in the gateway's settings."
                )
        allowed_w, measured_w = self.allowed_w * self.is_known, self.state.power_w
        if self.state.connected is False:
            measured_w = 0.0
        elif measured_w is None or moment - link.power_at > STALE_S:
            self.draw_w, self.maybe_less_w, self.maybe_more_w = allowed_w, max(allowed_w, 0.0), 0.0
            return
        if abs(measured_w - allowed_w) <= DRAWING_W:
            self._follows_by = -math.inf
        self.draw_w = allowed_w if moment < self._follows_by else measured_w
        self.maybe_less_w = max(self.draw_w - measured_w, 0.0)
        self.maybe_more_w = max(measured_w - self.draw_w, 0.0)

    def follow(self, winner: Wish | None, now: Now) -> None:
        before_w, self.winner = self.allowed_w, winner
        self.set_w = self._set_point(winner)
        lowered = self.allowed_w < min(before_w, self.draw_w)
        raised = self.allowed_w > before_w and self.uses_w > before_w
        if lowered or raised:
            self._follows_by = now.monotonic + 2 * self.link.period_s + FOLLOWS_WITHIN_S

    def _set_point(self, winner: Wish | None) -> float | None:
        if winner is None:
            return None
        return self.choices.power * winner.on if winner.watts is None else winner.watts

    def message(self, now: float) -> Delivery | None:
        """After a restart, its last set point is left to run while the services listen."""
        settling = self._was_steered and self._age_s < SETTLING_S and self.winner is None
        return self.link.send(self.set_w, now) if self.is_known and not settling else None

    def save(self, now: Now) -> dict[str, Any]:
        return super().save(now) | {"steered": self.set_w is not None}

    def restore(self, saved: Mapping[str, Any], now: Now) -> None:
        super().restore(saved, now)
        self._was_steered = saved.get("steered", False)

    def explain(self) -> str:
        return self.winner.reason if self.winner else "left to itself"


class Charger(Device):
    def __init__(self, choices: DeviceChoices, premises: Premises) -> None:
        super().__init__(choices, premises)
        #: The most that the home's limits could leave it. The arbiter sets it.
        self.room_w = math.inf
        self._stay: Work | None = None
        self._taken_wh = self._on_s = self._idle_s = self._unasked_s = self._highest_w = 0.0
        self._stops = STOPS
        self._started_at = self._stopped_at = -math.inf

    @property
    def allowed_w(self) -> float:
        return self.choices.power if self.set_w is None else self.set_w

    def wants_w(self, wish: Wish | None) -> float:
        return self.choices.power if wish is None or wish.on else 0.0

    def update(self, now: Now, elapsed_s: float) -> None:
        super().update(now, elapsed_s)
        power_w, moment, connected = self.choices.power, now.monotonic, self.state.connected
        self.least_w = min(LEAST_AMPS * self.premises.volts * self.phases, power_w)
        self._track_stay(now, elapsed_s)
        work = self.work
        self.slack_s = work.deadline - work.left_s - now.wall if work else math.inf
        if not connected or self._idle_s >= IDLE_S:
            self.uses_w = 0.0 if self.state.power_w is None else max(self.state.power_w, 0.0)
        elif self.draw_w < DRAWING_W or moment - self._started_at < IDLE_S:
            self.uses_w = power_w
        else:
            # A vehicle takes a little less than it is offered.
            self.uses_w = min(max(1.15 * self.draw_w + 300, self.least_w), power_w)

        self._stops = min(self._stops + elapsed_s / STOP_EVERY_S, STOPS)
        self.routine = None
        if self.set_w == 0 and (moment - self._stopped_at < REST_S or self._stops < 1):
            self.protect("resting after a stop, to spare the vehicle", on=False)
        elif self.draw_w >= DRAWING_W and (
            moment - self._started_at < REST_S or self._stops < 1 + STOPS_FOR_A_LIMIT
        ):
            reason = "charging on, to spare the vehicle a stop"
            self.routine = Wish(self.id, Level.SERVICE_BOUND, True, math.inf, reason)

    def _track_stay(self, now: Now, elapsed_s: float) -> None:
        state, choices, stay, self.work = self.state, self.choices, self._stay, None
        if not state.connected:
            if stay and (state.connected is False or now.wall > stay.deadline):
                self._stay, self.changed = None, True
            return
        if stay is None:
            deadline = next_time_of_day(choices.ready_by, now.wall, self.premises.timezone)
            stay, self.changed = Work(now.wall, deadline - MARGIN_S), True
            self._stay = stay
            self._taken_wh = self._on_s = self._idle_s = self._highest_w = 0.0
        drawn_w = self.draw_w if state.power_w is None else state.power_w
        self._taken_wh += drawn_w * elapsed_s / 3600
        self._highest_w = max(self._highest_w, drawn_w)
        self._unasked_s = 0.0 if self.allowed_w else self._unasked_s + elapsed_s
        if drawn_w >= DRAWING_W or self._unasked_s > ASK_AGAIN_S:
            self._idle_s = 0.0
        elif self.allowed_w:
            self._idle_s += elapsed_s
        self._on_s += elapsed_s * (drawn_w >= DRAWING_W)
        # It needs longer if it takes less than the wallbox offers, or a limit leaves less.
        power_w = self._highest_w if self._on_s >= IDLE_S else choices.power
        stay.power_w = max(min(power_w, choices.power, max(self.room_w, self.least_w)), 500.0)
        need_wh = choices.energy - self._taken_wh if state.need_wh is None else state.need_wh
        stay.left_s, stay.done_s = (wh * 3600 / stay.power_w for wh in (need_wh, self._taken_wh))
        if need_wh > 0 and self._idle_s < IDLE_S:
            self.work = stay

    def follow(self, winner: Wish | None, now: Now) -> None:
        before_w = self.allowed_w
        super().follow(winner, now)
        # With no meter of its own, it is taken to charge once it has been free to for a while.
        charged = self.draw_w >= DRAWING_W and (self.state.power_w is not None or self._on_s > 60)
        if before_w and not self.allowed_w and charged:
            self._stopped_at, self._stops, self.changed = now.monotonic, self._stops - 1, True
        elif self.allowed_w and not before_w and self.state.connected:
            self._started_at = now.monotonic

    def explain(self) -> str:
        return "no vehicle is connected" if self.state.connected is False else super().explain()

    def set_back(self, seconds: float) -> None:
        self.work = self._stay
        super().set_back(seconds)

    def save(self, now: Now) -> dict[str, Any]:
        stay, rested_s = self._stay, now.monotonic - self._stopped_at
        return super().save(now) | {
            "stay": stay and [stay.asked_at, stay.deadline, self._taken_wh],
            "stops": round(self._stops, 2),
            "stopped_at": now.wall - rested_s if rested_s < REST_S else None,
        }

    def restore(self, saved: Mapping[str, Any], now: Now) -> None:
        super().restore(saved, now)
        if saved.get("stay"):
            asked_at, deadline, self._taken_wh = saved["stay"]
            self._stay = Work(asked_at, deadline)
        self._stops = saved.get("stops", STOPS)
        if 0 <= (rested_s := now.wall - (saved.get("stopped_at") or 0.0)) < REST_S:
            self._stopped_at, self.set_w = now.monotonic - rested_s, 0.0


class Battery(Device):
    """It runs only when a service asks: its own control knows the home's solar better."""

    def update(self, now: Now, elapsed_s: float) -> None:
        super().update(now, elapsed_s)
        self.uses_w = self.choices.power
        self.least_w = self.uses_w if self.link.has_modes_only else min(500.0, self.uses_w)
        self.gives_w = 0.0
        if self.set_w is None and now.monotonic >= self._follows_by:
            # What it does by itself is part of the rest of the home.
            self.gives_w = max(-self.draw_w, 0.0)
            self.draw_w = self.maybe_less_w = self.maybe_more_w = 0.0

    def can(self, direction: int) -> bool:
        soc = self.state.soc_percent
        return soc is not None and (soc > 100 * RESERVE if direction < 0 else soc < 100)

    def _set_point(self, winner: Wish | None) -> float | None:
        watts = super()._set_point(winner)
        if watts and not self.can(1 if watts > 0 else -1):
            return 0.0
        # With no room to charge, it is more use covering the home than holding.
        limited = winner is not None and winner.level == Level.HOME_LIMIT and not watts
        return None if limited or ((watts or 0.0) < 0 and self.link.has_modes_only) else watts
