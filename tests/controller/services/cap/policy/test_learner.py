import json
from collections import Counter

import numpy as np
import pytest

from gridflock_controller.services.cap.policy.decisions import CapPolicy
from gridflock_controller.services.cap.policy.terms import Tickets
from gridflock_controller.zones.demand import cautious_prior
from gridflock_protocol.cap import reports
from gridflock_protocol.messages import Total
from tests.support.caps import THREE_CLASSES, at, morning_cap, neighbourhood

PLACE = neighbourhood(10_000, THREE_CLASSES)
CYCLE_COUNTS = [reports.cycle_counts(name, 1000 * kw).counts for name, kw in THREE_CLASSES]


def total(tally, counts, end):
    return Total(tally=tally.name, start=end - 900, end=end, homes=10_000, counts=counts)


def report_days(policy, days, busy=lambda day: 1.0, heard=lambda quarter: True):
    """Returns the time at which they end."""
    random = np.random.default_rng(0)
    for quarter in filter(heard, range(96 * days)):
        begins = at(quarter / 4)
        mean = busy(quarter // 96) * 15 * PLACE.starts_per_min[quarter % 96 * 15] / 4
        starts, cycles = Counter(), Counter()
        for (name, _), counts in zip(THREE_CLASSES, CYCLE_COUNTS, strict=True):
            number = int(random.poisson(mean))
            starts.update(dict.fromkeys(reports.start_counts(name, begins).counts, number))
            if quarter % 16 == 0:
                cycles.update({key: 16 * number * n for key, n in counts.items()})
        policy.learn(total(reports.STARTS, starts, begins + 900), begins + 905)
        policy.learn(total(reports.CYCLES, cycles, begins + 900), begins + 905)
        if quarter % 48 == 47:
            policy.decide(begins + 910, Tickets())
    return at(24 * days)


@pytest.fixture(scope="module")
def taught():
    policy = CapPolicy(cautious_prior(10_000))
    report_days(policy, 14)
    return policy


def test_the_first_guess_lies_above_the_real_load_all_day():
    assert (CapPolicy(cautious_prior(10_000)).zone.uncontrolled_kw > PLACE.expected_kw).all()


def test_two_weeks_of_reports_give_the_real_load_and_narrow_the_errors(taught):
    miss_kw = np.abs(taught.zone.uncontrolled_kw - PLACE.expected_kw)
    assert miss_kw.max() < 0.08 * PLACE.expected_kw.max()
    assert taught.zone.rate_error < 0.05
    assert taught.zone.power_error < 0.02


def test_a_cycles_shape_is_learnt_by_class(taught):
    dryer_kw = taught.zone.mean_kw[taught.zone.classes.index("dryer")]
    assert dryer_kw[[0, 30, 40, 50]] == pytest.approx([2.4, 2.4, 0.2, 0], abs=0.05)


def test_what_was_learnt_survives_a_restart(taught):
    saved = json.loads(json.dumps(taught.to_json(), allow_nan=False))
    again = CapPolicy.from_json(cautious_prior(10_000), saved)
    assert again.zone.uncontrolled_kw == pytest.approx(taught.zone.uncontrolled_kw)


def test_days_that_differ_widen_the_rates_error():
    policy = CapPolicy(PLACE.prior)
    report_days(policy, 10, busy=lambda day: 1.2 if day % 2 else 0.8)
    assert 0.12 < policy.zone.rate_error < 0.3


def test_an_outage_is_not_learnt_as_a_quiet_morning():
    policy = CapPolicy(neighbourhood(10_000, THREE_CLASSES, forecast_error=0.3).prior)
    report_days(policy, 3, heard=lambda quarter: not 28 <= quarter % 96 < 40)
    assert policy.zone.uncontrolled_kw[530] == pytest.approx(PLACE.expected_kw[530], rel=0.1)


def test_a_class_that_the_prior_lacks_is_added_when_homes_report_it():
    policy = CapPolicy(neighbourhood(10_000).prior)
    report_days(policy, 2)
    assert set(policy.zone.classes) == {"washer", "dishwasher", "dryer"}


def test_totals_show_a_busy_day_although_nobody_asks():
    policy = CapPolicy(PLACE.prior)
    policy.set_caps([morning_cap(PLACE)])
    report_days(policy, 1, busy=lambda day: 1.4, heard=lambda quarter: quarter < 32)
    assert policy.decide(at(8.01), Tickets()).surge == pytest.approx(1.4, abs=0.15)


def test_keys_that_make_no_sense_are_passed_over():
    policy = CapPolicy(PLACE.prior)
    odd = {
        "washer": 1,
        "oven.3": 5,
        "washer.99": 2,
        "washer.49.19": 3,
        "washer.5": -4,
        "washer.x": 1,
    }
    for tally in reports.TALLIES:
        policy.learn(total(tally, odd, at(1)), at(1))
    policy.decide(at(1), Tickets())
    assert policy.zone.uncontrolled_kw == pytest.approx(PLACE.expected_kw)
