"""The closed loop: the controller's regulator, an imperfect network, and simulated fleets."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from gridflock_controller.services.regulation.policy.population import Heaters
from gridflock_controller.services.regulation.policy.regulator import Regulator, Timing
from gridflock_controller.services.regulation.policy.totals import Totals
from gridflock_gateway.loads.chain import PumpTerms
from gridflock_gateway.loads.switching import Wear
from gridflock_protocol.regulation import chain
from gridflock_protocol.regulation.messages import RegulationSignal
from gridflock_runtime.arrays import Floats
from gridflock_tools.simulators.regulation import heaters as rooms
from gridflock_tools.simulators.regulation.heaters import HeaterFleet
from gridflock_tools.simulators.regulation.pools import PoolFleet

#: The radio, the relay and the meter take this long even on a perfect network.
LATENCY_S = 2.0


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
        step_s = scenario.step_s
        down = round((LATENCY_S + scenario.delay_s) / step_s)
        up = round(scenario.delay_s / step_s)
        self._down: deque[RegulationSignal | None] = deque([None] * down)
        self._up: deque[Totals | None] = deque([None] * up)
        timing = Timing(
            step_s=step_s,
            response_delay_s=(down + 1) * step_s,
            totals_last_s=Timing.totals_last_s + up * step_s,
            pump_delay_steps=round((down + up) * step_s / chain.STEP_S),
        )
        self._regulator = Regulator(timing, scenario.reshapes)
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

    def _control(self, now: float, target_w: float) -> tuple[Totals, RegulationSignal | None]:
        heaters, clusters_w = self.heaters.survey() if self.heaters else (None, None)
        totals = Totals(now, self.pools.total() if self.pools else None, heaters, clusters_w)
        self._up.append(None if self._losses.random() < self.scenario.loss else totals)
        self._known = self._up.popleft() or self._known
        lost = math.isnan(target_w)
        self._down.append(None if lost else self._regulator.step(now, target_w, self._known))
        return totals, self._down.popleft()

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

    def _act(self, now: float, signal: RegulationSignal | None) -> None:
        loss = self.scenario.loss
        if self.pools and now % chain.STEP_S == 0:
            tilt: float | Floats = signal.tilt if signal else 0.0
            if signal and loss:
                tilt = np.where(self._losses.random(self.pools.loads) < loss, 0.0, tilt)
            self.pools.step(tilt, self._draws.random(self.pools.loads))
        if self.heaters:
            answering = None
            if signal and signal.call:
                reached = self.heaters.reached_by(signal.call)
                if loss:
                    reached = reached[self._losses.random(len(reached)) >= loss]
                draws = self._draws.random(len(reached))
                answering = self.heaters.answering(signal.call, reached, draws)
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
            totals, signal = self._control(now, float(target_w[step]))
            self._act(now, signal)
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
            self._act(now, None)
