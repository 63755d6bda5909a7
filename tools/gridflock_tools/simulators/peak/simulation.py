"""Runs many days of a neighbourhood, each with and without the daemon's own policy."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import fft

from gridflock_controller.services.cap.policy.decisions import CapPolicy
from gridflock_controller.services.cap.policy.outlook import CATCH_UP_MIN
from gridflock_controller.services.cap.policy.terms import UNLIMITED, KeptBack, Measurement, Tickets
from gridflock_controller.zones.demand import DAY_MIN, MAX_AGE_MIN, Demand
from gridflock_gateway.services.totals import STEP_W
from gridflock_protocol.cap.reports import QUARTER_S, QUARTERS, STARTS
from gridflock_protocol.crowds.merging import READINGS_PER_HOME
from gridflock_protocol.messages import Total
from gridflock_runtime.arrays import Floats
from gridflock_tools.simulators.peak.cores import map_on_cores
from gridflock_tools.simulators.peak.homes import COUNT, CYCLE, RUN, WANTED, WaitingHomes
from gridflock_tools.simulators.peak.scenario import Scenario

#: Runs are simulated in batches of about this many (run, minute, cycle) cells.
_BATCH_CELLS = 8_000_000
_QUARTER_MIN = QUARTER_S // 60


@dataclass(frozen=True, eq=False)
class Days:
    """Arrays are by run, and by minute from the scenario's `first_minute`."""

    uncontrolled_kw: Floats
    controlled_kw: Floats
    #: The mean over the classes; 1 while no cap governs.
    start_probability: Floats
    #: How many starts of all runs waited 0, 1, 2, … minutes.
    waits: Floats
    #: By run: asks sent, slots broadcast, and starts wanted while there was a signal.
    asks: Floats
    slots: Floats
    governed_starts: Floats


def simulate(
    scenario: Scenario, runs: int, seed: int, advance: Callable[[float], None] = lambda _: None
) -> Days:
    """The same seed gives the same days, on any number of cores."""
    cells = 2 * DAY_MIN * len(scenario.neighbourhood.cycles)
    size = max(min(_BATCH_CELLS // cells, 25 if scenario.controller_hears else 500), 1)
    jobs = [(scenario, min(size, runs - first), [seed, first]) for first in range(0, runs, size)]
    batches = [vars(batch) for batch in map_on_cores(_play_batch, jobs, advance)]
    joined = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    joined["waits"] = joined["waits"].reshape(len(batches), -1).sum(axis=0)
    return Days(**joined)


def _play_batch(scenario: Scenario, runs: int, seed: list[int]) -> Days:
    batch = _Batch(scenario, runs, np.random.default_rng(seed))
    batch.control()
    return batch.days()


class _Batch:
    def __init__(self, scenario: Scenario, runs: int, random: Generator) -> None:
        place, cap = scenario.neighbourhood, scenario.cap
        self._scenario, self._classes = scenario, place.zone.classes
        self._shape = (runs, len(self._classes))
        self._origin = scenario.first_minute - max(place.cycles_kw.shape[1], MAX_AGE_MIN + 60)
        self._last = scenario.caps[-1].end_minute + CATCH_UP_MIN + cap.slot_min
        minutes = np.arange(self._origin, max(scenario.first_minute + DAY_MIN, self._last + 1))
        rate = scenario.surge * place.starts_per_min[minutes % DAY_MIN] / len(place.cycles)
        size = (len(minutes), runs, len(place.cycles))
        #: By minute from the origin, run and cycle.
        self._wanted = random.poisson(rate[:, None, None], size).astype(np.int32)
        self._started = self._wanted.copy()
        self._homes = WaitingHomes(place.class_of_cycle, cap.slot_min, cap.max_delay_min, random)
        self._durations = np.array([len(kw) for _, kw in place.cycles])

        # Controllers that are sent nothing all decide alike, so one then serves every run.
        told = Demand.of_prior(scenario.told) if scenario.told else place.zone
        self._policies = [
            CapPolicy(told, trust_forecast=scenario.trust_forecast)
            for _ in range(runs if scenario.controller_hears else 1)
        ]
        for policy in self._policies:
            policy.set_caps(scenario.caps)
        self._governed = np.ones(runs, dtype=bool)
        self._probability = np.ones(self._shape)
        self._reuses_tickets = False
        self._grants, self._asked, self._granted, self._running = np.zeros((4, *self._shape), int)
        self._ending = np.zeros((len(minutes) + self._durations.max(), *self._shape), np.int32)

        self._probabilities = np.ones((len(minutes), runs))
        self._waits = np.zeros(cap.max_delay_min + 1)
        self._asks, self._slots, self._governed_starts = np.zeros((3, runs))

    def control(self) -> None:
        """Plays the minutes in which the caps govern starts."""
        cap = self._scenario.cap
        first = cap.start_minute - self._policies[0].lead_min(cap)
        first -= first % cap.slot_min
        for minute in range(first, self._last + 1):
            self._running -= self._ending[minute - self._origin]
            self._grants += self._reuses_tickets * self._ending[minute - self._origin]
            if self._scenario.tallies and minute % _QUARTER_MIN == 0:
                self._send_tallies(minute)
            if self._scenario.hears_load:
                self._send_load(minute - 2)
            if minute % cap.slot_min == 0:
                self._decide(minute)
            self._play(minute)
            if minute >= cap.end_minute and not self._governed.any():
                return

    def _send_load(self, minute: int) -> None:
        """Of a minute that ended a minute ago."""
        scenario, end = self._scenario, minute - self._origin + 1
        cycles_kw = scenario.neighbourhood.cycles_kw
        by_age = self._started[end - cycles_kw.shape[1] : end][::-1].transpose(1, 2, 0)
        by_age = by_age.reshape(len(by_age), -1).astype(float)
        loads_kw = by_age @ cycles_kw.ravel()
        drawing = by_age @ (cycles_kw >= STEP_W / 2000).ravel()
        # The collector's rule for a crowd, where each running machine is another home's.
        homes, crowd = scenario.neighbourhood.homes, scenario.min_homes
        if homes < crowd:
            return
        thin = Measurement(minute, 0.0, homes, kept_back=KeptBack(1, 1.0, crowd))
        needs_crowd = crowd > 1 and homes < READINGS_PER_HOME * crowd
        for policy, kw, count in zip(self._policies, loads_kw.tolist(), drawing, strict=True):
            policy.hear(thin if needs_crowd and count < crowd else Measurement(minute, kw, homes))

    def _send_tallies(self, minute: int) -> None:
        end, quarter = minute - self._origin, (minute // _QUARTER_MIN - 1) % QUARTERS
        in_class = np.eye(self._shape[1], dtype=int)[self._scenario.neighbourhood.class_of_cycle]
        starts = self._wanted[end - _QUARTER_MIN : end].sum(axis=0) @ in_class
        now, homes = 60.0 * minute, self._scenario.neighbourhood.homes
        for policy, own in zip(self._policies, starts.tolist(), strict=True):
            counts = {f"{name}.{quarter}": n for name, n in zip(self._classes, own, strict=True)}
            total = Total(
                tally=STARTS.name, start=now - QUARTER_S, end=now, homes=homes, counts=counts
            )
            policy.learn(total, now)

    def _decide(self, minute: int) -> None:
        names, cap = self._classes, self._scenario.cap
        waiting = self._homes.by_class(self._homes.queue, self._shape)
        seen = np.stack([self._asked, self._granted, waiting, self._running], axis=1).tolist()
        self._asked[:] = self._granted[:] = 0
        for run, policy in enumerate(self._policies):
            if minute > cap.end_minute and not self._governed[run]:
                continue
            tickets = Tickets(*(dict(zip(names, row, strict=True)) for row in seen[run]))
            decision = policy.decide(60.0 * minute, tickets)
            if job := policy.planning():
                policy.adopt(job())
            rows = run if len(self._policies) > 1 else slice(None)
            self._reuses_tickets = decision.reuses_tickets if decision else self._reuses_tickets
            self._governed[rows] = decision is not None
            self._probability[rows] = (
                [decision.start_probability[n] for n in names] if decision else 1
            )
            self._grants[rows] = [decision.grants[n] for n in names] if decision else UNLIMITED
        self._slots += self._governed

    def _play(self, minute: int) -> None:
        homes, row = self._homes, minute - self._origin
        governed = self._wanted[row] * self._governed[:, None]
        self._started[row] -= governed
        self._governed_starts += governed.sum(axis=1)
        self._probabilities[row] = self._probability.mean(axis=1)

        asks = homes.arrive(minute, governed, self._scenario.cap.ask_probability)
        asked = homes.by_class(asks, self._shape)
        self._asked += asked
        self._asks += asked.sum(axis=1)

        ticketed = homes.grant(minute, self._grants)
        granted = homes.by_class(ticketed, self._shape)
        self._grants = np.maximum(self._grants - granted, 0)
        self._granted += granted
        self._running += granted
        classes = self._scenario.neighbourhood.class_of_cycle[ticketed[CYCLE]]
        ends = row + self._durations[ticketed[CYCLE]]
        np.add.at(self._ending, (ends, ticketed[RUN], classes), ticketed[COUNT])

        # With no signal, nothing waits for the end of its slot.
        started = np.hstack([ticketed, homes.draw(minute, self._probability, ~self._governed)])
        cell = started[RUN] * governed.shape[1] + started[CYCLE]
        counts = np.bincount(cell, started[COUNT], governed.size).reshape(governed.shape)
        self._started[row] += counts.astype(np.int32)
        of_the_day = (started[WANTED] - self._scenario.first_minute) // DAY_MIN == 0
        self._waits += np.bincount(
            minute - started[WANTED], started[COUNT] * of_the_day, len(self._waits)
        )

    def days(self) -> Days:
        first = self._scenario.first_minute - self._origin
        day = slice(first, first + DAY_MIN)
        self._waits[0] = self._wanted[day].sum(dtype=np.int64) - self._waits[1:].sum()
        return Days(
            self._load_kw(self._wanted)[:, day],
            self._load_kw(self._started)[:, day],
            self._probabilities[day].T,
            self._waits,
            self._asks,
            self._slots,
            self._governed_starts,
        )

    def _load_kw(self, starts: NDArray[np.int32]) -> Floats:
        cycles_kw = self._scenario.neighbourhood.cycles_kw
        points = fft.next_fast_len(len(starts) + cycles_kw.shape[1], real=True)
        spectrum = sum(
            fft.rfft(starts[:, :, index].T, points) * fft.rfft(kw, points)
            for index, kw in enumerate(cycles_kw)
        )
        return np.asarray(np.abs(fft.irfft(spectrum, points).round(3)))
