"""A tank or a heated room as a store of heat, which a plan fills and lets drain inside its band.

A place is a share of the band: 0 where its thermostat switches on, and 1 where it switches off.
"""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from gridflock_gateway.loads.band import BandKeeper
from gridflock_gateway.loads.heated_room import HeatedRoom
from gridflock_gateway.loads.load import Now, Wish
from gridflock_gateway.loads.tank import Tank
from gridflock_gateway.services.planning.jobs import Guide, Why
from gridflock_gateway.services.planning.movers import Mover
from gridflock_protocol.planning.cohorts import SLOT_S
from gridflock_protocol.planning.heat import Heat
from gridflock_protocol.planning.metering import DAY_SLOTS

#: Held at one end of its band, a load cycles no faster than this, to spare its relay.
SHORTEST_CYCLE_S = 5400.0
#: The least of the band that such a cycle takes, and the most that still leaves room to store.
SWINGS = (0.15, 0.7)
#: Water is drawn in minutes, so a plan leaves a tank this much of its band in hand.
TANK_FLOOR = 0.25
#: A tank's fit takes the water that is drawn for a leak, and none loses its heat faster than this.
_TANK_TIME_CONSTANT_S = 60 * 3600.0
#: Its first guess of a day's need counts for this many slots.
_GUESS_SLOTS = 8
#: An appliance that has power and draws none for this long is stopped by its own thermostat.
_SATISFIED_S = 90.0


@dataclass(frozen=True)
class Store:
    band_wh: float
    rated_w: float
    usual_w: float
    floor: float

    @property
    def swing(self) -> float:
        rest_h, run_h = self.band_wh / self.usual_w, self.band_wh / (self.rated_w - self.usual_w)
        return max(SHORTEST_CYCLE_S / 3600 / (rest_h + run_h), SWINGS[0])

    @property
    def can_store(self) -> bool:
        return self.usual_w < 0.9 * self.rated_w and self.swing + self.floor <= SWINGS[1]

    def turns(self, heats: bool | None) -> tuple[float, float]:
        """The places at which it goes on and off. None is its thermostat alone."""
        if heats is None:
            return 0.0, 1.0
        return (1 - self.swing, 1.0) if heats else (self.floor, self.floor + self.swing)

    def after(
        self, place: float, on: bool, heats: bool | None, seconds: float
    ) -> tuple[float, bool, float]:
        """Its place and its state then, and the Wh that it has drawn."""
        (low, high), left_h, drawn_wh = self.turns(heats), seconds / 3600, 0.0
        while left_h > 0:
            on = place < high if on else place <= low
            rate, turn = (self.rated_w * on - self.usual_w) / self.band_wh, high if on else low
            hours = min((turn - place) / rate, left_h)
            place = turn if hours < left_h else place + rate * hours
            left_h, drawn_wh = left_h - hours, drawn_wh + self.rated_w * on * hours
        return place, on, drawn_wh


class HeatMover(Mover):
    """Only an operator steers it. Its thermostat keeps the band, whatever is wished here."""

    load: Tank | HeatedRoom

    def __init__(self, load: Tank | HeatedRoom, saved: Mapping[str, Any]) -> None:
        super().__init__(load, saved)
        #: What it needed in each slot of the last day, and their mean.
        self._needs_w: deque[float] = deque(saved.get("needs_w", ()), maxlen=DAY_SLOTS)
        self._usual_w = fmean(self._needs_w or [0.0])
        self._need_w: float | None = None
        #: None while it is not counted.
        self._store: Store | None = None
        self._place = self._drawn_wh = self._watts = 0.0
        self._time = -math.inf
        #: The time and the place from which its need is being measured.
        self._measured_from: tuple[float, float] | None = None
        #: Whether it was told to heat in this slot. None if it is left to its thermostat.
        self._heats: bool | None = None
        self._decided: int | None = None
        #: It lasts, so that the same loads stay in reserve from slot to slot.
        self._reserve_draw: float | None = None

    @property
    def measured_w(self) -> float | None:
        return self.load.power_w if self._store else 0.0

    @property
    def _keeper(self) -> BandKeeper:
        assert isinstance(self.load.keeper, BandKeeper)
        return self.load.keeper

    @property
    def _kind(self) -> str:
        if not (self._store and self._store.can_store and self._keeper.has_power_to_spare):
            return "fixed"
        return "tank" if isinstance(self.load, Tank) else "room"

    def _look(self) -> Store | None:
        keeper, rated_w = self._keeper, self.load.working_w
        model, band, degrees_c = keeper.model, keeper.band, keeper.temperature_c
        if not (model and band and rated_w and self.load.report.online) or degrees_c is None:
            return None
        place = (degrees_c - band.low_c) / band.width_c
        self._place = place if model.heats else 1 - place
        if not self._needs_w:
            self._usual_w = rated_w * model.duty(band.middle_c)
            self._needs_w.extend([self._usual_w] * _GUESS_SLOTS)
        usual_w = min(max(self._usual_w, 0.005 * rated_w), 0.995 * rated_w)
        floor = TANK_FLOOR if isinstance(self.load, Tank) else 0.0
        return Store(model.wh_per_c(rated_w) * band.width_c, rated_w, usual_w, floor)

    def _measure_need(self, store: Store, time: float) -> None:
        """What it drew, less what went into store. Outside its band, all that it draws is need."""
        last, self._time, place = self._time, time, min(max(self._place, 0.0), 1.0)
        if self._measured_from is None or not 0 <= time - last <= SLOT_S:
            self._measured_from, self._drawn_wh = (time, place), 0.0
        else:
            self._drawn_wh += self._watts * (time - last) / 3600
        self._watts = self.load.draw_w * self.load.drawing
        since, place_then = self._measured_from
        if time // SLOT_S == since // SLOT_S or time - since < SLOT_S / 2:
            return
        need_wh = self._drawn_wh - (place - place_then) * store.band_wh
        self._need_w = need_wh * 3600 / (time - since)
        self._needs_w.append(self._need_w)
        self._usual_w = fmean(self._needs_w)
        self._measured_from, self._drawn_wh = (time, place), 0.0

    def _decide(self, guide: Guide) -> None:
        dispatch = guide.dispatch
        if dispatch is None or (guide.regulating and not dispatch.beside_regulation):
            # It rejoins only as a slot begins, which is at a moment of the home's own.
            self._heats, self._decided = None, guide.slot if dispatch else self._decided
        elif self._decided != guide.slot:
            if self._reserve_draw is None:
                self._reserve_draw = guide.draw()
            self._decided, self._heats = guide.slot, None
            if self._kind in dispatch.heat and self._reserve_draw >= dispatch.heat_reserved:
                self._heats = guide.draw() < dispatch.heat[self._kind]

    def step(self, guide: Guide, now: Now) -> Wish | None:
        store = self._store = self._look()
        self.dispatched_w = self.measured_w or 0.0
        if store is None:
            self._measured_from = self._need_w = self._heats = None
            return None
        self._measure_need(store, guide.now)
        self._decide(guide)
        if self._heats is None or self._kind == "fixed":
            return None
        keeper, (low, high) = self._keeper, store.turns(self._heats)
        on = keeper.on
        if keeper.thermostat.allowance.has_plenty:
            on = self._place < high if on else self._place <= low
        self.dispatched_w = store.rated_w * (keeper.on and self.load.idle_s < _SATISFIED_S)
        reason = f"{'on' if on else 'off'}, inside its band, {Why.DISPATCH}"
        return self._wish(guide, now, on, reason, sole=guide.regulating)

    def heat(self, guide: Guide) -> dict[str, int]:
        """As it will be when the next slot begins."""
        store, keeper, kind = self._store, self._keeper, self._kind
        if store is None or keeper.model is None:
            return {}
        known = Heat(store.usual_w, store.usual_w if self._need_w is None else self._need_w)
        if kind == "fixed":
            return known.counts(kind)
        # Below its band it draws all that it can, whatever it is told.
        place, on, _ = store.after(self._place, keeper.on, self._heats, guide.slot_end - guide.now)
        least_w, most_w = (
            store.after(place, on, heats, SLOT_S)[2] * 3600 / SLOT_S for heats in (False, True)
        )
        if self.load.protected:
            least_w = most_w = store.rated_w
        elif self.load.idle_s >= _SATISFIED_S or keeper.on != self.load.closed:
            least_w, most_w = min(least_w, store.usual_w), min(most_w, store.usual_w)
        empty, full = (sum(store.turns(heats)) / 2 for heats in (False, True))
        storage_wh = (full - empty) * store.band_wh
        shortest_s = _TANK_TIME_CONSTANT_S if kind == "tank" else 0.0
        return known._replace(
            rated_w=store.rated_w,
            least_w=least_w,
            most_w=most_w,
            stored_wh=(min(max(place, 0.0), 1.0) - empty) * store.band_wh,
            storage_wh=storage_wh,
            leak_w=storage_wh * 3600 / max(keeper.model.time_constant_s, shortest_s),
        ).counts(kind)

    def save(self) -> dict[str, Any]:
        return {"needs_w": [round(watts) for watts in self._needs_w]} if self._needs_w else {}
