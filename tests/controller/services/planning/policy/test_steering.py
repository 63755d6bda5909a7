import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridflock_controller.services.planning.policy.cutoffs import first_come
from gridflock_controller.services.planning.policy.market import Market
from gridflock_controller.services.planning.policy.steering import Situation, steer
from gridflock_protocol.messages import encode
from gridflock_protocol.planning.cohorts import KEY_PATTERN, Battery, Charge, Cycle, key_of
from gridflock_runtime.drops import MAX_MESSAGE_BYTES


def situation(present, price, purchase_kwh, **more):
    market = Market.of(np.array(price, dtype=float))
    return Situation(
        1000, present, [{}] * len(price), market, np.array(purchase_kwh, float), **more
    )


def test_a_cohort_is_split_so_that_the_load_meets_the_purchase():
    # 400 kW of chargers need 100 kWh, in either of two slots.
    step = steer(situation({"c:15:15": 4000}, [1, 1], [30, 70]))
    assert (step.broadcast.ratios["c:15:15"], step.kwh) == pytest.approx((0.3, 30))


def test_a_cap_holds_back_what_was_bought():
    step = steer(situation({"c:15:15": 4000}, [1, 1], [100, 0], cap_kwh=np.array([60, np.inf])))
    assert step.kwh == pytest.approx(60)


def test_the_nearest_deadlines_are_served_when_the_solver_runs_late():
    late = situation({"c:15:0": 400, "c:15:15": 400, "c:15:45": 400}, [1] * 4, [15, 5, 5, 5])
    step = steer(late, is_late=lambda: True)
    assert "ran out of time" in step.fallback_reason
    ratios = [step.broadcast.ratios.get(f"c:15:{slack}", 0) for slack in (0, 15, 45)]
    assert ratios == [1, 0.5, 0]


def test_cycles_start_in_the_order_in_which_they_came():
    assert first_come({7: 10, 8: 10, 9: 10}, 14).model_dump() == {"slot": 8, "ratio": 0.4}
    waiting = {f"s:1:5:4:{waited}": 400 for waited in (0, 1, 2)}
    broadcast = steer(situation(waiting, [1] * 5, [15, 15, 0, 0, 0])).broadcast
    starts = [[broadcast.starts(Cycle(1, 5, 4, w), draw) for draw in (0.4, 0.6)] for w in (0, 1, 2)]
    assert starts == [[False, False], [True, False], [True, True]]


def test_batteries_discharge_when_it_is_dear_and_refill_when_it_is_cheap():
    for price, direction in (([9, 1], -1), ([1, 9], 1)):
        broadcast = steer(situation({"b:4:2": 500}, price, [np.nan] * 2)).broadcast
        assert broadcast.direction(Battery(4, 2), draw=0.5) == direction


@given(st.floats(0, 1e6), st.floats(-1e5, 1e6), st.floats(-1, 2), st.integers(-5, 500))
def test_every_appliance_has_a_key_that_collectors_take(work_s, left_s, share, slots):
    cycle = Cycle.of(work_s, share, slots, abs(slots) // 2)
    for cohort in (Charge.of(work_s, left_s), cycle, Battery.of(work_s, share)):
        assert re.fullmatch(KEY_PATTERN, key_of(cohort))


def test_in_crowds_a_cycle_does_what_the_neighbour_that_was_counted_for_it_does():
    waiting = {"s:4:5:8:4": 400, "s:4:5:32:2": 400}
    broadcast = steer(
        situation(waiting, [1] * 40, [10] * 4 + [0] * 20 + [10] * 4 + [0] * 12, in_crowds=True)
    ).broadcast
    assert broadcast.starts(Cycle(5, 7, 12, 6), draw=0.9)
    assert not broadcast.starts(Cycle(5, 7, 40, 6), draw=0.1)


def test_with_too_few_to_count_a_cycle_waits_for_a_cheaper_start_that_it_can_reach():
    price = [5] * 6 + [1] * 10
    broadcast = steer(situation({}, price, [0] * 16, in_crowds=True)).broadcast
    assert [broadcast.starts(Cycle(1, 5, 8, w), 0.5) for w in (0, 2, 3)] == [False, False, True]


def test_a_broadcast_for_every_key_fits_a_message_and_has_every_battery():
    price = [1] + [9] * 191
    step = steer(situation({"b:8:3": 500}, price, [np.nan] * 192, in_crowds=True))
    assert step.broadcast.direction(Battery(12, 2), draw=0.5) == 1
    assert len(step.broadcast.ratios) > 2000 and len(encode(step.broadcast)) < MAX_MESSAGE_BYTES / 2
