"""The loop's own delay, from how the fleet's power has moved after each call.

It weighs a few hundred candidate delays by how well each predicts every new total. Homes echo
nothing, and nothing is called for the sake of the measurement.
"""

import math

import numpy as np

from gridflock_runtime.arrays import Floats

#: The longest delay that can be measured: this, twice the first guess, or so many periods.
_LONGEST_S, _LEAST_LAGS = 90.0, 8
#: A call's effect may come at once, or be spread over up to this many periods.
_SPREADS = (1, 2, 3, 5, 8, 12)
#: The chance that the delay changes between two totals.
_CHANGE = 1e-4
#: The first guess is given this much of the belief, and every other delay shares the rest.
_TRUST_IN_GUESS = 0.5
#: Errors of neighbouring totals are not independent, so each counts for less than one.
_EVIDENCE = 0.7
#: Of Student's t: a lost call or a lying total must not outweigh all that came before.
_FREEDOM = 5.0
_LEAST_NOISE, _NOISE_MEMORY_TOTALS = 0.3, 20
_GAIN_MEMORY_TOTALS = 150
_LEAST_ANSWER = 0.25
_GAINS = (0.9, 3.0)
#: A gain of 1 is believed as if so many loads had shown it.
_TRUST_IN_GAIN = 40.0


def _candidates(lags: int) -> Floats:
    """A row for each: the share of a call that shows after each number of periods."""
    periods = np.arange(lags + 1)
    rows = [
        np.clip((periods - first + 1) / spread, 0.0, 1.0)
        for spread in _SPREADS
        for first in range(1, lags - spread + 2, 1 + spread // 4)
    ]
    return np.array(rows)


class LoopDelay:
    def __init__(self, period_s: float, guess_s: float) -> None:
        lags = max(_LEAST_LAGS, math.ceil(max(_LONGEST_S, 2 * guess_s) / period_s))
        self._period_s = period_s
        self._ages_s = np.arange(lags + 1) * period_s
        self._shown = _candidates(lags)
        self._steps = np.diff(self._shown, prepend=0.0)
        self._delays_s = self._steps @ self._ages_s
        self._anything = 1 / (self._delays_s + 10) ** 2
        self._anything /= self._anything.sum()
        near = np.exp(-2 * ((self._delays_s - max(guess_s, period_s)) / period_s) ** 2)
        self._belief = _TRUST_IN_GUESS * near / near.sum() + (1 - _TRUST_IN_GUESS) * self._anything
        self.forget_calls()
        #: How many times more the totals scatter than counts of loads would.
        self._noise = 1.0
        #: The sums of a weighted regression of what showed on what was called.
        self._found = self._expected = 0.0
        self._sum_up()

    def _sum_up(self) -> None:
        weights = self._belief
        self._mean_steps = weights @ self._steps
        #: From a broadcast until the mean load's answer shows in the totals.
        self.seconds = float(weights @ self._delays_s)
        #: How far that is likely to be wrong.
        self.doubt_s = float(weights @ np.abs(self._delays_s - self.seconds))

    @property
    def is_answered(self) -> bool:
        """Whether a fair part of what was called has shown."""
        return self._found > _LEAST_ANSWER * self._expected + 2

    @property
    def measured_s(self) -> float | None:
        """None until the fleet's answers have shown it."""
        clear = self.doubt_s < max(self._period_s, self.seconds / 4)
        return self.seconds if clear and self.is_answered else None

    @property
    def gain(self) -> float:
        """The watts that show for each watt that is called."""
        gain = (self._found + _TRUST_IN_GAIN) / (self._expected + _TRUST_IN_GAIN)
        return min(max(gain, _GAINS[0]), _GAINS[1])

    def forget_calls(self) -> None:
        #: When each recent call was made, and the sum of the watts that had been called by then.
        self._calls: Floats = np.zeros((2, 2 * len(self._ages_s)))
        self._calls[0] = -np.inf
        self._last: tuple[float, Floats] | None = None

    def called(self, now: float, watts: float) -> None:
        self._calls[:, :-1] = self._calls[:, 1:]
        self._calls[:, -1] = now, self._calls[1, -1] + watts

    def _called_by(self, at: float) -> Floats:
        """The watts that had been called until each age before `at`."""
        places = self._calls[0, 1:].searchsorted(at + self._period_s / 2 - self._ages_s)
        return np.asarray(self._calls[1].take(places))

    def unseen_w(self, at: float) -> float:
        """What has been called, and does not show yet in a total of that time."""
        return float(self._calls[1, -1] - self._mean_steps @ self._called_by(at))

    def observe(self, at: float, change_w: float | None, load_w: float, flow_w: float) -> None:
        """A total. Since the last, the power has changed by `change_w` more than thermostats
        explain, or None if that is not known, and they have switched about `flow_w` in all."""
        shown_w = self._steps @ self._called_by(at)
        last, self._last = self._last, (at, shown_w)
        if last is None or change_w is None or not 0 < at - last[0] <= self._ages_s[-1] / 2:
            return
        # In loads, whose answers are counts, and so vary by as much as their mean.
        change, called = change_w / load_w, (shown_w - last[1]) / load_w
        expected = self.gain * called
        typical = float(self._belief @ np.abs(called))
        variance = 0.05 + flow_w / load_w + 0.5 * (np.abs(expected) + typical)
        surprise = (change - expected) ** 2 / variance
        likelihood = (1 + surprise / (_FREEDOM * self._noise)) ** (-(_FREEDOM + 1) / 2)
        mean = float(self._belief @ called)
        weight = mean / (self._noise * float(self._belief @ variance))
        belief = self._belief * (likelihood / np.sqrt(variance)) ** _EVIDENCE
        belief /= belief.sum()
        self._belief = belief + _CHANGE * min(typical, 1.0) * (self._anything - belief)
        scatter = min(max(float(belief @ surprise), _LEAST_NOISE), 10 * self._noise)
        self._noise += (scatter - self._noise) / _NOISE_MEMORY_TOTALS
        keep = 1 - min(typical, 1.0) / _GAIN_MEMORY_TOTALS
        self._found = keep * self._found + weight * change
        self._expected = keep * self._expected + weight * mean
        self._sum_up()
