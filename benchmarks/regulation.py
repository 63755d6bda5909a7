"""CPU time and memory of the vectorised fleets beside the per-home code, and of the controller."""

import time
from collections.abc import Callable
from functools import partial
from random import Random
from typing import Any

import numpy as np

from benchmarks._command import cost_of
from gridflock_controller.services.regulation.policy.regulator import Regulator, Timing
from gridflock_controller.services.regulation.policy.signals import fast_signal, slow_signal
from gridflock_controller.services.regulation.policy.totals import Totals
from gridflock_gateway.loads.chain import Pump, PumpTerms
from gridflock_gateway.loads.switching import Wear
from gridflock_gateway.loads.thermal import ThermalModel
from gridflock_gateway.loads.thermostat import Band, Thermostat
from gridflock_gateway.services.regulation.calls import Calls
from gridflock_tools.simulators.regulation.heaters import STEP_S, USUAL_OUTDOOR_C, mixed_heaters
from gridflock_tools.simulators.regulation.simulation import Scenario, Simulation

LOADS = 50_000
LOOPED_LOADS = 300
STEPS = 300


def _least_s(work: Callable[[], object]) -> float:
    taken = []
    for _ in range(3):
        before = time.process_time()
        work()
        taken.append(time.process_time() - before)
    return min(taken)


def _twin_rate(fleet: str) -> float:
    """The whole closed loop, the controller included."""
    random = np.random.default_rng(0)
    if fleet == "pools":
        scenario, signal = Scenario(pumps=LOADS), slow_signal(STEPS * 300, random)
    else:
        scenario = Scenario(heaters=mixed_heaters(LOADS, random))
        signal = fast_signal(STEPS * STEP_S, random)
    simulation = Simulation(scenario)
    target_w = 0.2 * simulation.follow(np.zeros(1)).baseline_w[0] * signal.values
    return LOADS * STEPS / _least_s(lambda: simulation.follow(target_w))


def _loop_pools() -> None:
    terms, random = PumpTerms(), Random(0)
    pumps = [Pump(terms, number % 288) for number in range(LOOPED_LOADS)]
    for _ in range(STEPS):
        for pump in pumps:
            pump.record(pump.decide(0.1, random.random()).on)


def _loop_heaters() -> None:
    model, band, random = ThermalModel(40_000, USUAL_OUTDOOR_C, 50), Band(20, 21.5), Random(0)
    homes = [Thermostat(Wear(), 0, number % 3 == 0, -1e6) for number in range(LOOPED_LOADS)]
    calls = [Calls() for _ in homes]
    degrees = [random.uniform(20, 21.5) for _ in homes]
    for step in range(STEPS):
        now, call = step * STEP_S, 0.5 if step % 2 else -0.5
        for number, home in enumerate(homes):
            home.cluster(now, degrees[number], model, band)
            home.decide(now, degrees[number], model, band)
            cluster = home.cluster(now, degrees[number], model, band)
            if calls[number].answers(now, home.on, cluster, call, random.random()):
                home.switch(now)
            degrees[number] = model.after(degrees[number], home.on, STEP_S)


def _controller_us(loads: int) -> float:
    heaters = mixed_heaters(loads // 2, np.random.default_rng(0))
    simulation = Simulation(Scenario(pumps=loads // 2, heaters=heaters))
    assert simulation.pools and simulation.heaters
    pumps, survey = simulation.pools.total(), simulation.heaters.survey()

    def run() -> None:
        regulator = Regulator(Timing())
        for step in range(3000):
            now = step * STEP_S
            if step % 50 == 0:
                regulator.forgive()  # These totals never answer.
            regulator.step(now, 100.0 * loads * (step % 7 - 3) / 3, Totals(now, pumps, *survey))

    return 1e6 * _least_s(run) / 3000


def _million_loads_mb(*flags: str) -> float:
    return cost_of("simulate", "regulation", "--loads", "1000000", *flags, writes=False)[1]


def measure() -> dict[str, Any]:
    figures = {}
    for fleet, loop, hours in (("pools", _loop_pools, "2"), ("heaters", _loop_heaters, "0.02")):
        rate, looped = _twin_rate(fleet), LOOPED_LOADS * STEPS / _least_s(loop)
        figures[f"{fleet}_million_load_steps_per_s"] = round(rate / 1e6, 1)
        figures[f"{fleet}_ratio_to_loop"] = round(rate / looped, 1)
        memory_mb = partial(_million_loads_mb, "--fleet", fleet, "--hours", hours)
        figures[f"{fleet}_million_loads_mb"] = round(memory_mb())
        if fleet == "pools":
            figures["pools_window_million_loads_mb"] = round(memory_mb("--qos-measure", "window"))
    small_us, large_us = _controller_us(1000), _controller_us(1_000_000)
    figures["controller_step_us"] = round(large_us, 1)
    figures["controller_million_over_thousand"] = round(large_us / small_us, 2)
    return figures
