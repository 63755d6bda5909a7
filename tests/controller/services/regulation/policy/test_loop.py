"""The closed loop, in worlds that it was not told about."""

from dataclasses import replace

import numpy as np
import pytest

from gridflock_controller.services.regulation.policy.lead import Lead
from gridflock_controller.services.regulation.policy.score import score
from gridflock_controller.services.regulation.policy.signals import fast_signal
from gridflock_protocol.crowds import in_crowds
from gridflock_protocol.regulation.messages import LEVELS, cluster_key
from gridflock_tools.simulators.regulation.collector import clusters_in_crowds
from gridflock_tools.simulators.regulation.heaters import mixed_heaters
from gridflock_tools.simulators.regulation.simulation import Scenario, Simulation

SIGNAL = fast_signal(7200, np.random.default_rng(0)).values
MINUTE = 30


def heaters(loads=500, **world):
    return Simulation(Scenario(heaters=mixed_heaters(loads, np.random.default_rng(0)), **world))


def follow(simulation, signal, capacity=0.2):
    """The composite score, and the switching over that of the same rooms left alone."""
    before = simulation.switch_counts.sum()
    target_w = -capacity * simulation.heaters.baseline_w * signal
    response_w = simulation.follow(target_w).response_w
    idle = Simulation(simulation.scenario)
    idle.idle(len(signal))
    switching = (simulation.switch_counts.sum() - before) / idle.switch_counts.sum()
    return score(target_w[::5], response_w[::5]).composite, switching


def tamper(simulation, change):
    """The controller hears `change(totals)` in place of each total."""
    step = simulation.regulator.step
    simulation.regulator.step = lambda now, w, totals: step(now, w, totals and change(totals))


def with_power(power_w):
    return lambda t: replace(t, heaters=replace(t.heaters, power_w=power_w(t.heaters)))


def test_a_delay_that_changes_is_measured_again():
    simulation = heaters(jitter_s=2, loss=0.05)
    for part, delay_s in enumerate((0, 10, 3)):
        simulation.scenario = replace(simulation.scenario, delay_s=delay_s)
        composite, switching = follow(simulation, SIGNAL[20 * MINUTE * part :][: 20 * MINUTE])
        assert composite >= 0.85 and switching <= 2.5
        # Both ways, 4 s on a perfect network, and the jitter of the way down.
        assert simulation.regulator.delay.measured_s == pytest.approx(2 * delay_s + 5, abs=2)


def test_a_collector_whose_clock_is_ahead_costs_nothing():
    simulation = heaters(delay_s=4)
    tamper(simulation, lambda totals: replace(totals, at=totals.at + 45))
    assert follow(simulation, SIGNAL[: 15 * MINUTE])[0] >= 0.9
    assert simulation.regulator.delay.measured_s == pytest.approx(12, abs=1)


@pytest.mark.parametrize(
    "power_w",
    [lambda fleet: fleet.baseline_w, lambda fleet: 2 * fleet.baseline_w - fleet.power_w],
    ids=["frozen", "reversed"],
)
def test_totals_that_lie_are_backed_off_from_and_wear_no_relay(power_w):
    simulation = heaters(200)
    tamper(simulation, with_power(power_w))
    _, switching = follow(simulation, SIGNAL[: 60 * MINUTE])
    assert simulation.regulator.backoffs["heaters"].failures >= 2
    assert simulation.backed_off_s > 1500 and switching <= 2.5


def test_a_delay_of_minutes_that_the_totals_do_not_admit_wears_no_relay():
    simulation = heaters(200, delay_s=100)
    tamper(simulation, lambda totals: replace(totals, at=totals.at + 100))
    _, switching = follow(simulation, SIGNAL[: 60 * MINUTE])
    assert simulation.backed_off_s > 1200 and switching <= 2.5


def test_noise_in_the_signal_is_not_passed_on_to_relays():
    noise = np.random.default_rng(0).normal(0, 0.05, 30 * MINUTE)
    composite, switching = follow(heaters(2000, delay_s=10), SIGNAL[: 30 * MINUTE] + noise)
    assert composite >= 0.85 and switching <= 2.5


def test_a_quiet_signal_is_no_reason_to_back_off():
    simulation = heaters(2000, delay_s=10, jitter_s=2)
    simulation.follow(np.zeros(25 * MINUTE))
    assert simulation.backed_off_s == 0


def test_forty_homes_are_steered_by_their_merged_clusters():
    composite, switching = follow(heaters(40), SIGNAL[: 60 * MINUTE], capacity=0.3)
    assert composite >= 0.85 and switching <= 2.5


def test_heaters_are_not_called_on_because_their_power_is_withheld():
    simulation = heaters(40, weather=(np.zeros(1), np.full(1, 19.0)))
    simulation.follow(np.zeros(30 * MINUTE))
    idle = Simulation(simulation.scenario)
    idle.idle(30 * MINUTE)
    assert idle.heaters.on.sum() < 5
    assert simulation.switch_counts.sum() <= idle.switch_counts.sum() + 2


@pytest.mark.parametrize("loads", [3, 12, 40, 400])
def test_the_simulated_collector_merges_clusters_as_the_real_one_does(loads):
    random = np.random.default_rng(loads)
    rows, clusters = random.integers(2, size=loads), random.integers(30, size=loads)
    watts = random.integers(1500, 3000, size=loads)
    clusters_w, homes = np.zeros((2, 30)), np.zeros((2, 30), dtype=np.intp)
    np.add.at(clusters_w, (rows, clusters), watts)
    np.add.at(homes, (rows, clusters), 1)
    each = zip(rows.tolist(), clusters.tolist(), watts.tolist(), strict=True)
    expected = in_crowds(LEVELS, [{cluster_key(on, n): w} for on, n, w in each], 5)
    merged_w = clusters_in_crowds(clusters_w, homes, 5)
    assert {cluster_key(*at): w for at, w in np.ndenumerate(merged_w) if w} == expected


def test_a_ramp_is_led_and_a_square_wave_is_not():
    lead = Lead()
    ahead = [lead.ahead_w(watts, steps=4) for watts in [-1000, *range(-1000, 0, 10)]]
    assert ahead[-1] == pytest.approx(-10 + 4 * 10)
    lead, square = Lead(), [100.0 * (step // 20 % 2) + 50 for step in range(200)]
    assert [lead.ahead_w(watts, steps=4) for watts in square] == square
