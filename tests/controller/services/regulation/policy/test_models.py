import numpy as np
import pytest

from gridflock_controller.services.regulation.policy import population
from gridflock_controller.services.regulation.policy.deadlines import DeadlineScheduler
from gridflock_controller.services.regulation.policy.mean_field import linearise
from gridflock_controller.services.regulation.policy.regulator import (
    PUMP_CUTOFF_PERIOD_S,
    LowPass,
    Regulator,
    Timing,
    reshape_w,
)
from gridflock_controller.services.regulation.policy.score import hourly_scores
from gridflock_controller.services.regulation.policy.totals import FleetTotal, Totals
from gridflock_protocol.regulation.chain import daily_chain
from gridflock_tools.simulators.regulation.heaters import mixed_heaters
from gridflock_tools.simulators.regulation.simulation import Scenario, Simulation

FLEET = FleetTotal(1000, 2e6, 1e6, 1e6, charge=0, storage_wh=5e5)


def test_the_linearised_model_is_the_papers_matrix_formula():
    chain = daily_chain(4)
    off, on = (np.array(spell.switch_probabilities()) for spell in (chain.off, chain.on))
    size = len(off) + len(on)

    def matrix(tilt):
        result = np.zeros((size, size))
        for first, other, chances, sign in ((0, len(off), off, 1), (len(off), 0, on, -1)):
            weights = chances * np.exp(sign * tilt)
            for age, chance in enumerate(weights / (weights + 1 - chances)):
                result[first + age, other] += chance
                result[first + age, (first + age + 1) % size] += 1 - chance
        return result

    a, running = matrix(0).T, np.arange(size) >= len(off)
    stationary = np.linalg.solve(np.eye(size) - a + 1, np.ones(size))
    b = stationary @ (matrix(1e-5) - matrix(-1e-5)) / 2e-5
    angles = np.array([0.003, 0.022, 1.0])
    expected = [z * running @ np.linalg.solve(z * np.eye(size) - a, b) for z in np.exp(1j * angles)]
    assert stationary @ running == pytest.approx(4 / 24)
    assert linearise(chain, angles).response == pytest.approx(expected, rel=1e-4)


def test_the_band_filter_is_the_papers_equation_29():
    band = LowPass(PUMP_CUTOFF_PERIOD_S)
    impulse = [band.step(value, 300) for value in (1, 0, 0)]
    assert impulse == pytest.approx(0.0155 * np.array([1, 1.9691, 1.9691 * 0.9691]), rel=3e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_reshaping_eases_off_only_towards_the_nearer_bound(sign):
    assert reshape_w(sign * 100, sign * 0.6, 1000) == sign * 100
    assert reshape_w(sign * 100, sign * 0.75, 1000) == pytest.approx(sign * 40)
    assert reshape_w(sign * 100, sign * 0.95, 1000) == 0
    assert reshape_w(sign * 100, -sign * 0.95, 1000) == sign * 100


def test_the_score_of_a_late_and_of_a_weak_response():
    target = np.sin(np.arange(720) * 2 * np.pi / 90)
    late = hourly_scores(target, np.roll(target, 7))[0]
    assert (late.accuracy, late.delay) == pytest.approx((1, 1 - 60 / 300))
    assert late.precision == pytest.approx(1 - 2 * np.sin(7 * np.pi / 90), abs=0.01)
    assert hourly_scores(target, 0.7 * target)[1].composite == pytest.approx(2.7 / 3)
    assert hourly_scores(target, 0 * target)[0].composite == 0


def test_the_nearest_deadlines_are_called_first_and_not_twice():
    clusters_w = np.zeros((2, 30))
    clusters_w[:, [2, 5]] = 100e3
    scheduler, calls = DeadlineScheduler(period_s=2, guess_s=4), []
    for now in (0, 2):
        scheduler.hear(now, now, FLEET, clusters_w, min_homes=1)
        calls.append(scheduler.call(now, 2, -150e3))
    assert -5.5 < calls[0] < -5.3 and calls[1] == 0


def test_stale_totals_leave_the_fleet_alone():
    regulator = Regulator(Timing())
    assert regulator.step(100, 1e5, Totals(95, FLEET)).tilt > 0
    assert regulator.step(130, 1e5, Totals(95, FLEET)) is None


def test_pumps_take_the_slow_part_and_heaters_the_fast():
    heaters = mixed_heaters(300, np.random.default_rng(0))
    seconds = np.arange(0, 8 * 3600, 2)
    fast_w = 3e4 * np.sin(2 * np.pi * seconds / 600)
    trace = Simulation(Scenario(pumps=3000, heaters=heaters)).follow(5e4 + fast_w)
    pumps_w, heaters_w = trace.pumps_w[-3600:], (trace.response_w - trace.pumps_w)[-3600:]
    assert pumps_w.mean() == pytest.approx(5e4, rel=0.2) and pumps_w.std() < 1e4
    assert np.corrcoef(heaters_w, fast_w[-3600:])[0, 1] > 0.9


def test_the_stationary_bound_is_the_loss_saved_at_the_edge_of_the_band():
    heaters = mixed_heaters(2000, np.random.default_rng(0))
    expected_w = heaters.loss_w_per_c @ heaters.width_c * (0.5 - 0.25 / 2)
    found_w = population.stationary_capacity_w(heaters.clustered(), 4)
    assert found_w == pytest.approx(expected_w, rel=0.02)


@pytest.mark.parametrize(("share", "holds"), [(0.9, True), (1.7, False)])
def test_separately_simulated_heaters_hold_the_clustered_models_step(share, holds):
    heaters = mixed_heaters(2000, np.random.default_rng(0))
    step_w = share * population.step_capacity_w(heaters.clustered(), 4)
    held = []
    for target_w in (step_w, -step_w):
        trace = Simulation(Scenario(heaters=heaters, reshapes=False)).follow(np.full(570, target_w))
        held.append(np.mean(np.abs(trace.response_w - target_w) < 0.05 * step_w) >= 0.95)
    assert all(held) == holds
