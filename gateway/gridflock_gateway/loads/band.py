"""The routine of a thermostatic load: it learns what it heats or cools, bridges the readings of its
thermometer, and keeps to the household's band."""

import math
from dataclasses import astuple
from datetime import datetime
from typing import Any

from gridflock_gateway.loads.choices import KEEPS_FOOD, windows
from gridflock_gateway.loads.load import Now, Wish
from gridflock_gateway.loads.relay import SILENCE_S, Relay
from gridflock_gateway.loads.routine import Routine
from gridflock_gateway.loads.thermal import ThermalFit, ThermalModel
from gridflock_gateway.loads.thermostat import Band, Thermostat

#: A sensor is stuck if it keeps to one value while the model moves by this, or by the band if more.
_STUCK_C = 1.5
#: A stuck one may still flicker over this span. It is then given twice as long.
_FLICKER_C = 0.3
_LEASES_S = (60.0, 900.0)
_HEATERS = ("storage_heater", "water_heater", "space_heater")
_DAY_S = 86400
#: Warming up is begun this many times earlier than the model says is needed.
_LEAD_MARGIN = 1.5


class _Plateau:
    """Readings that have kept within a span, and how far the model has moved meanwhile."""

    def __init__(self) -> None:
        self._low_c, self._high_c = -math.inf, math.inf
        self.moved_c = self.lasted_s = 0.0

    def add(self, reading_c: float, span_c: float) -> None:
        self._low_c, self._high_c = min(self._low_c, reading_c), max(self._high_c, reading_c)
        if self._high_c - self._low_c > span_c:
            self._low_c = self._high_c = reading_c
            self.moved_c = self.lasted_s = 0.0


class BandKeeper(Routine):
    def __init__(self, plug: Relay, now: Now) -> None:
        super().__init__(plug)
        self.thermostat = Thermostat(self.wear, now.monotonic, self.on, now.monotonic)
        self._fit = ThermalFit()
        #: The last clear fit. It outlasts hours in which the appliance never switches.
        self.model: ThermalModel | None = None
        #: None while the sensor is lost.
        self.temperature_c: float | None = None
        #: The band of this hour. None while the appliance is left to its own thermostat.
        self.band: Band | None = None
        #: How soon it would switch by itself, in coarse steps. None if it may not switch early.
        self.cluster: int | None = None
        #: The load sets it while it has its own cause not to believe the sensor.
        self.doubted = False
        self._taken_until = -math.inf
        self._reading_c: float | None = None
        self._estimate_c, self._drew = 0.0, False
        self._same, self._flickering = _Plateau(), _Plateau()

    def _sense(self, now: float, elapsed_s: float, band: Band) -> float | None:
        before_c, reading_c = self._estimate_c, self.plug.reading_c
        if self._drew:
            self._fit.ran(elapsed_s)
        if self.model:
            self._estimate_c = self.model.after(before_c, self._drew, elapsed_s)
        for plateau in (self._same, self._flickering):
            plateau.moved_c += abs(self._estimate_c - before_c)
            plateau.lasted_s += elapsed_s
        self._drew = self.plug.drawing
        if reading_c is None:
            return None
        if reading_c != self._reading_c:
            self._reading_c = self._estimate_c = reading_c
            self._same.add(reading_c, 0.0)
            self._flickering.add(reading_c, min(_FLICKER_C, 0.45 * band.width_c))
            self._fit.read(now, reading_c)
            self.model = self._fit.model or self.model
        if self.model:
            moved_c = max(self._same.moved_c, self._flickering.moved_c / 2)
            stuck = moved_c > max(band.width_c, _STUCK_C)
        else:
            stuck = max(self._same.lasted_s, self._flickering.lasted_s / 2) > 4 * SILENCE_S
        return None if stuck else self._estimate_c

    def _stand_in(self, band: Band) -> ThermalModel | None:
        """Until the room is learnt: enough for a plain thermostat, if its direction is known."""
        appliance = self.plug.choices.appliance
        if appliance not in (*_HEATERS, *KEEPS_FOOD):
            return None
        below_c, above_c = band.low_c - 15, band.high_c + 15
        ends_c = (below_c, above_c) if appliance in _HEATERS else (above_c, below_c)
        return ThermalModel(6 * 3600.0, *ends_c)

    def _band_now(self, band: Band, model: ThermalModel, wall: float) -> Band:
        """`band` in the times of use and for as long before them as reaching it takes."""
        chosen = self.plug.choices.regulation
        if not chosen.times_of_use or self.plug.choices.appliance in KEEPS_FOOD:
            return band
        local = datetime.fromtimestamp(wall, self.plug.premises.timezone)
        day_s = local.hour * 3600 + local.minute * 60 + local.second
        waits_s = (
            0 if (day_s - start) % _DAY_S < end - start else (start - day_s) % _DAY_S
            for start, end in windows(chosen.times_of_use)
        )
        shift_c = -chosen.setback_c if model.heats else chosen.setback_c
        edge_c = band.low_c if model.heats else band.high_c
        lead_s = _LEAD_MARGIN * model.time_to_s(edge_c + shift_c, edge_c, on=True)
        if min(waits_s, default=0) <= lead_s:
            return band
        return Band(band.low_c + shift_c, band.high_c + shift_c)

    def update(self, now: Now, elapsed_s: float) -> Wish | None:
        thermostat, band, moment = self.thermostat, self.plug.choices.regulation.band, now.monotonic
        assert band
        self._watch(moment)
        degrees_c = self.temperature_c = self._sense(moment, elapsed_s, band)
        stand_in = self._stand_in(band)
        if self.model and stand_in and self.model.heats != stand_in.heats:
            self.model = None  # A fit that has a heater cooling its room has been misled.
        model = self.model or stand_in
        if degrees_c is None or model is None or self.doubted:
            if not thermostat.on:
                thermostat.switch(moment)
            self.on, self.reason, self.band, self.cluster = True, "", None, None
            self.slack_s = math.inf
            return None
        band = self.band = self._band_now(band, model, now.wall) if self.model else band
        if thermostat.decide(moment, degrees_c, model, band).on != self.on or not self.reason:
            self.on, self.reason = thermostat.on, self._for_the_band(thermostat.on, band)
        self.cluster = thermostat.cluster(moment, degrees_c, model, band)
        self.slack_s = thermostat.slack_s(degrees_c, model, band)
        # If the gateway dies, the plug closes again about when the band needs it to.
        shortest_s, longest_s = _LEASES_S
        lease_s = min(max(self.slack_s, shortest_s), longest_s)
        # A tank cools so slowly that its model may not see it ever leaving the band.
        may_switch = self.cluster is not None or (
            self.has_power_to_spare
            and self.plug.choices.appliance in _HEATERS
            and thermostat.may_switch(moment, degrees_c, model, band)
        )
        return self._wish(may_switch, moment + lease_s)

    @property
    def has_power_to_spare(self) -> bool:
        """Whether it has been seen to be strong enough to cross its whole band."""
        model, band = self.model, self.band
        if model is None or band is None:
            return False
        return model.on_c > band.high_c if model.heats else model.on_c < band.low_c

    def is_free(self, now: float) -> bool:
        return super().is_free(now) and now >= self._taken_until

    def _for_the_band(self, on: bool, band: Band) -> str:
        return f"{'on' if on else 'off'}, to stay between {band.low_c:g} and {band.high_c:g} °C"

    def steer(self, wish: Wish, now: float) -> None:
        if wish.sole:
            self._taken_until = wish.until
        if self.band and wish.on != self.on:
            self.thermostat.switch(now)
            self.on = wish.on
            self.reason = self._for_the_band(wish.on, self.band) if wish.firm else wish.reason

    def describe(self) -> str:
        if self.temperature_c is None or self.doubted:
            return "has no working sensor, and is left to its own thermostat."
        state = "" if self.model else "; it is still learning how fast that changes"
        return f"is at {self.temperature_c:.1f} °C{state}."

    def save(self, now: Now) -> dict[str, Any]:
        allowance = self.thermostat.allowance.switches
        return {"model": self.model and astuple(self.model), "allowance": allowance}

    def restore(self, saved: Any, now: Now) -> None:
        self.model = ThermalModel(*saved["model"]) if saved.get("model") else None
        self.thermostat.allowance.switches = saved["allowance"]
