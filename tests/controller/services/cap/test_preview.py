"""Against the full simulator."""

import numpy as np
import pytest

from gridflock_controller.services.cap.policy.decisions import CapPolicy
from gridflock_controller.services.cap.preview import preview_cap
from gridflock_tools.simulators.peak.scenario import Scenario
from gridflock_tools.simulators.peak.simulation import simulate
from tests.support.caps import at, morning_cap, neighbourhood


def test_a_caps_preview_foretells_the_risk_and_the_waiting_of_simulated_days():
    place = neighbourhood(homes=10_000)
    cap = morning_cap(place)
    preview = preview_cap(*CapPolicy(place.zone).grounds(cap, at(0)))
    found = {name: figure.value for name, figure in preview.figures.items()}
    scenario = Scenario(place, [cap], measured=False)
    days = simulate(scenario, runs=300, seed=1)
    over = (days.controlled_kw[:, scenario.window] > cap.cap_kw).mean(axis=0)
    waits = days.waits[1:]
    assert found["risk"] == pytest.approx(np.quantile(over, 0.7), abs=0.03)
    assert found["starts_held"] == pytest.approx(waits.sum() / 300, rel=0.1)
    mean_min = waits @ np.arange(1, len(waits) + 1) / waits.sum()
    assert found["mean_wait"] == pytest.approx(mean_min, rel=0.1)
