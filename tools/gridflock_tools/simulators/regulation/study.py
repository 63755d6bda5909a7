"""One run of `simulate regulation`, beside the same homes with no control."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridflock_controller.services.regulation.policy import mean_field, population, score
from gridflock_controller.services.regulation.policy.score import SAMPLE_S, Score
from gridflock_gateway.loads.chain import Measure
from gridflock_gateway.loads.switching import Wear
from gridflock_protocol.regulation.chain import HORIZON_STEPS
from gridflock_recordings.regulation_signal import Signal
from gridflock_runtime.arrays import Floats
from gridflock_tools.simulators.regulation.heaters import STRAY_HEAT_LASTS_S
from gridflock_tools.simulators.regulation.pools import PUMP_W
from gridflock_tools.simulators.regulation.simulation import Scenario, Simulation, Trace

_SAMPLED_PUMPS = 4000
_SAMPLE_EVERY_STEPS = 48


@dataclass(frozen=True)
class Ending:
    """What is kept of the loads and the controller after a run."""

    switch_counts: NDArray[np.int32]
    most_switches_a_day: int
    bound_violations: int
    #: Of each heater: -1 at the bottom of its band and +1 at the top.
    band_places: Floats | None
    measured_delay_s: float | None
    backed_off_s: float
    no_totals_s: float


def _ending(simulation: Simulation) -> Ending:
    places = None
    if fleet := simulation.heaters:
        places = 2 * (fleet.temperature_c - fleet.heaters.setpoint_c) / fleet.heaters.width_c
    violations = sum(int(each.violated.sum()) for each in simulation.fleets)
    return Ending(
        simulation.switch_counts,
        simulation.most_switches_a_day,
        violations,
        places,
        simulation.regulator.delay.measured_s,
        simulation.backed_off_s,
        simulation.no_totals_s,
    )


@dataclass(frozen=True)
class Study:
    scenario: Scenario
    baseline_w: float
    capacity_w: float
    #: 0 where the signal has a gap.
    target_w: Floats
    trace: Trace
    scores: dict[int, Score]
    controlled: Ending
    uncontrolled: Ending

    @property
    def times_s(self) -> Floats:
        return np.arange(len(self.target_w), dtype=np.float64) * self.scenario.step_s

    def notes(self) -> list[str]:
        """Why the controller left the loads alone, if it did for long."""
        summary, crowd, notes = self.summary(), self.scenario.min_homes, []
        if share := summary["backed_off_share"]:
            notes.append(f"Tracking failed, so it backed off for {share:.0%} of the run.")
        if (share := summary["no_totals_share"]) > 0.05:
            cause = "they were lost, or older than the controller's patience"
            if max(self.scenario.pumps, summary["loads"] - self.scenario.pumps) < crowd:
                cause = f"a crowd of under {crowd} homes is too small to go up"
            notes.append(f"With no totals, it backed off for {share:.0%} of the run: {cause}.")
        return notes

    def summary(self) -> dict[str, Any]:
        hours = len(self.target_w) * self.scenario.step_s / 3600
        switches = self.controlled.switch_counts
        usual = int(self.uncontrolled.switch_counts.sum())
        asked = float(np.linalg.norm(self.target_w))
        error = float(np.linalg.norm(self.trace.response_w - self.target_w))
        mean = score.mean_score(list(self.scores.values()))
        return {
            "loads": len(switches),
            "hours": hours,
            "baseline_kw": self.baseline_w / 1000,
            "capacity_kw": self.capacity_w / 1000,
            "rms_error_share": error / asked if asked else None,
            "score": mean and {"composite": mean.composite, **asdict(mean)},
            "lowest_hourly_score": min((s.composite for s in self.scores.values()), default=None),
            "switching_ratio": int(switches.sum()) / max(usual, 1),
            "switches_per_day": float(switches.mean()) * 24 / hours,
            "uncontrolled_switches_per_day": usual / len(switches) * 24 / hours,
            "most_switches_in_a_day": self.controlled.most_switches_a_day,
            "bound_violations": self.controlled.bound_violations,
            "opt_out_share": float(self.trace.opted_out.mean()),
            "peak_opt_out_share": float(self.trace.opted_out.max()),
            "measured_delay_s": self.controlled.measured_delay_s,
            "backed_off_share": self.controlled.backed_off_s / 3600 / hours,
            "no_totals_share": self.controlled.no_totals_s / 3600 / hours,
        }


def _mean_baseline_w(scenario: Scenario, duration_s: float) -> float:
    baseline_w = scenario.pumps * PUMP_W * scenario.terms.chain.duty
    if scenario.heaters:
        clusters = scenario.heaters.clustered()
        times_s = np.arange(0, duration_s, STRAY_HEAT_LASTS_S).tolist()
        heating_w = [population.baseline_w(clusters, scenario.outdoor_c(t)) for t in times_s]
        baseline_w += float(np.mean(heating_w))
    return baseline_w


def _step_means(signal: Signal, steps: int, step_s: float) -> Floats:
    """NaN for a step in which the signal never has a value."""
    parts = max(round(step_s / SAMPLE_S), 1)
    times_s = np.arange(steps * parts, dtype=np.float64) * (step_s / parts)
    values = signal.at(times_s).reshape(steps, parts)
    known = np.count_nonzero(~np.isnan(values), axis=1)
    return np.asarray(np.nansum(values, axis=1) / np.where(known, known, np.nan))


def run_study(
    scenario: Scenario,
    signal: Signal,
    duration_s: float,
    capacity: float,
    on_progress: Callable[[float], None],
) -> Study:
    step_s = scenario.step_s
    steps = max(math.ceil(duration_s / step_s - 1e-6), 1)
    baseline_w = _mean_baseline_w(scenario, duration_s)
    capacity_w = capacity * baseline_w
    target_w = -capacity_w * _step_means(signal, steps, step_s)

    simulation = Simulation(scenario)
    trace = simulation.follow(target_w, lambda done: on_progress(0.75 * done))
    controlled = _ending(simulation)
    del simulation
    simulation = Simulation(scenario)
    simulation.idle(steps, lambda done: on_progress(0.75 + 0.25 * done))

    # The grid operator scores against its own signal, however slowly the fleet decides.
    samples_s = np.arange(0, duration_s, SAMPLE_S)
    asked_w = np.nan_to_num(-capacity_w * signal.at(samples_s))
    given_w = trace.response_w[np.minimum(samples_s // step_s, steps - 1).astype(np.intp)]
    scores = score.hourly_scores(asked_w, given_w)
    target_w = np.nan_to_num(target_w)
    return Study(
        scenario, baseline_w, capacity_w, target_w, trace, scores, controlled, _ending(simulation)
    )


@dataclass(frozen=True)
class Service:
    """The pumps' service measures in the long run, if their part of the signal were to repeat."""

    #: By policy: samples of run time, and of switches.
    samples: dict[str, tuple[Floats, Floats]]
    #: The mean share opted out, by policy.
    opted_out: dict[str, float]
    predictions: tuple[mean_field.Prediction, mean_field.Prediction]


def study_service(scenario: Scenario, pumps_target_w: Floats) -> Service:
    """`pumps_target_w` has a value for each five minutes."""
    terms, pumps = scenario.terms, min(scenario.pumps, _SAMPLED_PUMPS)
    reference = pumps_target_w / (scenario.pumps * PUMP_W)
    unbounded = replace(
        terms, bound_steps=math.inf, cycling_tolerance=math.inf, wear=Wear(daily_switch_budget=2000)
    )
    policies = {"no opt-out": unbounded, "opt-out": replace(terms, lean=0.0)}
    if terms.lean:
        policies["opt-out and leaning"] = terms
    settling = 3 * HORIZON_STEPS // 2
    sampled = len(reference) * math.ceil(HORIZON_STEPS / len(reference))
    target_w = np.resize(reference, settling + sampled) * pumps * PUMP_W
    samples, opted_out = {}, {}
    for name, policy in policies.items():
        simulation = Simulation(Scenario(scenario.seed, pumps, policy, reshapes=scenario.reshapes))
        assert simulation.pools
        simulation.follow(target_w[:settling])
        run_steps, switches, shares = [], [], []
        for start in range(settling, len(target_w), _SAMPLE_EVERY_STEPS):
            trace = simulation.follow(target_w[start : start + _SAMPLE_EVERY_STEPS])
            run_steps.append(simulation.pools.run_steps.copy())
            switches.append(simulation.pools.switches.copy())
            shares.append(trace.opted_out.mean())
        samples[name] = np.concatenate(run_steps), np.concatenate(switches)
        opted_out[name] = float(np.mean(shares))
    gains, window = mean_field.design_gains(terms.chain), terms.measure is Measure.WINDOW
    running, cycling = (
        mean_field.predict_service(terms.chain, gains, reference, window=window, cycling=cycling)
        for cycling in (False, True)
    )
    return Service(samples, opted_out, (running, cycling))
