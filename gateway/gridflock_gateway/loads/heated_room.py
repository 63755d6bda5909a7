"""A room's heater: it runs before the room can freeze, whatever its thermometer or a limit says."""

import math
from collections.abc import Mapping
from typing import Any

from gridflock_gateway.links.plug import Level
from gridflock_gateway.loads.band import BandKeeper
from gridflock_gateway.loads.load import Now, Premises, unseen_s
from gridflock_gateway.loads.plug import Plug
from gridflock_plug.core.time_off import TimeOff

#: It runs from the second of these, or from the foot of a lower band, but never under the first.
FROST_C = (2.0, 5.0)
THAWED_C = 2.0
#: Denied power for this long, it has a turn, unless its thermometer shows how the room cools.
DENIED_S = 4 * 3600
#: Kept off for this long by its thermometer, it is left to itself until that shows it heating.
UNPROVEN_S = 8 * 3600.0
#: The rise that shows it: the first within the time, or else the second.
FOLLOWS_C, FOLLOWS_LATE_C, FOLLOWS_WITHIN_S = 0.5, 2.0, 1800.0


class HeatedRoom(Plug):
    def __init__(self, plug_id: str, premises: Premises) -> None:
        super().__init__(plug_id, premises)
        self._freezing = False
        self._denied = TimeOff()
        self._denied_from_c: float | None = None
        self._unproven_s = self._drawn_s = 0.0
        self._coldest_c = math.inf

    def _keep_bounds(self, now: Now, elapsed_s: float) -> None:
        self._prove_thermometer(elapsed_s)
        if not self.choices.frost_protection:
            return
        reading_c, band = self.reading_c, self.choices.regulation.band
        lowest_c, usual_c = FROST_C
        frost_c = max(min(band.low_c - THAWED_C, usual_c), lowest_c) if band else usual_c
        self._freezing = reading_c is not None and reading_c <= frost_c + THAWED_C * self._freezing

        report, was_overdue = self.report, self._denied.overdue
        denied = not self.closed and Level.HOME_LIMIT <= report.level <= Level.APPLIANCE
        if not self._denied.owed_s:
            self._denied_from_c = reading_c
        self._denied.count(elapsed_s, denied, DENIED_S)
        if self._denied.overdue and not was_overdue:
            from_c = self._denied_from_c
            if from_c is not None and reading_c is not None and from_c - reading_c >= 2 * FOLLOWS_C:
                self._denied = TimeOff()
        if self._freezing:
            self.protect("on, to keep the room from freezing")
        elif self._denied.overdue:
            self.protect("on, because no sensor shows that the room is safe from frost")

    def _prove_thermometer(self, elapsed_s: float) -> None:
        """One that lies somewhere warmer would keep the heater off for good."""
        keeper, reading_c = self.keeper, self.reading_c
        if not isinstance(keeper, BandKeeper) or reading_c is None:
            return
        band, cools = self.choices.regulation.band, keeper.model and not keeper.model.heats
        asks = band is not None and reading_c <= band.low_c - self.choices.regulation.setback_c
        if keeper.doubted:
            self._drawn_s += elapsed_s * self.drawing
            self._coldest_c = min(self._coldest_c, reading_c)
            rise_c = FOLLOWS_C if self._drawn_s < FOLLOWS_WITHIN_S else FOLLOWS_LATE_C
            asks |= self._drawn_s > 0 and reading_c - self._coldest_c >= rise_c
        if (
            asks
            or cools
            or not self.choices.frost_protection
            or (keeper.band and keeper.on and self.drawing)
        ):
            self._unproven_s, self._drawn_s, self._coldest_c = 0.0, 0.0, math.inf
        elif not keeper.on:
            self._unproven_s += elapsed_s
        keeper.doubted = self._unproven_s >= UNPROVEN_S
        if self._drawn_s >= 2 * FOLLOWS_WITHIN_S:
            self.notices["sensor"] = (
                f"{self.name} is left to its own thermostat: its sensor does not show it heating. "
                "Check that the sensor is in its room."
            )

    def save(self, now: Now) -> dict[str, Any]:
        times_s = round(self._denied.owed_s), round(self._unproven_s)
        waiting = {"at": round(now.wall), "unheated_s": times_s} if any(times_s) else {}
        return super().save(now) | waiting

    def restore(self, saved: Mapping[str, Any], now: Now) -> None:
        super().restore(saved, now)
        if "unheated_s" in saved:
            # With the gateway away its lease ends, and it has power.
            gap_s = min(unseen_s(saved, now), 1800.0)
            denied_s, self._unproven_s = (each and each + gap_s for each in saved["unheated_s"])
            self._denied.count(denied_s, True, DENIED_S)
        self.changed = True
