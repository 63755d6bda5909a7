import math
import random
from collections import Counter
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gridflock_collector.noise import Noise, discrete_laplace
from gridflock_collector.sums import Sum
from gridflock_collector.tickets import Tickets
from gridflock_protocol.cap.messages import TicketUpdate
from gridflock_protocol.messages import Tally
from gridflock_runtime.drops import Dropped
from tests.support.wire import new_ask

EVENTS = Tally("events", 60, "a|b", max_per_home=3)
LEVEL = Tally("level", 60, "w", max_per_home=1000, level_lasts_s=300)


def closed(total, period, present=100):
    return [(t.start, t.homes, t.counts) for t in total.close(60 * period, 60 * period, present)]


def test_events_from_too_few_homes_are_merged_into_a_later_total():
    total = Sum(EVENTS, min_homes=3)
    for period, home in enumerate(["x", "y"], 1):
        total.add(home, {"a": 1}, 0)
        assert closed(total, period) == []
    total.add("z", {"a": 2, "b": 2}, 0)
    assert closed(total, 3) == [(0, 3, {"a": 4})]
    assert closed(total, 4) == [(180, 3, {})]


def test_a_level_replaces_the_last_and_is_held_back_when_the_crowd_thins():
    total = Sum(LEVEL, min_homes=2)
    for home, watts, at in [("x", 500, 0), ("y", 70, 0), ("x", 200, 50)]:
        total.add(home, {"w": watts}, at)
    assert closed(total, 1) == [(0, 2, {"w": 270})]
    total.add("x", {"w": 200}, 350)
    assert closed(total, 6) == []


def test_one_home_cannot_flood_a_count_or_name_itself_in_it():
    total = Sum(EVENTS, min_homes=1)
    for _ in range(1000):
        total.add("x", {"a": 10**12}, 0)
    for counts, cause in [({"b": 1, "number-12": 1}, "unknown_key"), ({"a": -3}, "negative_count")]:
        with pytest.raises(Dropped, match=cause):
            total.add("y", counts, 0)
    assert closed(total, 1) == [(0, 1, {"a": 3})]


def test_a_total_of_very_many_keys_is_split_and_counts_its_homes_once():
    total = Sum(Tally("wide", 60, r"k\d+", 1), min_homes=1)
    for home in range(5):
        total.add(str(home), {f"k{500 * home + n}": 1 for n in range(500)}, 0)
    parts = closed(total, 1)
    assert [(homes, len(counts)) for _, homes, counts in parts] == [(5, 1000), (0, 1000), (0, 500)]


def test_one_home_cannot_flood_the_tickets_or_return_anothers():
    tickets, theirs = Tickets(100), new_ask()
    tickets.admit("neighbour", theirs, 0)
    with pytest.raises(Dropped, match="foreign_ticket"):
        tickets.admit("x", TicketUpdate(ticket=theirs.ticket, state="returned"), 0)
    with pytest.raises(Dropped, match="too_many_tickets"):
        for passed in range(100):  # noqa: B007
            tickets.admit("x", ask := new_ask(), 0)
            tickets.admit("x", TicketUpdate(ticket=ask.ticket, state="returned"), 0)
    assert passed == 8
    tickets.expire(7 * 3600)
    assert tickets.holder(theirs.ticket) is None


@pytest.mark.parametrize("scale", [Fraction(1, 2), Fraction(10, 3)])
def test_the_noise_has_the_discrete_laplace_distribution(scale):
    rng, reference = random.Random(1), stats.dlaplace(1 / float(scale))
    edge = math.ceil(4 * scale)
    seen = Counter(max(-edge, min(discrete_laplace(scale, rng), edge)) for _ in range(20_000))
    tail = reference.cdf(-edge)
    expected = [tail, *reference.pmf(range(1 - edge, edge)), tail]
    observed = [seen[n] for n in range(-edge, edge + 1)]
    assert stats.chisquare(observed, [20_000 * p for p in expected]).pvalue > 0.01
    assert Noise(float(1 / scale), 1, ["a"], rng).variance == pytest.approx(reference.var())


@given(st.dictionaries(st.sampled_from("abcz"), st.integers(-(10**6), 10**6)), st.integers(1, 500))
def test_a_home_moves_a_noisy_total_by_no_more_than_its_bound(counts, bound):
    bounded = Noise(1, bound, ["a", "b", "c"], random.Random(1)).bound(counts)
    wanted = sum(abs(count) for key, count in counts.items() if key != "z")
    assert sum(map(abs, bounded.values())) == min(wanted, bound)
    assert all(0 <= count * counts[key] <= counts[key] ** 2 for key, count in bounded.items())


def test_with_noise_a_homes_use_changes_the_odds_of_a_total_by_at_most_epsilon():
    def totals(watts):
        total = Sum(LEVEL, 5, Noise(0.5, 2, ["w"], random.Random(watts)))
        total.add("x", {"w": watts}, 0)
        return Counter(total.close(60, 0, 9)[0].counts["w"] for _ in range(12_000))

    quiet, busy = totals(0), totals(1000)
    odds = [math.log(busy[n] / quiet[n]) for n in range(-2, 5)]
    assert odds == pytest.approx([-0.5, -0.5, -0.5, 0, 0.5, 0.5, 0.5], abs=0.15)


def test_noisy_events_have_every_key_are_never_negative_and_add_up_over_time():
    total, sent = Sum(EVENTS, 5, Noise(1, 3, ["a", "b"], random.Random(2))), []
    for period in range(1, 2001):
        total.add("x", {"a": 1}, 60 * period)
        sent += closed(total, period, present=9)
    assert all(homes == 9 and min(c["a"], c["b"]) >= 0 for _, homes, c in sent)
    # Cutting each count off at zero would give about 4,100.
    assert sum(counts["a"] for *_, counts in sent) == pytest.approx(2000, abs=600)
