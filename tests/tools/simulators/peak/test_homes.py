from collections import Counter

import numpy as np
import pytest
from scipy import stats

from gridflock_gateway.services.cap.service import Cap
from gridflock_tools.simulators.peak.homes import COUNT, RUN, WANTED, WaitingHomes
from tests.support.light_home import SteppedHome, start_signal


def test_the_counted_homes_wait_as_long_as_real_gateways():
    signal, real = start_signal(p=0.3), Counter()
    for seed in range(200):
        home = SteppedHome(seed, [Cap])
        plug = home.add_washer(20, max_delay="240 s")
        home.run(30, signal)
        started_s = home.run(600, signal, lambda plug=plug: plug.control.relay_closed)
        real[round((started_s - 30) / 60)] += 1

    homes = WaitingHomes(np.array([0]), 1, 4, np.random.default_rng(0))
    homes.arrive(0, np.array([[10**6]]), 0.0)
    counted = [homes.draw(m, np.array([[0.3]]), np.array([False]))[COUNT].sum() for m in range(5)]
    assert sum(counted) == 10**6
    assert max(real) == 4
    assert stats.chisquare([real[m] for m in range(5)], np.array(counted) / 5000).pvalue > 0.001


def test_a_held_start_tries_once_a_slot():
    homes = WaitingHomes(np.array([0]), 5, 60, np.random.default_rng(0))
    homes.arrive(2, np.array([[8000]]), 0.0)
    started = [
        homes.draw(m, np.array([[0.5]]), np.array([False]))[COUNT].sum() for m in range(2, 9)
    ]
    assert started == pytest.approx([4000, 0, 0, 0, 0, 2000, 0], rel=0.05)


def test_grants_go_to_the_oldest_asks_of_their_own_run_and_class():
    homes = WaitingHomes(np.array([0, 1]), 1, 60, np.random.default_rng(0))
    for minute in (0, 1):
        homes.arrive(minute, np.array([[2, 2], [2, 2]]), 1.0)
    granted = homes.grant(2, np.array([[3, 0], [0, 1]]))
    assert homes.by_class(granted, (2, 2)).tolist() == [[3, 0], [0, 1]]
    assert sorted(granted[[RUN, WANTED, COUNT]].T.tolist()) == [[0, 0, 2], [0, 1, 1], [1, 0, 1]]
