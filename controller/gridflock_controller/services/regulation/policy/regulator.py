"""The whole control law: a target and totals in, one broadcast out.

The target is filtered and reshaped as in section IV of Chen, Bušić and Meyn.
"""

import math
from dataclasses import dataclass

from gridflock_controller.services.regulation.policy.backoff import Backoff
from gridflock_controller.services.regulation.policy.deadlines import DeadlineScheduler
from gridflock_controller.services.regulation.policy.delay import LoopDelay
from gridflock_controller.services.regulation.policy.lead import Lead
from gridflock_controller.services.regulation.policy.mean_field import design_gains
from gridflock_controller.services.regulation.policy.population import HOLD_S
from gridflock_controller.services.regulation.policy.totals import FleetTotal, Totals
from gridflock_protocol.regulation import chain
from gridflock_protocol.regulation.messages import MAX_TILT, RegulationSignal

#: The paper's cut-off for pumps.
PUMP_CUTOFF_PERIOD_S = 1000 * 60.0
#: The paper's τ.
CHARGE_THRESHOLD = 0.65
#: The paper's δ of 0.006 and bound of 50.4, as a share of a baseline that is half of rated power.
_RESHAPING_GAIN = 0.6
# A count of a few switches says little about the flow.
_STEADYING_LOADS = 3
#: Heaters aim this share of the loop's delay ahead. Further costs more switching than it gains.
_LEAD_SHARE = 0.2
#: Tracking is judged over this long.
_HEATERS_TRIAL_S = 600.0
_PUMPS_TRIAL_S = 2 * 3600.0


class LowPass:
    """A first-order Butterworth filter. At five-minute steps and the pumps' cut-off it is the
    paper's equation 29."""

    def __init__(self, cutoff_period_s: float) -> None:
        self._period_s = cutoff_period_s
        self._input = self._output = 0.0

    def step(self, value: float, step_s: float) -> float:
        warped = math.tan(math.pi * min(step_s / self._period_s, 0.25))
        self._output += warped / (1 + warped) * (value + self._input - 2 * self._output)
        self._input = value
        return self._output


def reshape_w(reference_w: float, charge: float, baseline_w: float) -> float:
    """Ease off a reference that would fill a nearly full fleet, or drain a nearly empty one.

    Equation 31, with the sign of its second case put right.
    """
    if reference_w * charge <= 0:
        return reference_w
    cut_w = _RESHAPING_GAIN * baseline_w * max(abs(charge) - CHARGE_THRESHOLD, 0.0)
    return math.copysign(max(abs(reference_w) - cut_w, 0.0), reference_w)


def available_w(fleet: FleetTotal) -> float:
    """What it could hold for `HOLD_S`, up or down, before it is eased off."""
    held_w = CHARGE_THRESHOLD * fleet.storage_wh * 3600 / HOLD_S
    return max(min(fleet.baseline_w, fleet.rated_w - fleet.baseline_w, held_w), 0.0)


def usual_chain(pumps: FleetTotal) -> chain.Chain:
    """That of the mean pump, to the hour."""
    hours = round(24 * pumps.baseline_w / pumps.rated_w)
    return chain.daily_chain(min(max(hours, chain.LEAST_HOURS), chain.MOST_HOURS))


@dataclass(frozen=True)
class Timing:
    #: Between broadcasts.
    step_s: float = 2.0
    #: A first guess of the time from a broadcast until its effect shows in the totals.
    response_delay_s: float = 4.0
    #: Totals older than this are missing, and the fleet is left alone.
    totals_last_s: float = 30.0

    @property
    def lease_s(self) -> float:
        """A home is as patient with a broadcast as the controller is with a total."""
        return max(3 * self.step_s, min(self.totals_last_s, RegulationSignal.max_lease_s), 30.0)


def _true_change(linear_change: float, pumps: FleetTotal) -> float:
    """The change of tilt that does what the linear model expects of `linear_change`.

    That model holds for the usual flow of pumps between on and off. In truth a change multiplies
    the present starts by its exponential, and divides the stops.
    """
    starts, stops = pumps.started + _STEADYING_LOADS, pumps.stopped + _STEADYING_LOADS
    usual = 2 * (pumps.loads / chain.STEPS_PER_DAY + _STEADYING_LOADS)
    net = starts - stops + linear_change * usual
    return math.asinh(net / (2 * math.sqrt(starts * stops))) + math.log(stops / starts) / 2


class Regulator:
    """With both kinds of load, pumps take the slow part of the target and heaters what is left."""

    def __init__(self, timing: Timing, reshapes: bool = True) -> None:
        self._timing = timing
        self._reshapes = reshapes
        self._slow = LowPass(PUMP_CUTOFF_PERIOD_S)
        self._scheduler = DeadlineScheduler(timing.step_s, timing.response_delay_s)
        self._lead = Lead()
        self.forgive()
        self._error = self._last_tilt = 0.0
        self._last_at = self._called_at = -math.inf

    def forgive(self) -> None:
        """Forget that tracking has failed, so that the next step tries again."""
        self.backoffs = {"pumps": Backoff(), "heaters": Backoff()}

    @property
    def delay(self) -> LoopDelay:
        return self._scheduler.delay

    def step(self, now: float, target_w: float, totals: Totals | None) -> RegulationSignal | None:
        """`target_w` is a departure from the baseline. None leaves every load to itself."""
        if totals is None or now - totals.at > self._timing.totals_last_s or not totals.fleets:
            return None
        step_s = now - self._last_at
        if not 0 <= step_s <= max(3 * self._timing.step_s, RegulationSignal.max_lease_s):
            # The homes have been on their own, with no tilt.
            step_s, self._error, self._last_tilt = self._timing.step_s, 0.0, 0.0
        self._last_at = now
        tilt = call = None
        if pumps := totals.pumps:
            slow_w = self._slow.step(target_w, step_s) if totals.heaters else target_w
            tilt = self._steer_pumps(now, step_s, self._feasible_w(slow_w, pumps), pumps)
        if totals.heaters and not self.backoffs["heaters"].is_paused(now):
            call = self._steer_heaters(now, target_w, totals)
        if tilt is None and call is None:
            return None
        return RegulationSignal(tilt=tilt or 0.0, call=call or 0.0)

    def _feasible_w(self, reference_w: float, fleet: FleetTotal) -> float:
        if self._reshapes:
            reference_w = reshape_w(reference_w, fleet.charge, fleet.baseline_w)
        return min(max(reference_w, -fleet.baseline_w), fleet.rated_w - fleet.baseline_w)

    def _steer_heaters(self, now: float, target_w: float, totals: Totals) -> float:
        heaters, scheduler, period_s = totals.heaters, self._scheduler, self._timing.step_s
        assert heaters and totals.clusters_w is not None
        step_s, self._called_at = now - self._called_at, now
        if not 0 <= step_s <= self._timing.lease_s:
            step_s, self._lead = period_s, Lead()
            scheduler.restart()
        scheduler.hear(now, totals.at, heaters, totals.clusters_w, totals.min_homes)
        lag_steps = round((self.delay.measured_s or 0.0) / period_s)
        lead_steps = 0 if scheduler.is_wearing else round(_LEAD_SHARE * lag_steps)
        wanted_w = self._lead.ahead_w(target_w, lead_steps)
        pumps_w = totals.pumps.departure_w if totals.pumps else 0.0
        call = scheduler.call(now, step_s, self._feasible_w(wanted_w - pumps_w, heaters))
        backoff = self.backoffs["heaters"]
        reference_w = self._feasible_w(target_w - pumps_w, heaters)
        backoff.note(step_s, reference_w, heaters, lag_steps, scheduler.called_w)
        backoff.judge(now, max(_HEATERS_TRIAL_S, 60 * period_s), heaters, self.delay.is_answered)
        return call

    def _steer_pumps(
        self, now: float, step_s: float, reference_w: float, pumps: FleetTotal
    ) -> float | None:
        backoff = self.backoffs["pumps"]
        if backoff.is_paused(now):
            self._error = self._last_tilt = 0.0
            return None
        backoff.note(step_s, reference_w, pumps, int(step_s >= chain.STEP_S), 0.0)
        backoff.judge(now, _PUMPS_TRIAL_S, pumps)
        delay_s = self.delay.measured_s or self._timing.response_delay_s
        gains = design_gains(usual_chain(pumps), round(delay_s / chain.STEP_S))
        error_w = reference_w - pumps.departure_w
        error = math.copysign(max(abs(error_w) - pumps.doubt_w, 0.0), error_w) / pumps.rated_w
        change = gains.proportional * (error - self._error)
        change += gains.integral * error * step_s / chain.STEP_S
        tilt = self._last_tilt + _true_change(change, pumps)
        self._error, self._last_tilt = error, min(max(tilt, -MAX_TILT), MAX_TILT)
        return self._last_tilt
