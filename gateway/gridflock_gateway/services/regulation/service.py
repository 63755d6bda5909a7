"""Regulation as a service of the home: pumps and heaters switch early or late for the broadcast,
where their own bounds leave that open, and their sums are reported."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

from pydantic import Field

from gridflock_gateway.home.service import House, Service
from gridflock_gateway.links.plug import Level
from gridflock_gateway.loads.band import BandKeeper
from gridflock_gateway.loads.load import Now, Wish
from gridflock_gateway.loads.pump import DailyHours
from gridflock_gateway.loads.routine import Routine
from gridflock_gateway.loads.switching import Cause
from gridflock_gateway.services.regulation.calls import Calls
from gridflock_protocol.regulation.chain import STEP_S
from gridflock_protocol.regulation.messages import LEVELS, RegulationSignal, cluster_key
from gridflock_protocol.signing import Received
from gridflock_runtime.settings import Settings

REPEAT_S = 30.0
#: A smaller change of power waits for the next report.
_NOTABLE_W = 50
#: The load takes the wish for its own, and renews it.
_LEASE_S = 60.0


class RegulationOptions(Settings):
    take_part: bool = Field(
        default=True,
        description="Let pumps and heaters help to balance the grid, inside the bounds you set.",
    )


class Regulation(Service[RegulationOptions]):
    name = "regulation"
    receives = (RegulationSignal,)
    options_model = RegulationOptions

    def __init__(self, house: House) -> None:
        super().__init__(house)
        self._calls: defaultdict[str, Calls] = defaultdict(Calls)
        self._tilt = self._call = 0.0
        self._signal_ends = self._sent_at = -math.inf
        self._sent: dict[str, int] = {}

    def receive(self, received: Received, now: Now) -> None:
        assert isinstance(received.body, RegulationSignal)
        self._tilt, self._call = received.body.tilt, received.body.call or self._call
        self._signal_ends = now.monotonic + received.lease_s

    def _is_following(self, now: Now) -> bool:
        return self.options.take_part and now.monotonic < self._signal_ends

    def _keepers(self) -> list[DailyHours | BandKeeper]:
        keepers = (plug.keeper for plug in self.house.plugs.values())
        return [keeper for keeper in keepers if isinstance(keeper, DailyHours | BandKeeper)]

    def step(self, now: Now) -> Iterable[Wish]:
        call, self._call, moment = self._call, 0.0, now.monotonic
        wished: dict[str, bool] = {}
        wishes = []
        for keeper in self._keepers() if self._is_following(now) else ():
            plug_id, draw = keeper.plug.id, self.random.random()
            if isinstance(keeper, DailyHours):
                if not (keeper.is_deciding and self._tilt):
                    continue
                on = keeper.pump.decide(self._tilt, draw).on
                doing = "running" if on else "resting"
            elif _takes_part(keeper, moment) and self._calls[plug_id].answers(
                moment, keeper.on, keeper.cluster, call, draw
            ):
                on, doing = not keeper.on, "off" if keeper.on else "on"
            else:
                continue
            wished[plug_id], reason = on, f"{doing}, {Cause.FLEET.value}"
            wishes.append(Wish(plug_id, Level.FLEET, on, moment + _LEASE_S, reason))
        self._report(now, wished)
        return wishes

    def _report(self, now: Now, wished: dict[str, bool]) -> None:
        since_s = now.monotonic - self._sent_at
        if since_s < (LEVELS.period_s / 2 if self._is_following(now) else REPEAT_S):
            return
        levels: Counter[str] = Counter()
        for keeper in self._keepers() if self.options.take_part else ():
            on = wished.get(keeper.plug.id, keeper.on)
            if isinstance(keeper, DailyHours) and keeper.is_free(now.monotonic):
                levels.update(_pump_levels(keeper, on))
            elif isinstance(keeper, BandKeeper) and _takes_part(keeper, now.monotonic):
                levels.update(_heater_levels(keeper, on))
        changed = levels.keys() != self._sent.keys() or any(
            abs(value - self._sent[key]) >= _NOTABLE_W
            for key, value in levels.items()
            if key.endswith("power_w")
        )
        if changed or (levels and since_s >= REPEAT_S):
            self._sent, self._sent_at = dict(levels), now.monotonic
            self.house.uplink.append(LEVELS.counts(levels))

    def status(self, now: Now) -> dict[str, Any]:
        keepers = self._keepers()
        following = bool(keepers) and self._is_following(now)
        summary = [f"{keeper.plug.name} {keeper.describe()}" for keeper in keepers]
        if following:
            summary.insert(0, "Your appliances are helping to balance the grid.")
        return {"following": following, "summary": summary}


def _takes_part(keeper: BandKeeper, now: float) -> bool:
    return keeper.model is not None and keeper.is_free(now)


def _levels(
    keeper: Routine, kind: str, duty: float, storage_wh: float, charge: float
) -> dict[str, int]:
    plug = keeper.plug
    values = {
        "loads": 1,
        "rated_w": plug.working_w,
        "power_w": plug.power_w if plug.drawing else 0,
        "baseline_w": duty * plug.working_w,
        "storage_wh": storage_wh,
        "stored_wh": storage_wh * min(max(charge, -1), 1),
    }
    return {f"{kind}.{name}": round(value) for name, value in values.items()}


def _pump_levels(keeper: DailyHours, on: bool) -> dict[str, int]:
    pump, bound = keeper.pump, keeper.pump.terms.bound_steps
    storage_wh = keeper.plug.working_w * bound * STEP_S / 3600
    levels = _levels(keeper, "pumps", pump.terms.chain.duty, storage_wh, pump.run_steps / bound)
    if on != pump.on:
        levels["pumps.started" if on else "pumps.stopped"] = 1
    return levels


def _heater_levels(keeper: BandKeeper, on: bool) -> dict[str, int]:
    plug, model, band, degrees_c = keeper.plug, keeper.model, keeper.band, keeper.temperature_c
    if model is None or band is None or degrees_c is None:
        return {}
    if abs(degrees_c - band.middle_c) > band.width_c:
        return {}  # It is on its way to another band, and has no usual consumption.
    wh_per_c = plug.working_w * model.time_constant_s / abs(model.on_c - model.off_c) / 3600
    place = 2 * (degrees_c - band.middle_c) / band.width_c
    storage_wh, charge = wh_per_c * band.width_c / 2, place if model.heats else -place
    levels = _levels(keeper, "heaters", model.duty(band.middle_c), storage_wh, charge)
    if keeper.cluster is not None and on == keeper.on == plug.drawing:
        levels[cluster_key(on, keeper.cluster)] = round(plug.working_w)
    return levels
