"""Previews against the full simulators and closed forms, which are worked out in other ways."""

import math

import numpy as np
import pytest

from gridflock_controller.services.cap.policy.decisions import CapPolicy
from gridflock_controller.services.cap.preview import preview_cap
from gridflock_controller.services.limit.preview import Homes, preview_limit
from gridflock_controller.services.regulation.policy.score import hourly_scores
from gridflock_controller.services.regulation.policy.signals import fast_signal
from gridflock_controller.services.regulation.policy.totals import Totals
from gridflock_controller.services.regulation.preview import preview_regulation
from gridflock_controller.zones.demand import Demand, Prior
from gridflock_tools.simulators.peak.scenario import Scenario
from gridflock_tools.simulators.peak.simulation import simulate
from gridflock_tools.simulators.regulation import simulation
from gridflock_tools.simulators.regulation.heaters import mixed_heaters
from tests.support.caps import at, morning_cap, neighbourhood


def values(preview):
    return {name: figure.value for name, figure in preview.figures.items()}


def test_a_caps_preview_foretells_the_risk_and_the_waiting_of_simulated_days():
    place = neighbourhood(homes=10_000)
    cap = morning_cap(place)
    found = values(preview_cap(*CapPolicy(place.zone).grounds(cap, at(0))))
    scenario = Scenario(place, [cap])
    days = simulate(scenario, runs=300, seed=1)
    over = (days.controlled_kw[:, scenario.window] > cap.cap_kw).mean(axis=0)
    waits = days.waits[1:]
    assert found["risk"] == pytest.approx(np.quantile(over, 0.7), abs=0.03)
    assert found["starts_held"] == pytest.approx(waits.sum() / 300, rel=0.1)
    mean_min = waits @ np.arange(1, len(waits) + 1) / waits.sum()
    assert found["mean_wait"] == pytest.approx(mean_min, rel=0.1)


@pytest.mark.parametrize(
    ("limit_kw", "delay_h", "expected"),
    [
        # Starts of the 20 minutes before still heat. Later ones wait an hour on average.
        (
            2.2,
            3,
            {"risk": 1 - math.exp(-0.05 / 3), "homes_waiting": 1 - math.exp(-0.1), "mean_wait": 60},
        ),
        # Those of the first 90 minutes can wait no longer, and heat under the limit too.
        (2.2, 0.5, {"risk": 1 - math.exp(-0.05 * 11 / 6), "mean_wait": 30 * 0.75 + 15 * 0.25}),
        (2.4, 3, {"risk": 0, "homes_waiting": 0, "mean_wait": 0}),
        (0.2, 3, {"risk": 1}),
    ],
)
def test_a_limits_preview_has_the_closed_form_of_one_kind_of_cycle(limit_kw, delay_h, expected):
    prior = Prior.from_cycles([("washer", [2.0] * 20 + [0.1] * 40)], [1.0], 0.05 * 24 * 100)
    homes = Homes(100, Demand.of_prior(prior), prior, 3600 * delay_h, fixed_kw=0.3)
    found = values(preview_limit(homes, limit_kw, at(10), at(12)))
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize(("share", "qualifies"), [(0.3, True), (2.0, False)])
def test_an_offers_preview_is_near_the_score_of_simulated_heaters(share, qualifies):
    random = np.random.default_rng(1)
    heaters = simulation.Simulation(simulation.Scenario(heaters=mixed_heaters(300, random)))
    fleet, _ = heaters.heaters.survey()
    capacity_w = share * fleet.baseline_w
    found = values(preview_regulation(Totals(0, heaters=fleet), capacity_w / 1000, 0, 7200))
    target_w = -capacity_w * fast_signal(7200, random).values
    response_w = heaters.follow(target_w).response_w
    scores = [s.composite for s in hourly_scores(target_w[::5], response_w[::5]).values()]
    assert found["score"] == pytest.approx(np.mean(scores), abs=0.1)
    assert (found["risk"] == 0) == (min(scores) >= 0.75) == qualifies
