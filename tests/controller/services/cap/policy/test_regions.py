import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gridflock_controller.services.cap.policy import chernoff
from gridflock_controller.services.cap.policy.chernoff import Levels
from gridflock_controller.services.cap.policy.sizing import ExactRegion

WASHER = Levels(np.array([1.5, 0.5]), np.array([1 / 3, 2 / 3]))


@pytest.mark.parametrize(
    ("cap_kw", "epsilon", "bound", "exact", "mean_bound", "mean_exact"),
    [
        (675, 0.1, 775, 790, 741.65, 769.29),
        (675, 0.01, 762, 773, 714.40, 736.61),
        (675, 0.001, 751, 761, 693.91, 713.25),
        (50, 0.01, 47, 50, 36.58, 41.88),
        (20, 0.01, 16, 18, 10.46, 13.42),
    ],
)
def test_sizes_agree_with_an_independent_prototype(
    cap_kw, epsilon, bound, exact, mean_bound, mean_exact
):
    region = ExactRegion(WASHER, cap_kw, epsilon)
    assert math.floor(chernoff.max_active(WASHER, cap_kw, epsilon)) == bound
    assert region.max_active() == exact
    assert chernoff.max_mean_active(WASHER, cap_kw, epsilon) == pytest.approx(mean_bound, abs=0.01)
    assert region.max_mean_active() == pytest.approx(mean_exact, abs=0.01)


@given(
    low=st.integers(0, 900),
    rise=st.integers(100, 2500),
    share=st.floats(0.05, 0.95),
    cap_w=st.integers(500, 200_000),
    epsilon=st.sampled_from([0.3, 0.1, 1e-3, 1e-6]),
)
def test_two_levels_follow_the_binomial_and_the_bound_admits_no_more(
    low, rise, share, cap_w, epsilon
):
    low, rise = low // 10 * 10, rise // 10 * 10
    levels = Levels(np.array([low + rise, low]) / 1000, np.array([share, 1 - share]))
    most = ExactRegion(levels, cap_w / 1000, epsilon).max_active()
    fits, too_many = (stats.binom.sf((cap_w - n * low) // rise, n, share) for n in (most, most + 1))
    assert fits <= epsilon * (1 + 1e-6) < too_many * (1 + 1e-5)
    assert math.floor(chernoff.max_active(levels, cap_w / 1000, epsilon)) <= most


@pytest.mark.parametrize("cap_kw", [1.0, 9.0, 4000.0, 3e6])
def test_one_level_follows_the_poisson_distribution(cap_kw):
    region = ExactRegion(Levels(np.array([2.0]), np.array([1.0])), cap_kw, 0.05)
    assert region.max_active() == cap_kw // 2
    assert stats.poisson.sf(cap_kw // 2, region.max_mean_active()) == pytest.approx(0.05, rel=0.01)


def test_controllers_that_each_keep_their_share_keep_the_whole_cap():
    shares = chernoff.split_cap(100, 0.1, [1, 3])
    counts = [ExactRegion(WASHER, *share).max_active() for share in shares]
    assert [kw for kw, _ in shares] == [25, 75]
    assert stats.binom.sf(100 - sum(counts) / 2, sum(counts), 1 / 3) <= 0.1


def test_effective_power_lies_between_the_mean_and_the_peak():
    steady = Levels(np.array([WASHER.mean_kw]), np.array([1.0]))
    bursty_kw, steady_kw = chernoff.effective_kw([WASHER, steady], WASHER, 20, 0.01)
    assert steady_kw == pytest.approx(5 / 6)
    assert 0.85 < bursty_kw < 1.5
