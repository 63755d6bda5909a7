"""Against brute force. Corners lie on whole seconds, so a grid of half seconds misses none."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridflock_protocol.limit.curve import Curve, parse_curve
from gridflock_protocol.limit.history import MAX_CHANGES, Change, History, broken_promises
from gridflock_protocol.limit.owed import deepest_cut_w, energy_owed
from gridflock_protocol.limit.violation import first_violation_s, longest_cut_s
from gridflock_runtime.errors import InputError

steps = st.tuples(st.integers(0, 12).map(lambda kw: 1000.0 * kw), st.integers(1, 9))
curves = st.lists(steps, min_size=1, max_size=5).map(lambda s: Curve(tuple(sorted(s))))


@st.composite
def cases(draw):
    curve = draw(curves)
    # Limits near the curve's own rates keep the contract long enough to test late violations.
    rates = st.sampled_from([rate for rate, _ in curve.segments] + [curve.highest_w + 2000] * 2)
    limits = draw(st.lists(st.tuples(rates, st.integers(0, 12)) | steps, max_size=14))
    times = draw(st.sampled_from([0, -50, 1_800_000_000])) + np.cumsum([0, *(s for _, s in limits)])
    return curve, History(times, [watts for watts, _ in limits])


def beta(curve, lag_s):
    rates, lengths = np.array(curve.segments).T
    times, energies = np.append(0, lengths.cumsum()), np.append(0, (rates * lengths).cumsum())
    return lag_s // times[-1] * energies[-1] + np.interp(lag_s % times[-1], times, energies)


def allowed(history, time_s):
    spent_s = np.clip(np.subtract.outer(time_s, history.times_s[:-1]), 0, np.diff(history.times_s))
    return spent_s @ history.limits_w


def shortfall_j(curve, history, ends_s, longest_s=np.inf):
    """The greatest, over the stretches that end at any of these times."""
    ends_s = np.reshape(ends_s, (-1, 1))
    oldest_s = np.maximum(ends_s - longest_s, history.times_s[0])
    seconds = np.arange(ends_s.max(initial=history.times_s[0]) - history.times_s[0] + 1)
    starts = np.hstack([history.times_s[0] + seconds + 0 * ends_s, ends_s - seconds])
    starts = np.clip(starts, oldest_s, ends_s)
    short_j = beta(curve, ends_s - starts) - allowed(history, ends_s) + allowed(history, starts)
    return short_j.max(initial=0)


def definition_5(curve, history, aheads_s):
    ends_s = history.now_s + aheads_s[:, None]
    oldest_s = np.maximum(ends_s - curve.period_s, history.times_s[0])
    starts = np.maximum(history.now_s - np.arange(curve.period_s + 1), oldest_s)
    owed_j = allowed(history, starts) + beta(curve, ends_s - starts)
    return owed_j.max(axis=1) - allowed(history, history.now_s)


@given(cases())
@settings(max_examples=300)
def test_energy_owed_is_definition_5(case):
    curve, history = case
    owed = energy_owed(curve, history)
    assert owed[0].tolist() == [0, 0] and owed[-1, 0] == curve.period_s
    aheads_s = np.append(np.arange(0.25, curve.period_s, 0.5), owed[owed[:, 0] > 0, 0])
    assert (
        np.abs(np.interp(aheads_s, *owed.T) - definition_5(curve, history, aheads_s)).max() < 0.01
    )
    slopes = np.diff(owed[1:, 1]) / np.diff(owed[1:, 0])
    assert (np.abs(np.diff(slopes)) > 1).all(), "every point is a corner"


@given(cases())
@settings(max_examples=300)
def test_first_violation_is_where_a_stretch_first_falls_short(case):
    curve, history = case
    found_s = first_violation_s(curve, history)
    kept_until_s = history.now_s if found_s is None else found_s
    ends_s = np.append(np.arange(history.times_s[0], kept_until_s, 0.5), kept_until_s)
    assert shortfall_j(curve, history, ends_s) < 0.01
    if found_s is not None:
        assert shortfall_j(curve, history, found_s + 0.01) > 1


@given(cases(), st.integers(0, 40))
@settings(max_examples=150)
def test_violations_before_a_given_time_are_passed_over(case, skipped_s):
    curve, history = case
    after_s = history.times_s[0] + skipped_s
    found_s = first_violation_s(curve, history, after_s)
    ends_s = np.arange(after_s + 0.25, history.now_s if found_s is None else found_s, 0.5)
    assert shortfall_j(curve, history, ends_s, curve.period_s) < 0.01
    if found_s is not None:
        assert found_s >= after_s and shortfall_j(curve, history, found_s + 0.01) > 1


@given(cases(), st.integers(1, 60))
@settings(max_examples=200)
def test_deepest_and_longest_cuts_are_the_edge_of_the_contract(case, length_s):
    curve, history = case
    if first_violation_s(curve, history) is not None:
        history = History([0], [])
    deepest_w = deepest_cut_w(energy_owed(curve, history), length_s)
    recovered = history.then(deepest_w, length_s).then(curve.highest_w, 100)
    assert first_violation_s(curve, recovered) is None
    if deepest_w >= 10:
        assert longest_cut_s(curve, history, deepest_w - 10) < length_s


def test_long_history_is_definition_5_too():
    random = np.random.default_rng(1)
    curve = parse_curve("1kW:300s,2kW:500s,4kW:1000s,9kW:1500s")
    history = History(np.arange(4001), random.integers(0, 12, 4000) * 1000)
    owed = energy_owed(curve, history)
    allowed_j = np.append(0, history.limits_w.cumsum())
    for ahead_s in range(1, 3300, 37):
        starts = np.arange(4000 + ahead_s - 3300, 4001)
        expected_j = max(allowed_j[starts] + beta(curve, 4000 + ahead_s - starts)) - allowed_j[-1]
        assert np.interp(ahead_s, *owed.T) == pytest.approx(expected_j)


def test_promise_is_broken_only_by_a_lower_limit_before_its_time():
    promise = Change(0, 3000, at_least_s=600)
    assert broken_promises([promise, Change(100, 3000), Change(600, 0)]) == []
    assert broken_promises([promise, Change(100, 5000), Change(599, 2999)]) == [(0, 2)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("3kW:2h,1kW:4h", "not convex: segment 2"),
        (",".join(["1kW:1h"] * 101), "101 segments"),
        ("", "0 segments"),
        ("1kW:0h", "length above 0"),
        ("1:2h", "no unit"),
        ("-1kW:2h", "not a power"),
        ("1kW:2h,3kW", "not a segment"),
        ("1kW:400d", "366 days"),
    ],
    ids=range(8),
)
def test_unusable_curve_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_curve(text)


def test_curve_reads_back_from_its_text():
    curve = parse_curve("0,5 kW: 90 s, 1500W:1h30m; 9kW:1d")
    assert curve.segments == ((500, 90), (1500, 5400), (9000, 86_400))
    assert parse_curve(str(curve)) == curve


def test_too_many_changes_are_refused():
    with pytest.raises(InputError, match="100,000"):
        History(np.arange(MAX_CHANGES + 2), np.ones(MAX_CHANGES + 1))
