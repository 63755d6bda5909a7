"""The controller's account of what has started and what waits, minute by minute.

Starts with a ticket are counted. The others are never seen, so their expected numbers follow from
the forecast and the p(t) that was broadcast; they are kept as on a day with no surge.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridflock_controller.zones.demand import MAX_AGE_MIN, Demand
from gridflock_runtime.arrays import Floats

#: Homes go on following a signal for this many slots if the next is late, and at most an hour.
#: A shorter outage, such as a restart of the controller, then does not let every held start go.
SIGNAL_LASTS_SLOTS = 15
#: Asks this old weigh 1/e as much in the estimate of today's surge.
MEMORY_MIN = 240.0
#: The widest doubt about the forecast that counts can raise, unless they are far beyond it.
MAX_DOUBT = 0.3
#: An excess over the forecast raises a doubt of this many times its size. Believing a false surge
#: costs some waiting; missing a real one breaks the promise.
DOUBT_PER_EXCESS = 2.0


class Surge(NamedTuple):
    """How busy today is against the forecast, and how sure the controller can be of that."""

    factor: float
    #: The factor's standard deviation, relative to it.
    error: float

    @property
    def high(self) -> float:
        return self.factor * (1 + self.error)


def estimate_surge(seen: float, expected: float, forecast_error: float) -> Surge:
    """The gamma posterior of a Poisson rate, from a prior as wide as the counts give cause for."""
    doubt = 0.0
    if expected > 0:
        excess = seen / expected - 1
        beyond_chance = abs(excess) - 2 * math.sqrt(max(seen, expected, 1.0)) / expected
        doubt = max(min(DOUBT_PER_EXCESS * excess, MAX_DOUBT), beyond_chance, 0.0)
    weight = 1 / max(forecast_error**2 + doubt**2, 1e-8)
    return Surge((weight + seen) / (weight + expected), (weight + seen) ** -0.5)


@dataclass(frozen=True, eq=False)
class Signal:
    minute: int
    slot_min: int
    max_delay_min: int
    ask_probability: float
    start_probability: Floats
    #: By class: starts that may be waiting beside those of the forecast, and follow p too.
    suspected: Floats | None = None


@dataclass(eq=False)
class Ledger:
    """Arrays are by class and age. Age 0 is the minute before `minute`."""

    minute: int
    unseen: Floats
    ticketed: Floats
    #: Starts with no ticket that still wait, by how long ago they were wanted.
    held: Floats
    asks: Floats
    #: Asks and ticketed starts of the current minute, which has no column yet.
    fresh: Floats
    queue: Floats
    asks_seen: float = 0.0
    asks_expected: float = 0.0
    signal: Signal | None = None

    @classmethod
    def uncontrolled(cls, zone: Demand, minute: int) -> "Ledger":
        unseen = zone.forecast(minute - MAX_AGE_MIN, MAX_AGE_MIN)[:, ::-1].copy()
        classes = len(unseen)
        held, asks = np.zeros((2, classes, 1))
        fresh, queue = np.zeros((2, classes)), np.zeros(classes)
        return cls(minute, unseen, np.zeros_like(unseen), held, asks, fresh, queue)

    def advance(
        self, zone: Demand, minute: int, asked: Floats, started: Floats, queue: Floats
    ) -> float:
        """Books the minutes up to `minute`, and their tickets. Returns the asks that were due."""
        self.fresh += (asked, started)
        minutes, expected_asks = minute - self.minute, 0.0
        if minutes > 0:
            for arrivals in zone.forecast(self.minute, minutes).T:
                expected_asks += self._pass_minute(arrivals)
            self._book_tickets(min(minutes, self.signal.slot_min if self.signal else 1), minutes)
        self.queue = queue
        return expected_asks

    def broadcast(self, signal: Signal | None) -> None:
        self.signal = signal
        missing = signal.max_delay_min - self.held.shape[1] if signal else 0
        if missing > 0:
            self.held, self.asks = np.pad([self.held, self.asks], ((0, 0), (0, 0), (0, missing)))

    def waiting_by_age(self, surge: float) -> Floats:
        """Held starts and the queue together. The oldest asks are granted first."""
        queued = np.minimum(self.asks.cumsum(axis=1), self.queue[:, None])
        queued[:, -1] = self.queue
        return np.asarray(surge * self.held + np.diff(queued, axis=1, prepend=0.0))

    def reordered(self, classes: Sequence[str], zone: Demand) -> "Ledger":
        """For the classes of `zone`, if its own rows are those of `classes`."""
        ledger = Ledger.uncontrolled(zone, self.minute)
        move = np.array([[new == old for old in classes] for new in zone.classes], dtype=float)
        signal = self.signal and replace(
            self.signal,
            start_probability=1 - move @ (1 - self.signal.start_probability),
            suspected=None,
        )
        return replace(
            self,
            unseen=np.where(move.sum(axis=1, keepdims=True) > 0, move @ self.unseen, ledger.unseen),
            ticketed=move @ self.ticketed,
            held=move @ self.held,
            asks=move @ self.asks,
            fresh=self.fresh @ move.T,
            queue=move @ self.queue,
            signal=signal,
        )

    def rebased(self, old: Demand, new: Demand) -> "Ledger":
        """For another forecast: the unseen starts are scaled to it, and the surge is forgotten."""
        ledger = self.reordered(old.classes, new)
        ledger.asks_seen = ledger.asks_expected = 0.0
        fresh = Ledger.uncontrolled(new, self.minute).unseen
        before = Ledger.uncontrolled(old, self.minute).reordered(old.classes, new).unseen
        scale = (fresh[:, :60].sum(axis=1) + 1e-9) / (before[:, :60].sum(axis=1) + 1e-9)
        ledger.unseen = np.maximum(fresh + scale[:, None] * (ledger.unseen - before), 0.0)
        ledger.held *= scale[:, None]
        return ledger

    def _pass_minute(self, arrivals: Floats) -> float:
        signal, held, asks = self.signal, self.held, 0.0
        if signal and self.minute < signal.minute + min(SIGNAL_LASTS_SLOTS * signal.slot_min, 60):
            asks = signal.ask_probability * float(arrivals.sum())
            arrivals = (1 - signal.ask_probability) * arrivals
            before = held.sum(axis=1) + arrivals
            _push(held, arrivals)
            held[:, :: signal.slot_min] *= 1 - signal.start_probability[:, None]
            held[:, signal.max_delay_min :] = 0.0
            starts = np.maximum(before - held.sum(axis=1), 0.0)
            if signal.suspected is not None:
                starts += signal.start_probability * signal.suspected / signal.slot_min
        else:
            starts = arrivals + held.sum(axis=1)
            held[:] = 0.0
        _push(self.unseen, starts)
        _push(self.ticketed, 0.0)
        _push(self.asks, 0.0)
        self.asks_seen *= math.exp(-1 / MEMORY_MIN)
        self.asks_expected = (self.asks_expected + asks) * math.exp(-1 / MEMORY_MIN)
        self.minute += 1
        return asks

    def _book_tickets(self, slot_min: int, minutes: int) -> None:
        """The queue was granted as the slot began; later asks came evenly through it."""
        asked, started = self.fresh
        self.asks_seen += float(asked.sum()) * math.exp(-(minutes + 1) / 2 / MEMORY_MIN)
        self.asks[:, 0] += asked
        if slot_min == 1:
            self.ticketed[:, 0] += started
        else:
            at_once = np.minimum(started, self.queue)
            so_far = np.outer(started - at_once, np.arange(slot_min + 1) / slot_min).round()
            self.ticketed[:, :slot_min] += np.diff(so_far)
            self.ticketed[:, slot_min - 1] += at_once
        self.fresh[:] = 0.0


@dataclass(frozen=True, eq=False)
class Estimate:
    """What the policy believes of today as a minute begins."""

    surge: Surge
    #: The load of the minute that has just ended.
    now_kw: float
    #: By coming minute, of the cycles that run: the load that is as doubtful as the surge, the
    #: mean of all, and the rest of the variance.
    carried: Floats
    #: What cycles draw over what their profiles say, and the relative error of all load.
    power: float
    power_error: float
    measured: bool = False
    #: The part of that error which is there because cycles are not shaped as their profiles.
    misfit: float = 0.0

    @classmethod
    def unmeasured(cls, zone: Demand, ledger: Ledger, surge: Surge) -> "Estimate":
        unseen, ticketed = surge.factor * ledger.unseen, ledger.ticketed
        now_kw = float(np.vdot((unseen + ticketed)[:, : zone.ages], zone.mean_kw))
        return cls(surge, now_kw, zone.carried(unseen, ticketed), 1.0, zone.power_error)

    def after(self, zone: Demand, ahead: Ledger, minutes: int) -> "Estimate":
        """`minutes` later, with the starts that a ledger of that time has booked meanwhile."""
        fresh = np.arange(zone.ages) < minutes
        unseen, ticketed = (fresh * each[:, : zone.ages] for each in (ahead.unseen, ahead.ticketed))
        carried = zone.carried(self.surge.factor * unseen, ticketed) * self.power
        carried[2] *= self.power
        carried[:, : max(zone.ages - minutes, 0)] += self.carried[:, minutes:]
        return replace(self, carried=carried)


def _push(by_age: Floats, newest: Floats | float) -> None:
    by_age[:, 1:] = by_age[:, :-1]
    by_age[:, 0] = newest
