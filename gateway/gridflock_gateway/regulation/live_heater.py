"""A real plug and sensor behind the thermostat: it learns the room, and bridges readings."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

from gridflock_gateway.home.choices import KEEPS_FOOD
from gridflock_gateway.home.plug import Plug, Request
from gridflock_gateway.links.plug import Level, PlugReport
from gridflock_gateway.regulation.steering import Steering, wear_of
from gridflock_gateway.regulation.switching import Cause
from gridflock_gateway.regulation.thermal import ThermalFit, ThermalModel
from gridflock_gateway.regulation.thermostat import Band, Thermostat
from gridflock_gateway.regulation.wishes import LoadWishes
from gridflock_protocol.regulation.messages import cluster_key

#: A sensor that is silent for this long is lost.
SILENCE_S = 30 * 60.0
#: So is one that keeps to one value while the model has moved by this, or by the band if more.
_STUCK_C = 1.5
_LEASES_S = (60.0, 900.0)
_HEATERS = ("storage_heater", "water_heater", "space_heater")


class LiveHeater:
    """Any thermostatic appliance, fridges included."""

    def __init__(self, plug: Plug, now: float) -> None:
        self.steering = Steering(plug)
        self.fit = ThermalFit()
        #: The last clear fit. It outlasts hours in which the appliance never switches.
        self.model: ThermalModel | None = None
        #: None while the sensor is lost.
        self.temperature_c: float | None = None
        self._thermostat = Thermostat(wear_of(plug), now, self.steering.on, switched_at=now)
        self._band: Band | None = None
        self._reading_c: float | None = None
        self._estimate_c = self._moved_c = 0.0
        self._changed_at = self._seen_at = now
        self._drew = False

    def _sense(self, now: float, sensor: PlugReport | None, band: Band) -> float | None:
        elapsed_s, self._seen_at = now - self._seen_at, now
        if self._drew:
            self.fit.ran(elapsed_s)
        if self.model:
            before_c = self._estimate_c
            self._estimate_c = self.model.after(before_c, self._drew, elapsed_s)
            self._moved_c += abs(self._estimate_c - before_c)
        self._drew = self.steering.drawing
        if sensor is None or not sensor.online or sensor.temperature_c is None:
            return None
        if sensor.temperature_c != self._reading_c:
            self._reading_c = self._estimate_c = sensor.temperature_c
            self._moved_c, self._changed_at = 0.0, now
            self.fit.read(now, sensor.temperature_c)
            self.model = self.fit.model or self.model
        if self.model:
            stuck = self._moved_c > max(band.width_c, _STUCK_C)
        else:
            stuck = now - self._changed_at > 4 * SILENCE_S
        return None if stuck or now - sensor.at > SILENCE_S else self._estimate_c

    def _stand_in(self, band: Band) -> ThermalModel | None:
        """Until the room is learnt: enough for a plain thermostat, if its direction is known."""
        appliance = self.steering.plug.choices.appliance
        if appliance not in (*_HEATERS, *KEEPS_FOOD):
            return None
        below_c, above_c = band.low_c - 15, band.high_c + 15
        ends_c = (below_c, above_c) if appliance in _HEATERS else (above_c, below_c)
        return ThermalModel(6 * 3600.0, *ends_c)

    def step(
        self,
        now: float,
        time_of_day_s: float,
        sensor: PlugReport | None,
        wishes: LoadWishes,
        call: float,
        draw: float,
    ) -> Request | None:
        """None leaves the appliance to its own thermostat."""
        steering, thermostat, band = self.steering, self._thermostat, wishes.band
        assert band
        steering.watch(now)
        thermostat.set_wear(wear_of(steering.plug))
        self.temperature_c = self._sense(now, sensor, band)
        stand_in = self._stand_in(band)
        if self.model and stand_in and self.model.heats != stand_in.heats:
            self.model = None  # A fit that has a heater cooling its room has been misled.
        model = self.model or stand_in
        if self.temperature_c is None or model is None:
            self._band = None
            if not thermostat.on:
                thermostat.switch(now)
            steering.on, steering.reason = True, ""
            return None
        if self.model and steering.plug.choices.appliance not in KEEPS_FOOD:
            band = wishes.band_at(band, time_of_day_s, model)
        self._band = band
        call = call if self._takes_part(now) else 0.0
        decision = thermostat.decide(now, self.temperature_c, model, band, call, draw)
        if decision.on != steering.on or not steering.reason:
            steering.on = decision.on
            called = decision.cause is Cause.FLEET
            steering.level = Level.FLEET if called else Level.SERVICE_BOUND
            why = f"to stay between {band.low_c:g} and {band.high_c:g} °C"
            why = Cause.FLEET.value if called else why
            steering.reason = f"{'on' if decision.on else 'off'}, {why}"
        elif not band.low_c <= self.temperature_c <= band.high_c:
            steering.level = Level.SERVICE_BOUND  # Another service has been holding it back.
        # If the gateway dies, the plug closes again about when the band needs it to.
        shortest_s, longest_s = _LEASES_S
        deadline_s = thermostat.deadline_s(self.temperature_c, model, band)
        return steering.request(now + min(max(deadline_s, shortest_s), longest_s))

    def _takes_part(self, now: float) -> bool:
        return self.model is not None and self.steering.is_free(now)

    def levels(self, now: float) -> Counter[str]:
        steering, model, band, degrees_c = self.steering, self.model, self._band, self.temperature_c
        if model is None or band is None or degrees_c is None or not self._takes_part(now):
            return Counter()
        if abs(degrees_c - band.middle_c) > band.width_c:
            return Counter()  # It is on its way to another band, and has no usual consumption.
        wh_per_c = steering.rated_w * model.time_constant_s / abs(model.on_c - model.off_c) / 3600
        place = 2 * (degrees_c - band.middle_c) / band.width_c
        levels = steering.levels(
            "heaters",
            model.duty(band.middle_c),
            wh_per_c * band.width_c / 2,
            place if model.heats else -place,
        )
        cluster = self._thermostat.cluster(now, degrees_c, model, band)
        if cluster is not None and steering.on == steering.drawing:
            levels[cluster_key(steering.on, cluster)] = round(steering.rated_w)
        return levels

    def describe(self) -> str:
        if self.temperature_c is None:
            return "has no working sensor, and is left to its own thermostat."
        state = "" if self.model else "; it is still learning how fast that changes"
        return f"is at {self.temperature_c:.1f} °C{state}."

    def save(self) -> dict[str, Any]:
        return {
            "model": self.model and astuple(self.model),
            "allowance": self._thermostat.allowance.switches,
            "rated_w": self.steering.rated_w,
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.model = ThermalModel(*saved["model"]) if saved["model"] else None
        self._thermostat.allowance.switches = saved["allowance"]
        self.steering.rated_w = saved["rated_w"]
