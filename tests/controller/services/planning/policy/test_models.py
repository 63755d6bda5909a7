"""Each model's response against brute force, or against a linear programme."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from gridflock_controller.services.planning.policy.models import cycles, storage
from gridflock_controller.services.planning.policy.models.charging import Charging, tank
from gridflock_controller.services.planning.policy.models.thermostatic import (
    ThermalCluster,
    Thermostatic,
)
from gridflock_controller.services.planning.policy.portfolio import Population
from gridflock_controller.services.planning.policy.price_response import (
    ResponseEstimator,
    price_response,
)


def prices(slots):
    return st.lists(st.integers(-20, 99), min_size=slots, max_size=slots).map(np.array)


def one(value):
    return np.array([value])


@pytest.mark.parametrize(
    "cluster",
    [
        storage.StorageCluster(1.0, 2, (-2, -1, 0, 1, 2)),
        storage.rate_constrained(2.0, full=4, rate=1, target=3, leave=5, efficiency=0.9),
        storage.interruptible(0.5, run_slots=3, leave=5),
    ],
)
@given(price=prices(5))
def test_a_store_finds_the_cheapest_of_all_its_paths(cluster, price):
    costs = []
    for moves in map(np.array, product(cluster.moves, repeat=4)):
        levels = 1 + moves.cumsum()
        if levels.min() >= 0 and levels.max() <= cluster.full and levels[-1] >= cluster.target:
            losses = np.where(moves > 0, 1 / cluster.efficiency, cluster.efficiency)
            costs.append(price[1:] @ (moves * losses) * cluster.level_kwh)
    [load] = storage.Storage([cluster], one(0), one(1), one(1), 5).respond(price)
    assert load @ price == pytest.approx(min(costs))


@given(price=prices(10))
def test_a_wash_and_its_dry_take_the_cheapest_starts_that_their_slack_allows(price):
    wash, dry = [2.0, 0.5], [3.0]
    costs = [
        price[start : start + 2] @ wash + price[start + 2 + gap] * 3
        for start, gap in product(range(1, 6), range(3))
        if start - 1 + gap <= 4
    ]
    model = cycles.Cycles([cycles.CycleCluster([wash, dry], 4, 2)], one(0), one(1), 10)
    [load] = model.respond(price)
    assert (load @ price, load.sum()) == pytest.approx((min(costs), 5.5))


def test_a_charger_keeps_to_its_rate_and_its_stay_but_a_tank_does_not():
    price, stay = np.array([1.0, 5, 2, 3, 0]), (one(0.5), one(4.0), one(9.0))
    assert Charging(*stay, one(4.0), 5).respond(price).tolist() == [[2, 0, 4, 3, 0]]
    assert tank(*stay, 5).respond(price).tolist() == [[9, 0, 0, 0, 0]]


def test_a_heater_stays_in_its_band_and_costs_what_a_linear_programme_finds():
    price = 50 + 40 * np.sin(np.arange(24) / 2)
    heater = ThermalCluster(2.0, 50, 60, kelvin_per_kwh=4.0, time_constant_h=20.0)
    [load] = Thermostatic([heater], one(0), one(55.0), np.full(24, 15.0), 1.0).respond(price)
    kept, hours = np.exp(-1 / 20), np.arange(24)
    unheated = 15 + 40 * kept ** (hours + 1)
    warming = np.tril(kept ** np.subtract.outer(hours, hours)) * 4 * 20 * (1 - kept)
    lowest = np.append(np.full(23, 50), 55)
    limits = np.append(60 - unheated, unheated - lowest)
    best = linprog(price, np.vstack([warming, -warming]), limits, bounds=(0, 2))
    assert np.all(np.abs(unheated + warming @ load - 55) <= 5 + 1e-6)
    assert load @ price == pytest.approx(best.fun, rel=0.02)


def test_the_response_to_a_new_price_is_learnt_from_aggregate_load():
    random = np.random.default_rng(0)
    arrive, stay, need = np.mgrid[0:12:3, 4:13:4, 2:7:4].reshape(3, -1).astype(float)
    model = Charging(arrive, arrive + stay, need, np.full(len(need), 2.0), 24)
    means, base = random.uniform(200, 2000, len(need)), random.uniform(3000, 9000, 24)
    estimator = ResponseEstimator(model, 24)
    for price in random.uniform(20, 90, (60, 24)):
        estimator.observe(price, base + random.poisson(means) @ model.respond(price))
    learnt, learnt_base = estimator.estimate()
    price = random.uniform(20, 90, 24)
    true = price_response(Population(model, means), price)
    error = price_response(learnt, price) + learnt_base - true - base
    assert np.abs(error).sum() < 0.02 * true.sum()
