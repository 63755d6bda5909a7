"""Corrects the ledger from the homes' measured load, with a Kalman filter.

Its state is the load that the starts so far put on each coming minute, and two factors: how much
the unseen starts draw against the forecast, and how much a cycle draws against its profile.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import blas, toeplitz
from scipy.special import gammaln

from gridflock_controller.services.cap.policy.ledger import Estimate, Ledger, Surge
from gridflock_controller.services.cap.policy.terms import KeptBack, Measurement
from gridflock_controller.zones.demand import DAY_MIN, Demand
from gridflock_runtime.arrays import Floats

#: A measurement of a minute that ended longer ago than this is of no use.
LATE_MIN = 5
#: However good the forecast has been, today may be this far from it.
_LEAST_RATE_ERROR = 0.1
#: The factors wander by their whole stated error in about this time.
_WANDER_MIN = 480.0
_FACTOR_RANGE = (0.02, 50.0)
_POWER_RANGE = (0.25, 4.0)
#: A cycle that is over its class's mean stays so for about this long.
_SPELL_MIN = 8.0
#: Homes read their plugs at moments of their own, and round. This is the variance for each kW.
_READING_KW = 0.05
#: A miss of more standard deviations than this is not chance: the model has left something out.
_SURPRISE = 3.5
#: Misses on one side, over about this many minutes, show that the day is leaving the forecast.
_LEAN_MIN = 10.0
#: Homes that are not heard may draw this much more, or less, than those that are.
_UNHEARD_ERROR = 0.2
_ASKS_EVERY_MIN = 5
#: A start is decided about this long before it draws most, so forecasts are judged that far ahead,
_AHEAD_MIN = 12
#: over about this long. A mean square of so many times what chance gives is the model's misfit.
_MISFIT_MIN, _MISFIT_BEYOND = 40.0, 1.5
#: As shares of the load: the misfit that a guess is taken to have at least, and the most.
_GUESS_MISFIT, _MAX_MISFIT = 0.06, 0.2
#: Of any number under a crowd's size, the mean is about this share of that size.
_FEW = 0.4
_USUAL_SHARE_OF_GUESS = 0.4


@dataclass(frozen=True, eq=False)
class _Shapes:
    """A zone's cycles by class and place in the state, where age 0 is at `LATE_MIN`."""

    mean_kw: Floats
    #: The covariance of one cycle's minutes.
    of_cycle: Floats
    #: The correlation of a steady load's minutes.
    of_load: Floats
    #: The mean, and the mean square, of what one running machine draws.
    running_kw: float
    running_kw2: float


@lru_cache(maxsize=16)
def _shapes(zone: Demand) -> _Shapes:
    by_age = np.array([zone.mean_kw, np.sqrt(zone.variance_kw2)])[:, :, : zone.reach_min]
    mean_kw, spread_kw = np.pad(by_age, ((0, 0), (0, 0), (LATE_MIN, 1)))
    size, mix = mean_kw.shape[1], zone.starts_per_min.sum(axis=1) + 1e-9
    fading = np.exp(-np.arange(size) / _SPELL_MIN)

    def by_lag(rows: Floats) -> Floats:
        return np.asarray(mix @ [np.correlate(row, row, "full")[size - 1 :] for row in rows])

    steady = by_lag(mean_kw) + fading * by_lag(spread_kw)
    minutes = float(mix @ zone.running[:, :, 1:].sum(axis=(1, 2)))
    kw, kw2 = (float(mix @ each.sum(axis=1)) / minutes for each in (zone.mean_kw, zone.square_kw2))
    of_cycle = spread_kw[:, :, None] * spread_kw[:, None] * toeplitz(fading)
    return _Shapes(mean_kw, of_cycle, toeplitz(steady / steady[0]), kw, kw2)


class Tracker:
    """Arrays are by minute from `LATE_MIN` before `minute`."""

    def __init__(self, zone: Demand, ledger: Ledger, surge: float) -> None:
        """Begins with what the ledger expects at this surge, and all of the forecast's doubt."""
        self._zone, self._shapes = zone, _shapes(zone)
        self.minute = self.heard_minute = ledger.minute
        rate2, power2 = max(zone.rate_error, _LEAST_RATE_ERROR) ** 2, zone.power_error**2 + 1e-6
        self._doubt = np.array([[rate2 + power2, power2], [power2, power2]])
        self._factors, self._factors_cov = (
            np.array([surge, 1.0]),
            self._doubt * np.outer([surge, 1], [surge, 1]),
        )

        size = self._shapes.mean_kw.shape[1]
        unseen_kw, mean_kw, variance = _with_latest_minutes(zone, ledger)[:, :size]
        unseen_kw[-1] = mean_kw[-1] = variance[-1] = 0.0
        parts = np.column_stack([unseen_kw, mean_kw - unseen_kw])
        self._load_kw = parts @ self._factors
        #: The covariance of the load with the factors, and with itself.
        self._cross = parts @ self._factors_cov
        spread_kw = np.sqrt(surge * variance)
        self._cov = self._cross @ parts.T + np.outer(spread_kw, spread_kw) * self._shapes.of_load
        self._lean, self._doubted, self._has_heard = 0.0, False, False
        self._heard_share = 1.0
        self._asks = np.zeros(2)
        #: By minute: the corrections since it was `_AHEAD_MIN` away, and their expected square.
        self._corrected = np.zeros((2, min(LATE_MIN + _AHEAD_MIN, size)))
        #: The mean square by which those have exceeded chance, and the load's own.
        self._misfit = np.zeros(2)

    def follow(self, ledger: Ledger, until: int) -> None:
        """Takes the ledger's starts of the minutes before `until`."""
        for minute in range(self.minute, until):
            age = ledger.minute - 1 - minute
            self._pass_minute(ledger.unseen[:, age], ledger.ticketed[:, age])

    def _pass_minute(self, unseen: Floats, ticketed: Floats) -> None:
        shapes, (factor, power) = self._shapes, self._factors.tolist()
        parts = np.array([unseen, ticketed]) @ shapes.mean_kw
        cross = self._cross + parts.T @ self._factors_cov
        poisson = factor * power * unseen
        cells, size = self._cov.ravel(), len(cross)
        for cycles, of_cycle in zip(poisson + power**2 * ticketed, shapes.of_cycle, strict=True):
            blas.daxpy(of_cycle.ravel(), cells, a=cycles)
        left = np.concatenate([parts, cross.T, poisson[:, None] * shapes.mean_kw])
        _add_product(self._cov, left, np.concatenate([self._cross.T, parts, shapes.mean_kw]))
        # Every minute moves up one place. Nothing reaches the last, so it stays at zero.
        cells[: -size - 1] = cells[size + 1 :]
        self._cov[:, -1] = 0.0
        self._cross[:-1] = cross[1:]
        self._load_kw[:-1] = (self._load_kw + self._factors @ parts)[1:]
        self._corrected[:, :-1] = self._corrected[:, 1:]
        self._corrected[:, -1] = 0.0
        self._wander()
        self.minute += 1

    def _wander(self) -> None:
        kept = 1 - 1 / _WANDER_MIN
        self._factors **= kept
        self._cross *= kept
        self._factors_cov *= kept**2
        self._factors_cov += (1 - kept**2) * self._doubt * self._factors * self._factors[:, None]
        beyond_chance = 2 * _LEAN_MIN * self._lean**2 - 4
        if beyond_chance > 0:
            self._factors_cov[0, 0] *= 1 + min(beyond_chance / 20, 0.5)
            self._lean *= 1 - 1 / _LEAN_MIN

    def count_asks(self, seen: float, expected: float) -> None:
        """`expected` is as on a day with no surge."""
        self._asks += (seen, expected)
        if self.minute % _ASKS_EVERY_MIN or self._asks[1] < 1e-6:
            return
        (seen, expected), self._asks = self._asks.tolist(), np.zeros(2)
        factor, power = self._factors.tolist()
        mean = expected * factor / power
        slope = np.array([mean / factor, -mean / power])
        with_factors = self._factors_cov @ slope
        variance = slope @ with_factors + max(mean, abs(seen - mean) / _SURPRISE)
        self._correct(seen - mean, variance, self._cross @ slope, with_factors)

    def hear(self, measured: Measurement, many_wait: bool) -> None:
        place = LATE_MIN + measured.minute - self.minute
        if not 0 <= place < LATE_MIN:
            return
        is_first, self._has_heard = not self._has_heard, True
        self.heard_minute, self._heard_share = self.minute, measured.share
        expected_kw = max(float(self._load_kw[place]), 0.0)
        kw, noise = measured.kw, measured.noise_kw2 + _READING_KW * (measured.kw + 0.1)
        if thin := measured.kept_back:
            hidden_kw = self._kept_back_kw(thin, measured.share * expected_kw)
            if measured.known_kw is None:
                # Where many wait, p keeps some running, and to hear again of "few" is no news.
                few_kw = _FEW * thin.fewer_than * thin.sums * self._shapes.running_kw
                if not many_wait or expected_kw > min(few_kw, thin.at_most_kw):
                    self._hear_of_few(place, expected_kw, hidden_kw / measured.share)
                return
            kw += hidden_kw
            noise += hidden_kw * self._shapes.running_kw2 / self._shapes.running_kw
        kw, noise = kw / measured.share, noise / measured.share**2
        noise += float(self._unheard_kw2(expected_kw))
        miss_kw, variance = kw - self._load_kw[place], self._cov[place, place] + noise
        score = miss_kw / math.sqrt(variance)
        # One reading that is far too low may be a fault, and believing it would let starts go.
        if score < -_SURPRISE and not self._doubted and not is_first:
            self._doubted = True
            return
        self._doubted = score < -_SURPRISE
        self._lean += (min(max(score, -_SURPRISE), _SURPRISE) - self._lean) / _LEAN_MIN
        if abs(score) > _SURPRISE:
            unexplained = (miss_kw / _SURPRISE) ** 2 - variance
            self._cov[:-1, :-1] += unexplained * self._shapes.of_load[:-1, :-1]
            variance += unexplained
        self._correct(miss_kw, variance, self._cov[place].copy(), self._cross[place].copy())
        corrected_kw, by_chance = self._corrected[:, place].tolist()
        latest = corrected_kw**2 - _MISFIT_BEYOND * by_chance, kw**2
        self._misfit += (latest - self._misfit) / _MISFIT_MIN

    def _kept_back_kw(self, kept_back: KeptBack, heard_kw: float) -> float:
        """What is expected of those homes, given that so few of their machines run."""
        expected_kw = kept_back.share * heard_kw
        running = expected_kw / kept_back.sums / (self._factors[1] * self._shapes.running_kw) + 1e-9
        counts = np.arange(min(kept_back.fewer_than, 1000))
        logs = counts * math.log(running) - gammaln(counts + 1)
        chances = np.exp(logs - logs.max())
        mean = float(counts @ chances / chances.sum())
        return min(float(expected_kw * mean / running), kept_back.at_most_kw)

    def _hear_of_few(self, place: int, expected_kw: float, kw: float) -> None:
        """Brings the mean down to `kw`, which is no reading, and so leaves most of the doubt."""
        variance = float(self._cov[place, place])
        if kw < expected_kw and variance > 1e-9:
            # The share of its variance that a Poisson number loses is about that of its mean.
            lost = min(1 - kw / expected_kw, 0.95)
            with_load, with_factors = self._cov[place].copy(), self._cross[place].copy()
            self._correct((kw - expected_kw) / lost, variance / lost, with_load, with_factors)

    def _correct(
        self, miss: float, variance: float, with_load: Floats, with_factors: Floats
    ) -> None:
        """From an observation's miss, its variance, and its covariance with the state."""
        gain = with_load / variance
        self._load_kw += miss * gain
        near = gain[: self._corrected.shape[1]]
        self._corrected += (miss * near, variance * near**2)
        _add_product(self._cov, -gain[None], with_load[None])
        self._cross -= gain[:, None] * with_factors
        self._factors_cov -= with_factors[:, None] * with_factors / variance
        factor, power = (self._factors + miss / variance * with_factors).tolist()
        self._factors[0] = min(max(factor, _FACTOR_RANGE[0]), _FACTOR_RANGE[1])
        self._factors[1] = min(max(power, _POWER_RANGE[0]), _POWER_RANGE[1])

    def _unheard_kw2(self, kw: float | Floats) -> float | Floats:
        """The variance of taking the homes that are heard for all."""
        shapes, unheard = self._shapes, 1 - self._heard_share
        by_chance = kw * shapes.running_kw2 / shapes.running_kw * unheard / self._heard_share
        return by_chance + (_UNHEARD_ERROR * unheard * kw) ** 2

    def estimate(self, ask_probability: float) -> Estimate:
        factor, power = self._factors.tolist()
        factor2, power2 = self._factors_cov.diagonal().tolist()
        carried = np.zeros((3, self._zone.ages))
        ahead = carried[:, : self._zone.reach_min]
        with_factor = self._cross[LATE_MIN:-1, 0]
        ahead[0] = with_factor * (factor / factor2)
        ahead[1] = self._load_kw[LATE_MIN:-1]
        ahead[2] = self._cov.diagonal()[LATE_MIN:-1] - with_factor**2 / factor2
        np.maximum(ahead[1:], 0.0, out=ahead[1:])
        if self._heard_share < 1:
            ahead[2] += self._unheard_kw2(ahead[1])
        surge = Surge(factor / power, min(math.sqrt(factor2) / factor, 1.0))
        # Cycles of another shape than their profiles make the load stray between measurements.
        misfit2 = min(max(self._misfit[0], 0.0) / (self._misfit[1] + 1e-9), _MAX_MISFIT**2)
        misfit2 += self._zone.is_guess * _GUESS_MISFIT**2
        power_error = math.sqrt(ask_probability**2 * power2 / power**2 + misfit2)
        now_kw = max(float(self._load_kw[LATE_MIN - 1]), 0.0)
        return Estimate(surge, now_kw, carried, power, power_error, True, math.sqrt(misfit2))


def surge_of_guess(zone: Demand, minute: int, measured: Measurement) -> float:
    """Where to begin if the forecast is a guess, which is meant to be far too high as a rule."""
    kw, thin = measured.kw, measured.kept_back
    if thin:
        kw += min(_FEW * thin.fewer_than * thin.sums * _shapes(zone).running_kw, thin.at_most_kw)
    expected_kw = measured.share * float(zone.uncontrolled_kw[minute % DAY_MIN])
    return min(max(kw / (expected_kw + 1e-9), _USUAL_SHARE_OF_GUESS), 1.0)


def _add_product(matrix: Floats, left: Floats, right: Floats) -> None:
    """Adds leftᵀ right in place. A copy of the matrix would take most of a decision's time."""
    blas.dgemm(1.0, right.T, left.T, 1.0, matrix.T, trans_b=True, overwrite_c=True)


def _with_latest_minutes(zone: Demand, ledger: Ledger) -> Floats:
    """As `Demand.carried`, but from `LATE_MIN` minutes ago."""
    load = np.zeros((3, LATE_MIN + zone.ages + 1))
    load[:, LATE_MIN:-1] = zone.carried(ledger.unseen, ledger.ticketed)
    for ago in range(1, LATE_MIN + 1):
        unseen, ticketed = (
            np.pad(starts[:, ago - 1 :], ((0, 0), (0, ago)))[:, : zone.ages]
            for starts in (ledger.unseen, ledger.ticketed)
        )
        load[:, LATE_MIN - ago] = (
            np.vdot(unseen, zone.mean_kw),
            np.vdot(unseen + ticketed, zone.mean_kw),
            np.vdot(unseen, zone.square_kw2) + np.vdot(ticketed, zone.variance_kw2),
        )
    return load
