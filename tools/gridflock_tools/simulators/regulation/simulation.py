"""The closed loop: the controller's regulator, an imperfect network, and simulated fleets."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from gridflock_controller.services.regulation.policy.population import Heaters
from gridflock_controller.services.regulation.policy.regulator import (
    Regulator,
    Timing,
)
from gridflock_controller.services.regulation.policy.totals import Totals
from gridflock_gateway.loads.chain import PumpTerms
from gridflock_gateway.loads.switching import Wear
from gridflock_protocol.regulation import chain
from gridflock_protocol.regulation.messages import ON_CALL_EVERY_S, RegulationSignal
from gridflock_runtime.arrays import Floats, Indices
from gridflock_tools.simulators.regulation import heaters as rooms
from gridflock_tools.simulators.regulation.collector import clusters_in_crowds, fleet_in_crowds
from gridflock_tools.simulators.regulation.heaters import HeaterFleet
from gridflock_tools.simulators.regulation.network import Channel
from gridflock_tools.simulators.regulation.pools import PUMP_W, PoolFleet

#: The radio, the relay and the meter take this long even on a perfect network.
LATENCY_S = 2.0
#: A collector's default.
MIN_HOMES = 5
_LEASE_S = Timing().lease_s

Arrivals = list[tuple[float, RegulationSignal]]


@dataclass(frozen=True)
class Scenario:
    seed: int = 0
    pumps: int = 0
    terms: PumpTerms = field(default_factory=PumpTerms)
    heaters: Heaters | None = None
    wear: Wear = field(default_factory=Wear)
    #: Seconds from the start, and the outdoor temperature then.
    weather: tuple[Floats, Floats] = (np.zeros(1), np.full(1, rooms.USUAL_OUTDOOR_C))
    #: The chance that a home misses a broadcast, and that the controller misses a total.
    loss: float = 0.0
    #: Of every message, down and up.
    delay_s: float = 0.0
    #: Each message's further delay is drawn evenly from 0 to this.
    jitter_s: float = 0.0
    #: The collector's crowd.
    min_homes: int = MIN_HOMES
    reshapes: bool = True

    @property
    def step_s(self) -> float:
        return rooms.STEP_S if self.heaters else chain.STEP_S

    def outdoor_c(self, time_s: float) -> float:
        """The mean over the stretch for which the surroundings are held, from this time on."""
        return float(np.interp(time_s + rooms.STRAY_HEAT_LASTS_S / 2, *self.weather))


@dataclass(frozen=True)
class Trace:
    """A value for each step."""

    baseline_w: Floats
    response_w: Floats
    #: The pumps' part of the response.
    pumps_w: Floats
    #: A column for pumps and one for heaters.
    charge: Floats
    opted_out: Floats


class Simulation:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        random = np.random.default_rng(scenario.seed)
        start, self._stray, self._draws, self._losses = random.spawn(4)
        self.pools: PoolFleet | None = None
        self.heaters: HeaterFleet | None = None
        if scenario.pumps:
            phases = np.linspace(0, chain.STEPS_PER_DAY, scenario.pumps, endpoint=False)
            self.pools = PoolFleet(scenario.terms, phases.astype(np.int64))
        if scenario.heaters:
            outdoor_c = scenario.outdoor_c(0)
            self.heaters = HeaterFleet(scenario.heaters, scenario.wear, outdoor_c, start)
        self._down: Channel[RegulationSignal] = Channel(self._losses)
        self._up: Channel[Totals] = Channel(self._losses)
        # The daemon's defaults, but that pumps alone are stepped once for each decision.
        self.regulator = Regulator(Timing(step_s=scenario.step_s), scenario.reshapes)
        self._on_call_at = self._tilt_ends = -math.inf
        self._tilt = 0.0
        #: For how long there has been a signal, and the controller has left loads alone.
        self.backed_off_s = self.no_totals_s = 0.0
        self._known: Totals | None = None
        self._steps = self._busiest_day = 0
        self._at_midnight = self.switch_counts

    @property
    def fleets(self) -> list[PoolFleet | HeaterFleet]:
        return [fleet for fleet in (self.pools, self.heaters) if fleet]

    @property
    def switch_counts(self) -> NDArray[np.int32]:
        return np.concatenate([fleet.switch_counts for fleet in self.fleets])

    @property
    def most_switches_a_day(self) -> int:
        return max(self._busiest_day, int((self.switch_counts - self._at_midnight).max()))

    @property
    def _loss(self) -> float:
        """Pumps alone: of all the messages that a home or the controller would still believe."""
        repeats = 1 if self.heaters else Timing.totals_last_s / Timing.step_s
        return float(self.scenario.loss**repeats)

    def _collected(self, totals: Totals) -> Totals:
        crowd = self.scenario.min_homes
        pumps = heaters = clusters_w = None
        if self.pools and totals.pumps:
            pumps = fleet_in_crowds(totals.pumps, round(totals.pumps.power_w / PUMP_W), crowd)
        if self.heaters and totals.heaters and totals.clusters_w is not None:
            heaters = fleet_in_crowds(totals.heaters, int(np.count_nonzero(self.heaters.on)), crowd)
            homes = self.heaters.homes_by_cluster()
            clusters_w = clusters_in_crowds(totals.clusters_w, homes, crowd)
        # With pumps alone the delay is less than a step, and shows only in the total's age.
        at = totals.at if self.heaters else totals.at - self.scenario.delay_s
        return Totals(at, pumps, heaters, clusters_w, crowd)

    def _control(self, now: float, target_w: float) -> tuple[Totals, Arrivals]:
        scenario = self.scenario
        heaters, clusters_w = self.heaters.survey() if self.heaters else (None, None)
        totals = Totals(now, self.pools.total() if self.pools else None, heaters, clusters_w)
        # What comes within half a step counts as in time for it.
        until = now + scenario.step_s / 2
        if self._losses.random() >= self._loss:
            self._up.send(self._collected(totals), now + scenario.delay_s, scenario.jitter_s)
        if heard := self._up.arrivals(until):
            self._known = heard[-1][1]
        if not math.isnan(target_w):
            if signal := self.regulator.step(now, target_w, self._known):
                self._down.send(signal, now + LATENCY_S + scenario.delay_s, scenario.jitter_s)
            if any(backoff.is_paused(now) for backoff in self.regulator.backoffs.values()):
                self.backed_off_s += scenario.step_s
            elif signal is None:
                self.no_totals_s += scenario.step_s
        return totals, self._down.arrivals(until)

    def _times_s(self, steps: int, on_progress: Callable[[float], None]) -> Iterator[float]:
        """Each step's time, once its weather is set."""
        for step in range(steps):
            now = self._steps * self.scenario.step_s
            if self.heaters and now % rooms.STRAY_HEAT_LASTS_S == 0:
                stray_w = rooms.STRAY_HEAT_W * self._stray.uniform(-1, 1, self.heaters.loads)
                self.heaters.set_surroundings(self.scenario.outdoor_c(now), stray_w)
            yield now
            if step % 64 == 0:
                on_progress(step / steps)

    def _answering(self, heaters: HeaterFleet, arrivals: Arrivals) -> Indices | None:
        answers = []
        for at, signal in arrivals:
            if not signal.call:
                continue
            reached = heaters.reached_by(signal.call)
            heard = 1 - self._loss
            if signal.call > 0:
                heard *= min((at - self._on_call_at) / ON_CALL_EVERY_S, 1.0)
                self._on_call_at = at
            draws = self._draws.random(len(reached)) / max(heard, 1e-300)
            answers.append(heaters.answering(signal.call, reached, draws))
        return np.concatenate(answers) if answers else None

    def _act(self, now: float, arrivals: Arrivals) -> None:
        if arrivals:
            self._tilt, self._tilt_ends = arrivals[-1][1].tilt, now + _LEASE_S
        if self.pools and now % chain.STEP_S == 0:
            tilt: float | Floats = self._tilt if now < self._tilt_ends else 0.0
            if tilt and (deaf := self.scenario.loss ** (_LEASE_S / Timing.step_s)) > 1e-9:
                tilt = np.where(self._losses.random(self.pools.loads) < deaf, 0.0, tilt)
            self.pools.step(tilt, self._draws.random(self.pools.loads))
        if self.heaters:
            answering = self._answering(self.heaters, arrivals)
            self.heaters.switch(answering)
            self.heaters.advance()
        self._steps += 1
        if self._steps * self.scenario.step_s % 86400 == 0:
            self._busiest_day, self._at_midnight = self.most_switches_a_day, self.switch_counts

    def follow(
        self, target_w: Floats, on_progress: Callable[[float], None] = lambda done: None
    ) -> Trace:
        """A step for each target. NaN is a lost signal."""
        steps, fleets = len(target_w), self.fleets
        baseline_w, response_w, pumps_w, opted_out = np.zeros((4, steps))
        charge = np.zeros((steps, 2))
        for step, now in enumerate(self._times_s(steps, on_progress)):
            totals, arrivals = self._control(now, float(target_w[step]))
            self._act(now, arrivals)
            baseline_w[step] = sum(fleet.baseline_w for fleet in totals.fleets)
            response_w[step] = sum(fleet.power_w for fleet in fleets)
            opted_out[step] = sum(fleet.opted_out for fleet in fleets)
            if self.pools and totals.pumps:
                pumps_w[step] = self.pools.power_w - totals.pumps.baseline_w
                charge[step, 0] = totals.pumps.charge
            if totals.heaters:
                charge[step, 1] = totals.heaters.charge
        loads = sum(fleet.loads for fleet in fleets)
        return Trace(baseline_w, response_w - baseline_w, pumps_w, charge, opted_out / loads)

    def idle(self, steps: int, on_progress: Callable[[float], None] = lambda done: None) -> None:
        """The same homes and weather with no control."""
        for now in self._times_s(steps, on_progress):
            self._act(now, [])
