import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridflock_controller.services.cap.policy import chernoff
from gridflock_controller.services.cap.policy.chernoff import Levels
from gridflock_controller.services.cap.policy.decisions import CapPolicy
from gridflock_controller.services.cap.policy.terms import Cap, Tickets
from gridflock_controller.zones.demand import Prior, cautious_prior
from tests.support.caps import THREE_CLASSES, at, cycle, morning_cap, neighbourhood

PLACE = neighbourhood()


def policy_with(*caps, prior=PLACE.prior):
    policy = CapPolicy(prior)
    policy.set_caps(caps)
    return policy


def drive(policy, first_h, last_h, tickets=None, plan=True, slot_s=60):
    decisions = []
    for now in np.arange(at(first_h), at(last_h), slot_s):
        decisions.append(policy.decide(float(now), tickets or Tickets()))
        if plan and (job := policy.planning()):
            policy.adopt(job())
    return decisions


def test_there_is_no_signal_long_before_a_window_or_once_the_zone_has_caught_up():
    decisions = drive(policy_with(morning_cap(PLACE)), 4, 12)
    governed = [minute / 60 + 4 for minute, decision in enumerate(decisions) if decision]
    assert governed[0] == 5.25
    assert 9.5 < governed[-1] < 11
    assert [d for d in decisions if d][-1].start_probability == {"washer": 1.0}


def test_the_cap_is_kept_before_any_plan_has_come():
    cap = morning_cap(PLACE)
    decisions = drive(policy_with(cap), 7, 9.25, plan=False)
    assert 0.9 * cap.cap_kw < max(d.expected_kw for d in decisions) < 0.96 * cap.cap_kw


def test_unforeseen_asks_are_granted_at_once_as_far_as_a_roomy_cap_allows():
    cap = morning_cap(PLACE, 20, ask_probability=0.1, end=at(14))
    [decision] = drive(policy_with(cap), 8, 8.01)
    # About three ask in a minute, and none draws over 2.2 kW.
    assert 1000 < decision.grants["washer"] < (cap.cap_kw - decision.expected_kw) / 2.2


def test_of_two_caps_that_overlap_the_lower_holds():
    wide, low = morning_cap(PLACE), morning_cap(PLACE, 0.5, start=at(8.5), end=at(9))
    decisions = drive(policy_with(wide, low), 7, 9.25)
    assert max(d.expected_kw for d in decisions[91:121]) < low.cap_kw
    assert low.cap_kw < max(d.expected_kw for d in decisions[46:]) < wide.cap_kw


@pytest.mark.parametrize("name", ["default", "paper"])
def test_a_restart_in_the_window_changes_no_decision(name):
    cap = morning_cap(PLACE, ask_probability=0.3, policy=name)
    tickets = Tickets({"washer": 9}, {"washer": 7}, {"washer": 30}, {"washer": 200})
    policy = policy_with(cap)
    drive(policy, 7.5, 8.5, tickets, plan=False)
    saved = json.loads(json.dumps(policy.to_json(), allow_nan=False))
    restarted = CapPolicy.from_json(PLACE.prior, saved)
    restarted.set_caps([cap])
    assert drive(restarted, 8.5, 9, tickets, plan=False) == drive(
        policy, 8.5, 9, tickets, plan=False
    )


def test_a_plan_made_for_other_caps_is_not_adopted():
    policy = policy_with(morning_cap(PLACE, 0.3))
    policy.decide(at(8), Tickets())
    job = policy.planning()
    policy.set_caps([morning_cap(PLACE, 2)])
    policy.adopt(job())
    assert policy.decide(at(8.1), Tickets()).start_probability == {"washer": 1.0}


def test_slots_of_seconds_let_as_many_start_in_a_minute():
    by_minute = drive(policy_with(morning_cap(PLACE)), 8, 8.8)[-1]
    by_ten = drive(policy_with(morning_cap(PLACE, slot_s=10)), 8, 8.8, slot_s=10)[-1]
    p, p_ten = by_minute.start_probability["washer"], by_ten.start_probability["washer"]
    assert 0.01 < p < 0.9
    assert 1 - (1 - p_ten) ** 6 == pytest.approx(p, rel=0.1)


def test_the_papers_policy_admits_the_mean_that_its_region_allows():
    levels = Levels(np.array([1.5, 0.5]), np.array([1 / 3, 2 / 3]))
    cycles = [("washer", cycle((90, kw))) for kw in (1.5, 0.5, 0.5)]
    cap = Cap(cap_kw=675, start=at(6), end=at(9), ask_probability=0, policy="paper")
    # The paper's homes wait for as long as it takes.
    cap = cap.model_copy(update={"max_delay_s": 86_400})
    policy = policy_with(cap, prior=Prior.from_cycles(cycles, [1], 12 * 1440))
    allowed = chernoff.max_mean_active(levels, 675, 0.1)
    assert drive(policy, 4.5, 8)[-1].expected_kw == pytest.approx(allowed * 5 / 6, rel=0.01)


def test_the_papers_policy_estimates_the_rate_from_the_last_slots_asks():
    cycles = [("washer", cycle((90, kw))) for kw in (1.5, 0.5, 0.5)]
    cap = Cap(cap_kw=675, start=at(6), end=at(9), ask_probability=0.1, policy="paper")
    policy = policy_with(cap, prior=Prior.from_cycles(cycles, [1], 1440))
    assert (
        drive(policy, 4.5, 6.5, Tickets(asked={"washer": 0}))[-1].start_probability["washer"] == 1
    )
    # 100 asks at q = 0.1 mean that 900 more have started, which alone is past the frontier.
    p = policy.decide(at(6.5), Tickets(asked={"washer": 100})).start_probability["washer"]
    assert p == 0
    assert policy.decide(at(6.5) + 60, Tickets()).reuses_tickets


@pytest.mark.parametrize("homes", [300, 30_000])
def test_the_lowest_cap_that_is_named_can_be_kept_and_one_a_little_lower_cannot(homes):
    place = neighbourhood(homes)
    policy, cap = CapPolicy(place.prior), morning_cap(place, 0.3, max_delay_s=900)
    answer = policy.checking(cap, at(0))()
    assert not answer.feasible
    assert f"The lowest cap that can is {answer.lowest_cap_kw:g} kW" in answer.message
    for share, feasible in ((1, True), (0.95, False)):
        again = cap.model_copy(update={"cap_kw": share * answer.lowest_cap_kw})
        assert policy.checking(again, at(0))().feasible is feasible


def test_with_no_delay_allowed_the_lowest_cap_is_the_free_loads_quantile():
    prior = Prior.from_cycles([("dryer", cycle((50, 2.0)))], [1], 2880, rate_error=0, power_error=0)
    cap = Cap(cap_kw=100, start=at(8), end=at(9), max_delay_s=0)
    # 100 run on average, and more than 113 in 9.1% of minutes.
    assert CapPolicy(prior).checking(cap, at(0))().lowest_cap_kw == pytest.approx(227, abs=3)


def test_a_cap_that_begins_at_once_must_leave_room_for_what_runs():
    cap = morning_cap(PLACE, 0.5, start=at(8.75))
    assert CapPolicy(PLACE.prior).checking(cap, at(0))().feasible
    late = CapPolicy(PLACE.prior).checking(cap, at(8.75))()
    assert late.lowest_cap_kw > 0.95 * PLACE.expected_kw[525]


@settings(max_examples=25)
@given(
    prior=st.sampled_from(
        [
            cautious_prior(0),
            cautious_prior(2),
            neighbourhood(10**7, THREE_CLASSES).prior,
            PLACE.prior,
        ]
    ),
    cap=st.builds(
        Cap,
        cap_kw=st.sampled_from([0.001, 3, 700, 1e8]),
        epsilon=st.sampled_from([1e-6, 0.1, 0.5]),
        start=st.just(at(8) + 7),
        end=st.sampled_from([at(8) + 20, at(9), at(14)]),
        bucket_kwh=st.sampled_from([None, 0.001, 50]),
        ask_probability=st.sampled_from([0, 0.5, 1]),
        slot_s=st.sampled_from([1, 60, 1800]),
        max_delay_s=st.sampled_from([0, 90, 86400]),
        policy=st.sampled_from(["default", "paper"]),
    ),
    steps=st.lists(
        st.tuples(st.sampled_from([-4000, 0, 60, 900]), st.integers(0, 500)), max_size=4
    ),
)
@pytest.mark.filterwarnings("error")
def test_any_zone_cap_and_clock_give_a_signal_that_can_be_sent(prior, cap, steps):
    policy, now = policy_with(cap, prior=prior), at(7.9)
    for seconds, count in [(0, 0), *steps]:
        now += seconds
        counts = {"washer": count, "dryer": count // 2}
        decision = policy.decide(now, Tickets(counts, counts, counts, counts))
        if job := policy.planning():
            policy.adopt(job())
        if decision:
            assert all(0 <= p <= 1 for p in decision.start_probability.values())
            assert all(grants >= 0 for grants in decision.grants.values())
    json.dumps(policy.to_json(), allow_nan=False)
