"""Many heaters at once: their rooms, and the vectorised twin of the gateway's `Thermostat`."""

import math

import numpy as np

from gridflock_controller.services.regulation.policy.population import Heaters, baseline_w
from gridflock_controller.services.regulation.policy.totals import FleetTotal
from gridflock_gateway.loads.switching import ROUND_TRIP, Wear
from gridflock_gateway.loads.thermostat import COURTESY_S, GUARD_SHARES, RATE_MARGIN, REACTION_S
from gridflock_protocol.regulation import messages
from gridflock_protocol.regulation.messages import DEADLINE_CLUSTER_S, DEADLINE_CLUSTERS
from gridflock_runtime.arrays import Floats, Indices, Mask

STEP_S = 2.0
USUAL_OUTDOOR_C = 4.0
#: Each room's parameters are drawn evenly from these ranges.
RANGES = {
    "power_w": (1500.0, 3000.0),
    "loss_w_per_c": (30.0, 60.0),
    "heat_capacity_j_per_c": (1.5e6, 2.5e6),
    "setpoint_c": (20.0, 23.0),
    "width_c": (1.0, 2.0),
}
#: People, sun and draughts, which no thermostat's model knows of.
STRAY_HEAT_W = 100.0
STRAY_HEAT_LASTS_S = 600.0


def mixed_heaters(loads: int, random: np.random.Generator) -> Heaters:
    drawn = {name: random.uniform(low, high, loads) for name, (low, high) in RANGES.items()}
    return Heaters(count=np.ones(loads), **drawn)


class HeaterFleet:
    """Each step: `survey`, then `switch`, then `advance`."""

    def __init__(
        self, heaters: Heaters, wear: Wear, outdoor_c: float, random: np.random.Generator
    ) -> None:
        self.heaters, self.wear = heaters, wear
        self.loads = len(heaters.count)
        self._clusters = heaters.clustered()
        self._low_c, self._high_c = heaters.low_c, heaters.high_c
        self._lift_c, self._time_constant_s = heaters.lift_c, heaters.time_constant_s
        self._decay = np.exp(-STEP_S / self._time_constant_s)
        self._clusters_per_log = self._time_constant_s / DEADLINE_CLUSTER_S
        self._rated_w = float(heaters.power_w.sum())
        self._middle_j = float(heaters.heat_capacity_j_per_c @ heaters.setpoint_c)
        self._storage_j = float(heaters.heat_capacity_j_per_c @ heaters.width_c) / 2

        self.now = 0.0
        spread = random.uniform(-0.45, 0.45, self.loads)
        self.temperature_c: Floats = heaters.setpoint_c + heaters.width_c * spread
        duty = (heaters.setpoint_c - outdoor_c) / self._lift_c
        self.on: Mask = random.random(self.loads) < duty
        self.power_w = float(heaters.power_w @ self.on)
        self.switch_counts = np.zeros(self.loads, dtype=np.int32)
        self.violated = np.zeros(self.loads, dtype=np.bool_)
        #: How many loads the last survey found held back by their band or their switch budget.
        self.opted_out = 0
        self._switched_at = np.full(self.loads, -np.inf)
        self._allowance = np.full(self.loads, wear.burst)
        self._spare_at = np.full(self.loads, -np.inf if wear.burst >= ROUND_TRIP else np.inf)
        self._rested_at = np.full(self.loads, -np.inf)
        # What changes only with the relay or the weather is kept ready, so that a step needs no
        # branches. `_left` is 1 where the thermostat turns, and more before that.
        self._end_c, self._per_c, self._most_left, self._push_c = np.empty((4, self.loads))
        self._left, self._leaves_below, self._leaves_above = np.zeros((3, self.loads))
        self._cluster = np.zeros(self.loads, dtype=np.int8)
        self._offers = np.zeros(self.loads, dtype=np.bool_)
        self._index = np.zeros(self.loads, dtype=np.intp)
        self.set_surroundings(outdoor_c, np.zeros(self.loads))

    def set_surroundings(self, outdoor_c: float, stray_heat_w: Floats) -> None:
        self.outdoor_c = outdoor_c
        self.baseline_w = baseline_w(self._clusters, outdoor_c)
        self._stray_c = stray_heat_w / self.heaters.loss_w_per_c
        hottest_c, width_c = outdoor_c + self._lift_c, self.heaters.width_c
        self._able = (outdoor_c < self._low_c) & (hottest_c > self._high_c)
        least, most = GUARD_SHARES
        # Rows: what holds while off, and while on.
        pulls_c = np.maximum([self._high_c - outdoor_c, hottest_c - self._low_c], 0.0)
        rates = RATE_MARGIN * pulls_c / self._time_constant_s
        guards_c = np.minimum(least * width_c + rates * REACTION_S, most * width_c)
        self._turn_c = np.array([self._low_c + guards_c[0], self._high_c - guards_c[1]])
        while_off_c = self._turn_c[1] - rates[1] * max(self.wear.min_on_s, COURTESY_S)
        while_on_c = self._turn_c[0] + rates[0] * max(self.wear.min_off_s, COURTESY_S)
        self._last_call_c = np.array([while_off_c, while_on_c])
        self._prepare(np.arange(self.loads))

    def _prepare(self, loads: Indices) -> None:
        on = self.on[loads]
        row = on.astype(np.intp)
        end_c = self.outdoor_c + self._lift_c[loads] * on
        self._push_c[loads] = (end_c + self._stray_c[loads]) * (1 - self._decay[loads])
        turn_c, side = self._turn_c[row, loads], 2.0 * on - 1
        # A heater that cannot reach its edge has no deadline, and any end beyond the edge will do.
        end_c = np.where(side * (end_c - turn_c) > 1e-6, end_c, turn_c + side)
        per_c = 1 / (turn_c - end_c)
        most_left = (self._last_call_c[row, loads] - end_c) * per_c
        self._end_c[loads], self._per_c[loads] = end_c, per_c
        self._most_left[loads] = np.where(self._able[loads], most_left, -np.inf)
        self._leaves_above[loads] = -np.inf

    def _look(self) -> None:
        np.subtract(self.temperature_c, self._end_c, out=self._left)
        self._left *= self._per_c

    def _recluster(self) -> None:
        """Logarithms are dear, so take them only for the few loads that have left their cluster."""
        left = self._left
        [loads] = ((left < self._leaves_below) | (left >= self._leaves_above)).nonzero()
        per_log, last = self._clusters_per_log[loads], DEADLINE_CLUSTERS - 1
        cluster = np.minimum(np.floor(np.log(np.maximum(left[loads], 1.0)) * per_log), last)
        self._leaves_below[loads] = np.exp(cluster / per_log)
        self._leaves_above[loads] = np.where(
            cluster < last, np.exp((cluster + 1) / per_log), np.inf
        )
        self._cluster[loads] = cluster
        self._index[loads] = cluster + DEADLINE_CLUSTERS * self.on[loads]

    def survey(self) -> tuple[FleetTotal, Floats]:
        """The totals that the homes would send now."""
        self._look()
        willing = (self._left <= self._most_left) & (self._spare_at <= self.now)
        rested = self._rested_at <= self.now
        self._offers = willing & rested
        self.opted_out = int(np.count_nonzero(rested) - np.count_nonzero(self._offers))
        self._recluster()
        offered_w = self.heaters.power_w * self._offers
        watts = np.bincount(self._index, offered_w, 2 * DEADLINE_CLUSTERS)
        stored_j = float(self.heaters.heat_capacity_j_per_c @ self.temperature_c) - self._middle_j
        charge = min(max(stored_j / self._storage_j, -1.0), 1.0)
        total = FleetTotal(
            self.loads, self._rated_w, self.power_w, self.baseline_w, charge, self._storage_j / 3600
        )
        return total, watts.astype(np.float64).reshape(2, DEADLINE_CLUSTERS)

    def homes_by_cluster(self) -> Indices:
        """How many loads make up each of the last survey's clusters."""
        homes = np.bincount(self._index.compress(self._offers), minlength=2 * DEADLINE_CLUSTERS)
        return homes.reshape(2, DEADLINE_CLUSTERS)

    def reached_by(self, call: float) -> Indices:
        """The loads that may answer a call, by this step's survey."""
        facing = self.on if call < 0 else ~self.on
        return np.flatnonzero(self._offers & facing & (self._cluster < math.ceil(abs(call))))

    def answering(self, call: float, reached: Indices, draws: Floats) -> Indices:
        addressed = np.minimum(abs(call) - self._cluster[reached], 1.0)
        return reached.compress(draws < (messages.ON_CALL_SHARE if call > 0 else 1.0) * addressed)

    def switch(self, answering: Indices | None = None) -> None:
        """Thermostats turn at their edges, and the loads that answer a call switch early."""
        wear = self.wear
        if answering is None:
            self._look()
        turning = self._left <= 1
        if answering is not None:
            turning[answering] = True
        [loads] = turning.nonzero()
        on, since_s = self.on[loads], self.now - self._switched_at[loads]
        if wear.min_on_s or wear.min_off_s:
            free = since_s >= np.where(on, wear.min_on_s, wear.min_off_s)
            loads, on, since_s = loads[free], on[free], since_s[free]
        if not len(loads):
            return
        per_s = max(wear.switches_per_s, 1e-12)
        allowance = np.minimum(self._allowance[loads] + since_s * per_s, wear.burst) - 1
        self._allowance[loads] = allowance
        if wear.burst >= ROUND_TRIP:
            self._spare_at[loads] = self.now + (ROUND_TRIP - allowance) / per_s
        rests_s = max(wear.min_off_s, COURTESY_S), max(wear.min_on_s, COURTESY_S)
        self._rested_at[loads] = self.now + np.where(on, *rests_s)
        self._switched_at[loads] = self.now
        self.on[loads] = ~on
        self.power_w += float(self.heaters.power_w[loads] @ (1 - 2.0 * on))
        self.switch_counts[loads] += 1
        self._prepare(loads)

    def advance(self) -> None:
        temperature_c = self.temperature_c
        temperature_c *= self._decay
        temperature_c += self._push_c
        self.now += STEP_S
        # A room that is cold with its heater on, or warm with it off, is the weather's doing.
        self.violated |= (temperature_c < self._low_c) & ~self.on
        self.violated |= (temperature_c > self._high_c) & self.on
