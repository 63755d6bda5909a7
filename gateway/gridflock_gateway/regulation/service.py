"""Regulation as a service of the home: it runs each pump and heater, and reports their sums."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

from gridflock_gateway.home.plug import Plug, Request
from gridflock_gateway.home.service import House, Now, Service
from gridflock_gateway.links.plug import Role
from gridflock_gateway.regulation.live_heater import LiveHeater
from gridflock_gateway.regulation.live_pump import LivePump
from gridflock_gateway.regulation.steering import wear_of
from gridflock_gateway.regulation.wishes import LoadWishes, RegulationOptions
from gridflock_protocol.regulation.messages import LEVELS, RegulationSignal
from gridflock_protocol.signing import Received

REPEAT_S = 30.0
#: A smaller change of power waits for the next report.
_NOTABLE_W = 50


class Regulation(Service[RegulationOptions, LoadWishes]):
    name = "regulation"
    receives = (RegulationSignal,)
    options_model = RegulationOptions
    plug_options_model = LoadWishes

    def __init__(self, house: House) -> None:
        super().__init__(house)
        self._pumps: dict[str, LivePump] = {}
        self._heaters: dict[str, LiveHeater] = {}
        #: What is remembered of loads that are not being run just now.
        self._kept: dict[str, dict[str, Any]] = {"pumps": {}, "heaters": {}}
        self._tilt = self._call = 0.0
        self._signal_ends = self._sent_at = -math.inf
        self._sent: dict[str, int] = {}

    def receive(self, received: Received, now: Now) -> None:
        assert isinstance(received.body, RegulationSignal)
        self._tilt, self._call = received.body.tilt, received.body.call or self._call
        self._signal_ends = now.monotonic + received.lease_s

    def _is_following(self, now: Now) -> bool:
        return self.options.take_part and now.monotonic < self._signal_ends

    def step(self, now: Now) -> Iterable[Request]:
        tilt, call = (self._tilt, self._call) if self._is_following(now) else (0.0, 0.0)
        self._call = 0.0
        requests = []
        for plug in self.house.plugs.values():
            wishes = self.plug_options(plug)
            if pump := self._pump(plug, wishes, now):
                was_on = pump.pump.on
                requests.append(pump.step(now.monotonic, tilt))
                self.changed |= pump.pump.on != was_on
            if (heater := self._heater(plug, wishes, now)) and (
                request := self._step_heater(heater, wishes, call, now)
            ):
                requests.append(request)
        for plug_id in (self._pumps.keys() | self._heaters.keys()) - self.house.plugs.keys():
            self._pumps.pop(plug_id, None)
            self._heaters.pop(plug_id, None)
            self.house.notices.pop(f"sensor:{plug_id}", None)
        self.house.regulated = set(self._pumps) if self.options.take_part else set()
        self._report(now)
        return requests

    def _pump(self, plug: Plug, wishes: LoadWishes, now: Now) -> LivePump | None:
        runs = plug.role == Role.INTERRUPTIBLE and not plug.settings.critical
        terms = wishes.pump_terms(wear_of(plug)) if runs else None
        pump = self._pumps.get(plug.id)
        if pump and pump.pump.terms != terms:
            self._kept["pumps"][plug.id] = self._pumps.pop(plug.id).save(now.wall)
            pump = None
        if terms and not pump:
            pump = self._pumps[plug.id] = LivePump(plug, terms, self.house.random, now.monotonic)
            if kept := self._kept["pumps"].pop(plug.id, None):
                pump.restore(kept, now.wall)
            self.changed = True
        return pump

    def _heater(self, plug: Plug, wishes: LoadWishes, now: Now) -> LiveHeater | None:
        heater = self._heaters.get(plug.id)
        if plug.role != Role.THERMOSTATIC or plug.settings.critical or not wishes.band:
            if heater:
                self._kept["heaters"][plug.id] = self._heaters.pop(plug.id).save()
                self.house.notices.pop(f"sensor:{plug.id}", None)
            return None
        if not heater and plug.report.online:
            heater = self._heaters[plug.id] = LiveHeater(plug, now.monotonic)
            if kept := self._kept["heaters"].pop(plug.id, None):
                heater.restore(kept)
        return heater

    def _step_heater(
        self, heater: LiveHeater, wishes: LoadWishes, call: float, now: Now
    ) -> Request | None:
        house, plug = self.house, heater.steering.plug
        sensor = house.plugs.get(plug.choices.sensor or "")
        local = datetime.fromtimestamp(now.wall, house.timezone)
        time_of_day_s = local.hour * 3600 + local.minute * 60 + local.second
        reading = sensor.report if sensor else None
        request = heater.step(
            now.monotonic, time_of_day_s, reading, wishes, call, house.random.random()
        )
        if heater.temperature_c is None:
            fix = "Check the sensor and its battery." if sensor else "Choose a sensor for it."
            house.notices[f"sensor:{plug.id}"] = f"{plug.name} {heater.describe()} {fix}"
        else:
            house.notices.pop(f"sensor:{plug.id}", None)
        return request

    def _loads(self) -> list[LivePump | LiveHeater]:
        return [*self._pumps.values(), *self._heaters.values()]

    def _report(self, now: Now) -> None:
        since_s = now.monotonic - self._sent_at
        if since_s < (LEVELS.period_s / 2 if self._is_following(now) else REPEAT_S):
            return
        levels: Counter[str] = Counter()
        for load in self._loads() if self.options.take_part else ():
            levels.update(load.levels(now.monotonic))
        changed = levels.keys() != self._sent.keys() or any(
            abs(value - self._sent[key]) >= _NOTABLE_W
            for key, value in levels.items()
            if key.endswith("power_w")
        )
        if changed or (levels and since_s >= REPEAT_S):
            self._sent, self._sent_at = dict(levels), now.monotonic
            self.house.uplink.append(LEVELS.counts(levels))

    def status(self, now: Now) -> dict[str, Any]:
        loads = self._loads()
        following = bool(loads) and self._is_following(now)
        summary = [f"{load.steering.plug.name} {load.describe()}" for load in loads]
        if following:
            summary.insert(0, "Your appliances are helping to balance the grid.")
        return {"following": following, "summary": summary}

    def save(self, now: Now) -> dict[str, Any]:
        saved = {
            "pumps": {key: pump.save(now.wall) for key, pump in self._pumps.items()},
            "heaters": {key: heater.save() for key, heater in self._heaters.items()},
        }
        for kind in saved:
            kept = {key: each for key, each in self._kept[kind].items() if key in self.house.plugs}
            saved[kind] = kept | saved[kind]
        return saved

    def restore(
        self, saved: Mapping[str, Any], journal: Sequence[Mapping[str, Any]], now: Now
    ) -> None:
        self._kept = {kind: dict(saved.get(kind, {})) for kind in self._kept}
