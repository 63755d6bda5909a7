import numpy as np
import pytest
from scipy import signal

from gridflock_controller.services.frequency.policy.grid import (
    SIMPLIFIED,
    Machine,
    sample,
    spectral_radius,
)
from gridflock_controller.services.frequency.policy.response import chosen_response, line_up
from gridflock_runtime.errors import InputError


@pytest.mark.parametrize(("model", "fall_pu"), [(Machine(), 0.04752), (SIMPLIFIED, 0.06247)])
def test_sampled_models_match_reference_values_and_scipy(model, fall_pu):
    grid = sample(model, 0.5)
    assert grid.fall_pu == pytest.approx(fall_pu, abs=1e-5)
    assert spectral_radius(grid.error_dynamics) == pytest.approx(0.931, abs=1e-3)
    _, expected = signal.step(model.polynomials(), T=np.arange(41) * 0.5)
    ours = np.cumsum([grid.c @ np.linalg.matrix_power(grid.a, k) @ grid.b for k in range(40)])
    assert ours == pytest.approx(expected[1:], abs=1e-9)


@pytest.mark.parametrize(
    ("choices", "reason"),
    [
        ({"model": {"numerator": [-0.15, 0.02], "denominator": [1, 1, 0.5]}}, "Proposition 1"),
        ({"model": {"numerator": [-0.15, 0], "denominator": [1, 1, 0.5]}}, "Proposition 1"),
        ({"model": {"numerator": [0.15, 0.02], "denominator": [1, 1, 0.5]}}, "sign"),
        ({"model": {"numerator": [-1, -1], "denominator": [1, 1]}}, "lower order"),
        ({"model": {"numerator": [-1], "denominator": [0]}}, "lower order"),
        ({"model": {"numerator": [-1], "denominator": [1, -1]}}, "unstable by itself"),
        ({"model": {"inertia_s": -1}}, "inertia_s"),
        ({"model": "exact"}, "accurate or simplified"),
        ({"nominal_hz": 55}, "50 or 60"),
        ({"recovered_hz": 0.3}, "deeper than the dead band"),
        ({"gain": 500}, "plug's range"),
        ({"preset": "ffr"}, "nordic-ffr-a-short"),
    ],
)
def test_response_that_cannot_work_is_refused_with_the_reason(choices, reason):
    with pytest.raises(InputError, match=reason):
        chosen_response({"nominal_hz": 50, **choices}).for_plugs()


def test_first_order_model_will_do():
    model = {"numerator": [-1], "denominator": [10, 1]}
    settings = chosen_response({"nominal_hz": 50, "model": model}).for_plugs()
    assert settings.coefficients == (round(8192 * np.exp(-0.01)), *[0] * 15)


@pytest.mark.parametrize("delay_steps", [0, 1, 2, 5])
def test_gain_is_refused_exactly_where_the_closed_loop_stops_settling(delay_steps):
    for gain in np.arange(0.05, 5, 0.1):
        response = chosen_response(
            {"nominal_hz": 60, "gain": gain, "relay_delay_s": delay_steps / 10}
        )
        roots = np.roots(np.polyadd([1, -1, *[0] * delay_steps], [gain * 0.5]))
        if abs(roots).max() < 1:
            response.check_stable(ready_kw=100_000)
        else:
            with pytest.raises(InputError, match="unstable for a fleet of 100 MW"):
                response.check_stable(ready_kw=100_000)


def test_a_fleet_of_one_priority_is_spread_over_the_whole_line():
    settings = chosen_response({"nominal_hz": 50}).for_plugs(line_up([0] * 5 + [9000] + [0] * 4))
    places = [(t.line_from, t.line_to) for t in map(settings.tuning, (0, 50, 100))]
    assert places == [(0, 0), (0, 250), (250, 250)]
