import numpy as np
import pytest

from gridflock_controller.services.cap.policy.bucket import (
    bucket_levels_kwh,
    steady_mean_kw,
    window_mean_kw,
)


def test_the_bucket_drains_above_the_rate_refills_below_it_and_holds_no_more_than_its_size():
    load_kw = np.array([0, 120, 120, 180, 30, 0, 0, 0.0])
    assert bucket_levels_kwh(load_kw, 60, 3).tolist() == [3, 2, 1, 0, 0.5, 1.5, 2.5, 3]


def empty_share(mean_kw, minutes):
    """Of cycles that take 0.5 kWh within a minute, from a bucket of 10 kWh at 300 kW."""
    load_kw = 30.0 * np.random.default_rng(0).poisson(mean_kw / 30, (4000, minutes))
    return (bucket_levels_kwh(load_kw, 300, 10) == 0).mean(axis=0)


def test_the_steady_bound_holds_for_as_long_as_one_looks():
    assert 0.002 < empty_share(steady_mean_kw(300, 10, 0.1, 0.5), 600).max() < 0.1


def test_a_short_window_allows_more_than_the_steady_bound_and_still_holds():
    mean_kw = window_mean_kw(300, 10, 0.1, 0.25, 0.5, error=0)
    assert mean_kw > steady_mean_kw(300, 10, 0.1, 0.5)
    assert 0.005 < empty_share(mean_kw, 15).max() < 0.1


def test_a_long_window_tends_to_the_brownian_queues_tail():
    # exp(-2 (R - m) B / (m c)) = ε
    expected_kw = 300 / (1 - 0.5 * np.log(0.1) / 20)
    assert window_mean_kw(300, 10, 0.1, 1000, 0.5, error=0) == pytest.approx(expected_kw, rel=1e-4)
