import numpy as np
import pytest

from gridflock_controller.services.cap.policy.decisions import CapPolicy
from gridflock_tools.simulators.peak.outcome import summarise
from gridflock_tools.simulators.peak.scenario import Scenario
from gridflock_tools.simulators.peak.simulation import simulate
from tests.support.caps import THREE_CLASSES, WASHERS, at, cycle, morning_cap, neighbourhood


def outcome(place, runs=400, surge=1.0, measured=False, **terms):
    """By default with no measured load, when one policy serves all runs."""
    scenario = Scenario(place, [morning_cap(place, **terms)], surge, measured=measured)
    return summarise(scenario, simulate(scenario, runs, seed=3))


def test_the_free_load_has_campbells_mean_and_variance_and_control_keeps_its_energy():
    place = neighbourhood()
    days = simulate(Scenario(place, [morning_cap(place)], measured=False), 400, seed=1)
    # At 08:59 the rate has been steady for a whole cycle.
    rate, at_peak = place.starts_per_min[539], days.uncontrolled_kw[:, 539]
    assert at_peak.mean() == pytest.approx(rate * place.cycles_kw.sum() / 2, rel=0.01)
    assert at_peak.var() == pytest.approx(rate * (place.cycles_kw**2).sum() / 2, rel=0.2)
    assert days.controlled_kw.sum(axis=1) == pytest.approx(days.uncontrolled_kw.sum(axis=1))


def test_three_classes_keep_one_cap_with_no_rebound():
    found = outcome(neighbourhood(cycles=THREE_CLASSES))
    assert found["uncontrolled_over_cap_share"] > 0.5
    assert 0.02 < found["over_cap_share"] <= 0.1
    assert found["worst_minute_share"] <= 0.15
    assert found["rebound"] <= 1.02


@pytest.mark.parametrize(("homes", "epsilon"), [(60, 0.1), (300, 0.1), (1000, 0.01)])
def test_a_small_zone_keeps_its_promise_without_wasting_it(homes, epsilon):
    found = outcome(neighbourhood(homes), epsilon=epsilon)
    assert 0.4 * epsilon < found["over_cap_share"] <= epsilon


def test_asks_save_the_promise_on_a_busy_day_and_without_them_the_policy_cannot_know():
    assert outcome(neighbourhood(), 12, 1.25, ask_probability=0.1)["over_cap_share"] <= 0.1
    assert outcome(neighbourhood(), 12, 1.25)["over_cap_share"] > 0.5


@pytest.mark.parametrize(
    ("cycles", "surge"), [(WASHERS, 1.25), (WASHERS, 0.85), (THREE_CLASSES, 1.25)]
)
def test_the_measured_load_keeps_a_cap_well_used_on_a_busy_or_a_quiet_day(cycles, surge):
    # The cap is as far under the day's own peak in each case.
    found = outcome(
        neighbourhood(cycles=cycles, forecast_error=0.1), 10, surge, True, share=0.68 * surge
    )
    assert found["uncontrolled_over_cap_share"] > 0.6
    assert found["over_cap_share"] <= 0.1
    assert found["cap_used"] >= 0.86
    assert found["rebound"] <= 1.05


def test_the_measured_load_corrects_a_forecast_with_other_machines_and_more_starts():
    place, told = (
        neighbourhood(cycles=[("washer", cycle((8, 0.2), (22, 2.2), (40, 0.2)))]),
        neighbourhood(forecast_error=0.1),
    )
    scenario = Scenario(place, [morning_cap(place)], 1.1, told=told.prior)
    found = summarise(scenario, simulate(scenario, 8, seed=3))
    assert found["over_cap_share"] <= 0.1
    assert found["cap_used"] >= 0.75


@pytest.mark.parametrize("homes", [19, 400])
def test_the_policy_hears_each_minutes_true_load_a_minute_after_its_end(monkeypatch, homes):
    heard, late, decide = {}, set(), CapPolicy.decide

    def deciding(policy, now, tickets):
        late.add(now - 60 * (max(heard) + 1))
        return decide(policy, now, tickets)

    monkeypatch.setattr(CapPolicy, "hear", lambda _, m: heard.update({m.minute: m.known_kw}))
    monkeypatch.setattr(CapPolicy, "decide", deciding)
    place = neighbourhood(homes)
    days = simulate(Scenario(place, [morning_cap(place)]), 1, seed=1)
    true_kw = {minute: days.controlled_kw[0, minute % 1440] for minute in heard}
    assert late == {60}
    assert all(kw == pytest.approx(true_kw[m], abs=0.01) for m, kw in heard.items() if kw)
    # With under twenty homes, what at most four machines draw is kept back.
    kept_back_kw = [true_kw[m] for m, kw in heard.items() if kw is None]
    assert 0 < max(kept_back_kw) <= 4 * 2.1 if homes < 20 else not kept_back_kw


def test_a_stated_forecast_error_covers_a_day_that_is_that_far_out():
    assert outcome(neighbourhood(forecast_error=0.2), 100, 1.1)["over_cap_share"] <= 0.1


def test_the_lowest_cap_that_the_policy_names_is_kept_within_the_delay_limit():
    place = neighbourhood()
    cap = morning_cap(place, 0.3, max_delay_s=900)
    lowest_kw = CapPolicy(place.prior).checking(cap, at(0))().lowest_cap_kw
    found = outcome(place, share=lowest_kw / place.expected_kw.max(), max_delay_s=900)
    assert found["over_cap_share"] <= 0.1
    assert found["worst_minute_share"] <= 0.15
    assert found["max_delay_min"] == 15


#: What the paper assumes: a cycle's power does not depend on its age.
STEADY = [("washer", np.full(60, kw)) for kw in (1.5, 0.5, 0.5)]


@pytest.mark.parametrize(("policy", "cycles"), [("default", WASHERS), ("paper", STEADY)])
def test_a_bucket_is_kept_and_costs_less_waiting_than_a_plain_cap(policy, cycles):
    place = neighbourhood(cycles=cycles)
    plain, bucket = (outcome(place, 100, policy=policy, bucket_kwh=size) for size in (None, 60))
    assert bucket["uncontrolled_over_cap_share"] > 0.2
    assert bucket["worst_minute_share"] <= 0.1
    assert bucket["mean_delay_min"] < 0.8 * plain["mean_delay_min"]


def test_the_papers_scheme_keeps_its_promise_where_power_does_not_depend_on_age():
    found = outcome(neighbourhood(cycles=STEADY), 20, policy="paper", ask_probability=1, slot_s=900)
    assert found["over_cap_share"] <= 0.1
    assert found["cap_used"] > 0.85
