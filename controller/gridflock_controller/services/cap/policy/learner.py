"""Learns a zone's cycles and its daily rate of starts from the homes' anonymous tallies."""

import math
from dataclasses import dataclass, field
from typing import get_args

import numpy as np
from scipy.ndimage import uniform_filter1d

from gridflock_controller.services.cap.policy.ledger import Surge, estimate_surge
from gridflock_controller.zones import demand
from gridflock_controller.zones.demand import DAY_MIN, Demand, Profile
from gridflock_protocol.cap import reports
from gridflock_protocol.cap.messages import ApplianceClass
from gridflock_protocol.cap.reports import QUARTER_S, QUARTERS
from gridflock_protocol.messages import Total
from gridflock_runtime.arrays import Floats

CLASSES: tuple[str, ...] = get_args(ApplianceClass)
#: What was reported this many days ago weighs 1/e as much as today's.
MEMORY_DAYS = 21.0
#: Collectors keep counts back until enough homes are in them, so a quarter is closed this late.
SETTLES_AFTER_QUARTERS = 48
#: Today's surge is judged on this many of the latest quarters.
RECENT_QUARTERS = 8
#: Never trusted more than this, however much has been reported.
MIN_RATE_ERROR = 0.02
#: The prior's error counts as this many two-hour spells in which the forecast was that far out.
_PRIOR_SPELLS = 4.0
#: How much cycles differ from each other, in the load that they add.
_CYCLE_SPREAD = 0.5
_AGE_WIDTHS_MIN = np.diff(reports.AGE_EDGES_MIN)


def _zeros(*shape: int) -> Floats:
    return np.zeros((len(CLASSES), *shape))


@dataclass(eq=False)
class Learner:
    """Arrays have a row for each of `CLASSES`."""

    #: The first quarter of an hour, since 1970, that is still open.
    open_quarter: int = 0
    #: Starts by quarter of the day: in open quarters, and summed over closed ones.
    open_starts: Floats = field(default_factory=lambda: _zeros(QUARTERS))
    starts: Floats = field(default_factory=lambda: _zeros(QUARTERS))
    #: How many days each quarter's sum covers.
    days: Floats = field(default_factory=lambda: np.zeros(QUARTERS))
    #: 1 for the open quarters that a total has covered. The others were an outage.
    covered: Floats = field(default_factory=lambda: np.zeros(QUARTERS))
    #: The last quarter in which a total came.
    heard_quarter: int = 0
    #: Starts seen and forecast in the spell that is being closed.
    spell: Floats = field(default_factory=lambda: np.zeros(2))
    #: The forecast's squared relative misses beyond chance, weighted, and the sum of the weights.
    misses: Floats = field(default_factory=lambda: np.zeros(2))
    minutes: Floats = field(
        default_factory=lambda: _zeros(len(_AGE_WIDTHS_MIN), len(reports.LEVELS_W))
    )
    energies: Floats = field(default_factory=lambda: _zeros(reports.ENERGY_STEPS + 1))

    def add(self, total: Total, now: float, zone: Demand) -> None:
        """Keys that make no sense are passed over."""
        if total.tally == reports.STARTS.name:
            self._close_quarters(int(now // QUARTER_S), zone)
            first = max(round(total.start / QUARTER_S), self.open_quarter)
            end = min(round(total.end / QUARTER_S), self.heard_quarter + 1)
            self.covered[np.arange(first, max(end, first)) % QUARTERS] = 1.0
        for key, count in total.counts.items():
            name, *places = key.split(".")
            if count <= 0 or name not in CLASSES:
                continue
            row = CLASSES.index(name)
            if total.tally == reports.STARTS.name and reports.STARTS.accepts(key):
                self._add_starts(row, int(places[0]), count)
            elif total.tally == reports.CYCLES.name and reports.CYCLES.accepts(key):
                self._add_cycles(row, places, count)

    def _add_starts(self, row: int, of_day: int, count: int) -> None:
        # One quarter more allows for a home whose clock is a little ahead.
        ahead = (of_day - self.open_quarter) % QUARTERS
        if of_day < QUARTERS:
            still_open = self.open_quarter + ahead <= self.heard_quarter + 1
            (self.open_starts if still_open else self.starts)[row, of_day] += count

    def _add_cycles(self, row: int, places: list[str], count: int) -> None:
        if len(places) == 1:
            self.energies[row, min(int(places[0][1:]), reports.ENERGY_STEPS)] += count
        elif int(places[0]) < self.minutes.shape[1] and int(places[1]) < self.minutes.shape[2]:
            self.minutes[row, int(places[0]), int(places[1])] += count / reports.PARTS_PER_MINUTE

    def _close_quarters(self, quarter: int, zone: Demand) -> None:
        if quarter < self.open_quarter:
            # The clock has been set back.
            self.open_starts[:] = self.covered[:] = self.heard_quarter = 0
        expected = zone.starts_per_min.sum(axis=0).reshape(QUARTERS, -1).sum(axis=1)
        end = quarter - SETTLES_AFTER_QUARTERS
        for closing in range(self.open_quarter, min(end, self.open_quarter + QUARTERS)):
            of_day = closing % QUARTERS
            if self.covered[of_day]:
                self._close(of_day, float(expected[of_day]))
            self.open_starts[:, of_day] = self.covered[of_day] = 0.0
        self.open_quarter = max(self.open_quarter, end) if self.heard_quarter else end
        self.heard_quarter = max(self.heard_quarter, quarter)

    def _close(self, of_day: int, expected: float) -> None:
        daily = math.exp(-1 / MEMORY_DAYS)
        self.spell += self.open_starts[:, of_day].sum(), expected
        self.starts[:, of_day] = daily * self.starts[:, of_day] + self.open_starts[:, of_day]
        self.days[of_day] = daily * self.days[of_day] + 1
        if of_day % RECENT_QUARTERS == RECENT_QUARTERS - 1:
            seen, forecast = self.spell
            if forecast > 0:
                # Few starts say little about the forecast's error.
                weight = (forecast / (forecast + 25)) ** 2
                # Only an excess can break a promise, and it is half of an even error.
                miss = min((2 * max(seen - forecast, 0) ** 2 - forecast) / forecast**2, 1.0)
                self.misses = daily ** (1 / 4) * self.misses + (weight * miss, weight)
            self.spell[:] = 0.0
        if of_day == 0:
            self.minutes *= daily
            self.energies *= daily

    def surge(self, now: float, zone: Demand) -> Surge | None:
        """From the latest whole quarters. Late totals make it too low, never too high."""
        quarter = int(now // QUARTER_S)
        if not 0 <= quarter - self.heard_quarter < RECENT_QUARTERS:
            return None
        recent = np.arange(quarter - RECENT_QUARTERS, self.heard_quarter) % QUARTERS
        forecast = zone.forecast(15 * (quarter - RECENT_QUARTERS), 15 * len(recent))
        expected = forecast.sum(axis=0).reshape(-1, 15).sum(axis=1) @ self.covered[recent]
        seen = self.open_starts[:, recent].sum(axis=0) @ self.covered[recent]
        return estimate_surge(float(seen), float(expected), zone.rate_error)

    def zone(self, prior: Demand, fallback: Demand) -> Demand:
        """The prior, moved towards the reports as far as they outweigh its stated errors.

        `fallback` gives the first profile of a class that the prior lacks.
        """
        seen = (self.starts + self.open_starts).sum(axis=1)
        reported = [name for name, starts in zip(CLASSES, seen, strict=True) if starts]
        classes = prior.classes + tuple(name for name in reported if name not in prior.classes)
        profiles, rates, power_errors = [], [], []
        for name in classes:
            source = prior if name in prior.classes else fallback
            place, row = source.classes.index(name), CLASSES.index(name)
            profile, error = self._profile(row, source.profiles[place], source.power_error)
            rate = source.starts_per_min[place] if source is prior else np.zeros(DAY_MIN)
            profiles.append(profile)
            power_errors.append(error)
            rates.append(self._rate(row, rate, prior.rate_error if source is prior else 1.0))
        energy = [r.sum() * p.energy_kwh + 1e-9 for r, p in zip(rates, profiles, strict=True)]
        power_error = float(np.average(power_errors, weights=energy))
        rate_error = self._rate_error(prior.rate_error)
        return Demand(classes, tuple(profiles), np.array(rates), rate_error, power_error)

    def _rate(self, row: int, prior: Floats, error: float) -> Floats:
        """A sure prior counts as several days of reports; a guess counts as a part of one."""
        prior_days = min(0.02 / max(error, 0.01) ** 2, MEMORY_DAYS)
        starts, days = self.starts[row], self.days
        # Where a quarter has seen few starts, its neighbours are heard as well.
        near_starts, near_days = uniform_filter1d([starts, days], 5, axis=1, mode="wrap").clip(0)
        own = near_starts / (near_starts + 50)
        starts, days = own * starts + (1 - own) * near_starts, own * days + (1 - own) * near_days
        starts = np.where(days > 1e-9, starts, 0.0)
        weight = prior_days * np.exp(-days / 7)
        return np.asarray(
            (np.repeat(weight, 15) * prior + np.repeat(starts, 15) / 15)
            / np.repeat(weight + days, 15)
        )

    def _rate_error(self, prior_error: float) -> float:
        missed, weight = self.misses
        if weight == 0:
            return prior_error
        spells = _PRIOR_SPELLS * math.exp(-weight / 30)
        variance = (spells * prior_error**2 + max(missed, 0.0)) / (spells + weight)
        return max(math.sqrt(variance), min(prior_error, MIN_RATE_ERROR))

    def _profile(self, row: int, prior: Profile, error: float) -> tuple[Profile, float]:
        cycles = float(self.energies[row].sum())
        if cycles == 0 or not self.minutes[row, :, 1:].any():
            return prior, error
        prior_cycles = (_CYCLE_SPREAD / max(error, 0.01)) ** 2
        per_minute = self.minutes[row] / _AGE_WIDTHS_MIN[:, None]
        per_minute /= np.maximum(per_minute.sum(axis=1, keepdims=True) / cycles, 1.0)
        running = np.repeat(per_minute, _AGE_WIDTHS_MIN, axis=0)
        running = running @ demand.on_levels(np.array(reports.LEVELS_W) / 1000)
        running[: len(prior.running)] += prior_cycles * prior.running
        running /= cycles + prior_cycles
        ages = demand.MAX_AGE_MIN - int(np.argmax((running @ demand.LEVELS_KW)[::-1] > 1e-4))
        kwh2 = (np.arange(reports.ENERGY_STEPS + 1) * reports.ENERGY_STEP_WH / 1000) ** 2
        energy_kwh2 = self.energies[row] @ kwh2 + prior_cycles * prior.energy_kwh2
        profile = Profile(running[:ages], float(energy_kwh2) / (cycles + prior_cycles))
        return profile, min(error, _CYCLE_SPREAD / math.sqrt(cycles + prior_cycles))
