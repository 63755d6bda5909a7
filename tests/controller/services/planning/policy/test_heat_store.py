import itertools

import highspy
import numpy as np
import pytest

from gridflock_controller.services.planning.policy import reserve
from gridflock_controller.services.planning.policy.models.heat_store import HeatStore
from gridflock_protocol.planning.heat import Heat

SLOTS = 40
#: 100 kW that can store 50 kWh, and lose a tenth of it in an hour. Four fifths are counted on.
HEAT = Heat(
    40e3, 40e3, 100e3, least_w=8e3, most_w=88e3, stored_wh=35e3, storage_wh=50e3, leak_w=5e3
)


def cheapest(price, reserved):
    """A programme with a variable for each slot."""
    solver, level = highspy.Highs(), 10.0
    solver.silent()
    cost = 0.0
    for slot in range(SLOTS):
        share = 1 - reserved[slot]
        kwh = solver.addVariable(10 - 8 * share, 10 + 12 * share)
        half = 20 * (1 - max(reserved[slot : slot + 2]))
        after = solver.addVariable(-half if slot < SLOTS - 1 else 0, half)
        solver.addConstr(after - np.exp(-0.025) * level - kwh == -10)
        cost, level = cost + price[slot] * kwh, after
    solver.minimize(cost)
    return solver.getObjectiveValue()


@pytest.mark.parametrize("seed", range(6))
def test_the_response_is_the_optimum_of_a_linear_programme(seed):
    random = np.random.default_rng(seed)
    price, reserved = random.normal(1, 1, SLOTS), np.zeros(SLOTS)
    reserved[12:20], reserved[28:32] = 1.0 * (seed % 2), 0.4
    load = HeatStore(HEAT, np.full(SLOTS, 40e3), reserved).respond(price)[0]
    assert load @ price == pytest.approx(cheapest(price, reserved))


def test_a_cheap_hour_is_filled_evenly():
    price = np.repeat([5.0, 5.1, 1.0, 5.2, 5.3], 4)
    load = HeatStore(HEAT, np.full(20, 40e3), np.zeros(20)).respond(price)[0]
    assert load[8:12] == pytest.approx(load[8]) and load[8] > 15


@pytest.mark.parametrize("pay", [0.0, 8.0, 25.0, 500.0])
def test_the_hours_reserved_are_the_best_of_all_choices(pay):
    price = np.array([3.0, 1, 4, 4.1, 2, 9, 3]).repeat(4)
    heat = HEAT._replace(stored_wh=25e3)

    def cost_of(hours):
        return HeatStore(heat, np.full(28, 40e3), 1.0 * hours.repeat(4)).respond(price)[0] @ price

    choices = map(np.array, itertools.product([False, True], repeat=7))
    chosen = reserve.hours_to_reserve(np.full(7, pay), cost_of)
    best = min(cost_of(hours) - pay * hours.sum() for hours in choices)
    assert cost_of(chosen) - pay * chosen.sum() == pytest.approx(best)


def test_promises_that_follow_each_other_in_a_slot_do_not_add_up():
    promises = [reserve.Promise(*each) for each in [(0, 1000, 5), (1000, 2000, 7), (1900, 1950, 1)]]
    assert reserve.promised_kw(promises, range(4)).tolist() == [5, 7, 8, 0]
