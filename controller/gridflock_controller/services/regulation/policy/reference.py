"""Conditioning a reference, as in section IV of Chen, Bušić and Meyn: filtering and reshaping."""

import math

#: The paper's cut-off for pumps.
PUMP_CUTOFF_PERIOD_S = 1000 * 60.0
#: The paper's τ.
CHARGE_THRESHOLD = 0.65
#: The paper's δ of 0.006 and bound of 50.4, as a share of a baseline that is half of rated power.
_RESHAPING_GAIN = 0.6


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
