"""Against the full simulator."""

import numpy as np
import pytest

from gridflock_controller.services.regulation.policy.score import hourly_scores
from gridflock_controller.services.regulation.policy.signals import fast_signal
from gridflock_controller.services.regulation.policy.totals import Totals
from gridflock_controller.services.regulation.preview import preview_regulation
from gridflock_tools.simulators.regulation import simulation
from gridflock_tools.simulators.regulation.heaters import mixed_heaters


@pytest.mark.parametrize(("share", "qualifies"), [(0.3, True), (2.0, False)])
def test_an_offers_preview_is_near_the_score_of_simulated_heaters(share, qualifies):
    random = np.random.default_rng(1)
    heaters = simulation.Simulation(simulation.Scenario(heaters=mixed_heaters(300, random)))
    fleet, _ = heaters.heaters.survey()
    capacity_w = share * fleet.baseline_w
    preview = preview_regulation(Totals(0, heaters=fleet), capacity_w / 1000, 0, 7200)
    found = {name: figure.value for name, figure in preview.figures.items()}
    target_w = -capacity_w * fast_signal(7200, random).values
    response_w = heaters.follow(target_w).response_w
    scores = [s.composite for s in hourly_scores(target_w[::5], response_w[::5]).values()]
    assert found["score"] == pytest.approx(np.mean(scores), abs=0.1)
    assert (found["risk"] == 0) == (min(scores) >= 0.75) == qualifies
