"""Many identical pool pumps at once: the vectorised twin of the gateway's `Pump`."""

import numpy as np
from numpy.typing import NDArray

from gridflock_controller.services.regulation.policy.totals import FleetTotal
from gridflock_gateway.loads.chain import USUAL_SWITCHES, Measure, PumpTerms
from gridflock_gateway.loads.switching import ROUND_TRIP
from gridflock_protocol.regulation.chain import DISCOUNT, HORIZON_STEPS, STEP_S, STEPS_PER_DAY
from gridflock_runtime.arrays import Floats, Indices, Ints, Mask

PUMP_W = 1000.0
# A pump with lower log-odds than this switches only on a very small draw.
_UNLIKELY_LOG_ODDS = -4.0
_SMALL_DRAW = 1 / (1 + np.exp(-_UNLIKELY_LOG_ODDS)) + 1e-9


class PoolFleet:
    def __init__(self, terms: PumpTerms, phases: Ints) -> None:
        self.terms = terms
        self.loads = len(phases)
        on, age, run_steps = zip(*map(terms.usual_past, range(STEPS_PER_DAY)), strict=True)
        self.on: Mask = np.array(on)[phases]
        self.run_steps: Floats = np.array(run_steps)[phases]
        self.switches = np.full(self.loads, USUAL_SWITCHES)
        self.switch_counts = np.zeros(self.loads, dtype=np.int32)
        self.violated = np.zeros(self.loads, dtype=np.bool_)
        #: How many loads overruled their chain in the last step.
        self.opted_out = 0
        self._step = 0
        self._started = self._stopped = round(self.loads / STEPS_PER_DAY)
        self._switched_at: Floats = -np.array(age, dtype=np.float64)[phases]
        # What changes only when a pump switches is kept ready, so that a step needs no branches.
        self._sign, self._slope, self._offset = np.empty((3, self.loads))
        spells = (-1, terms.chain.off), (1, terms.chain.on)
        self._by_state = np.array([(sign, s.slope, s.even_odds_age) for sign, s in spells]).T
        self._begin_spells(np.arange(self.loads))
        self._allowance = np.full(self.loads, terms.wear.burst)
        self._allowance_at = np.zeros(self.loads)
        self._past: NDArray[np.uint8] | None = None
        if terms.measure is Measure.WINDOW:
            states = np.array(on)
            day = [np.packbits(np.roll(states, -step)[phases]) for step in range(STEPS_PER_DAY)]
            self._past = np.array(day)[np.arange(HORIZON_STEPS + 1) % STEPS_PER_DAY]
            self.run_steps[:] = 0.0

    def _begin_spells(self, pumps: Indices) -> None:
        sign, slope, even_odds_age = self._by_state.take(self.on[pumps], axis=1)
        self._sign[pumps], self._slope[pumps] = sign, slope
        self._offset[pumps] = self._switched_at[pumps] + even_odds_age

    def _carry(self) -> None:
        if self._past is None:
            self.run_steps *= DISCOUNT
            self.run_steps -= self.terms.chain.duty
            self.switches *= DISCOUNT
            return
        gone, leaving = (self._past[(self._step + n) % len(self._past)] for n in (0, 1))
        self.run_steps -= np.unpackbits(leaving, count=self.loads)
        self.switches -= np.unpackbits(gone ^ leaving, count=self.loads)

    def step(self, tilt: float | Floats, draws: Floats) -> None:
        terms, wear, bound = self.terms, self.terms.wear, self.terms.bound_steps
        lean = terms.lean / bound
        usual = terms.chain.swing_steps if self._past is None else 0.0
        log_odds = self.run_steps * lean
        log_odds -= tilt
        log_odds *= self._sign
        log_odds += (self._step - self._offset) * self._slope
        self._carry()
        # Few pumps can switch in any one step. The rest of the rule is worked out for those alone.
        [near] = (
            (log_odds > _UNLIKELY_LOG_ODDS + usual * lean)
            | (draws < _SMALL_DRAW)
            | (self.run_steps > bound - 2)
            | (self.run_steps < 1 - bound)
        ).nonzero()
        on, if_off = self.on[near], self.run_steps[near]
        least_on, least_off = terms.least_steps(True), terms.least_steps(False)
        free = self._step - self._switched_at[near] >= np.where(on, least_on, least_off)
        must = free & (np.where(on, if_off + 1, -if_off) > bound)
        odds_against = np.exp(np.minimum(usual * lean - log_odds[near], 700.0))
        wants = free & (draws[near] < 1 / (1 + odds_against))
        earned = (self._step - self._allowance_at[near]) * (STEP_S * wear.switches_per_s)
        allowance = np.minimum(self._allowance[near] + earned, wear.burst)
        may = np.where(on, least_off - 1 - if_off, if_off + least_on) <= bound
        may &= (self.switches[near] + 1 <= terms.most_switches) & (allowance >= ROUND_TRIP)
        switching = must | (wants & may)
        self.opted_out = int(np.count_nonzero(must | (wants & ~may)))

        pumps = near[switching]
        self._stopped = int(np.count_nonzero(on[switching]))
        self._started = len(pumps) - self._stopped
        self.on[pumps] = ~on[switching]
        self._switched_at[pumps] = self._allowance_at[pumps] = self._step
        self._allowance[pumps] = allowance[switching] - 1
        self._begin_spells(pumps)
        self.switches[pumps] += 1
        self.switch_counts[pumps] += 1
        self.run_steps += self.on
        self.violated |= np.abs(self.run_steps) > bound
        if self._past is not None:
            self._past[self._step % len(self._past)] = np.packbits(self.on)
        self._step += 1

    @property
    def power_w(self) -> float:
        return PUMP_W * int(np.count_nonzero(self.on))

    def total(self) -> FleetTotal:
        rated_w = PUMP_W * self.loads
        charge = float(self.run_steps.sum()) / self.loads / self.terms.bound_steps
        storage_wh = rated_w * self.terms.bound_steps * STEP_S / 3600
        baseline_w = rated_w * self.terms.chain.duty
        moves = self._started, self._stopped
        return FleetTotal(self.loads, rated_w, self.power_w, baseline_w, charge, storage_wh, *moves)
