"""Against the full simulator."""

import math

import numpy as np
import pytest

from gridflock_controller.services.regulation.policy.score import hourly_scores
from gridflock_controller.services.regulation.policy.signals import fast_signal, slow_signal
from gridflock_controller.services.regulation.policy.totals import Totals
from gridflock_controller.services.regulation.preview import preview_regulation
from gridflock_gateway.loads.chain import PumpTerms
from gridflock_tools.simulators.regulation.heaters import mixed_heaters
from gridflock_tools.simulators.regulation.simulation import Scenario, Simulation


def figures(*arguments):
    return {name: figure.value for name, figure in preview_regulation(*arguments).figures.items()}


@pytest.mark.parametrize(("loads", "share", "delay_s"), [(60, 0.2, 10), (300, 0.8, 0)])
def test_an_offers_preview_is_near_what_simulated_heaters_do(loads, share, delay_s):
    random = np.random.default_rng(1)
    scenario = Scenario(heaters=mixed_heaters(loads, random), delay_s=delay_s)
    heaters, idle = Simulation(scenario), Simulation(scenario)
    fleet, _ = heaters.heaters.survey()
    capacity_w = share * fleet.baseline_w
    found = figures(Totals(0, heaters=fleet), capacity_w / 1000, 0, 7200, 4 + 2 * delay_s)
    target_w = -capacity_w * fast_signal(7200, random).values
    trace = heaters.follow(target_w)
    idle.idle(len(target_w))
    scores = [s.composite for s in hourly_scores(target_w[::5], trace.response_w[::5]).values()]
    switching = heaters.switch_counts.sum() / idle.switch_counts.sum()
    assert found["score"] == pytest.approx(np.mean(scores), abs=0.1)
    assert found["heater_switching"] == pytest.approx(switching, rel=0.25)
    assert found["heater_opt_out"] == pytest.approx(trace.opted_out.mean(), abs=0.05)
    assert found["room_shift"] == pytest.approx(np.abs(trace.charge[:, 1]).max(), abs=0.1)


def test_an_offer_of_twice_the_baseline_is_shown_to_be_at_risk():
    fleet, _ = Simulation(
        Scenario(heaters=mixed_heaters(300, np.random.default_rng(1)))
    ).heaters.survey()
    small, large = (
        figures(Totals(0, heaters=fleet), share * fleet.baseline_w / 1000, 0, 7200, 4)["risk"]
        for share in (0.3, 2)
    )
    assert small == 0 and large > 0.25


@pytest.mark.parametrize(("hours", "bound_h"), [(12, 6), (8, 4)])
def test_an_offers_preview_is_near_the_service_of_simulated_pumps(hours, bound_h):
    pumps = Simulation(Scenario(pumps=1000, terms=PumpTerms(hours, 12 * bound_h)))
    fleet = pumps.pools.total()
    found = figures(Totals(0, pumps=fleet), 0.2 * fleet.baseline_w / 1000, 0, math.inf, 4)
    target_w = -0.2 * fleet.baseline_w * slow_signal(10 * 86400, np.random.default_rng(3)).values
    ahead_h, opted_out = [], []
    for part in np.split(target_w, 60):
        opted_out.append(pumps.follow(part).opted_out.mean())
        ahead_h.append(pumps.pools.run_steps / 12)
    assert found["pump_bound"] == pytest.approx(bound_h)
    assert found["pump_spread"] == pytest.approx(np.std(ahead_h[20:]), rel=0.2)
    assert np.mean(opted_out) <= found["pump_opt_out"] < 0.02
    assert found["pump_switching"] == pytest.approx(pumps.switch_counts.mean() / 20, rel=0.1)
