import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridflock_protocol.cap import reports


def test_a_start_is_told_no_more_finely_than_its_quarter_of_an_hour():
    midnight = 20_000 * 86400
    early, late = (reports.start_counts("dryer", midnight + s) for s in (7.75 * 3600, 7.99 * 3600))
    assert early == late
    assert early.counts == {"dryer.31": 1}


@given(st.lists(st.floats(0, 7500), min_size=1, max_size=300))
def test_a_cycle_keeps_its_length_and_nearly_its_energy(minute_w):
    counts = reports.cycle_counts("washer", minute_w).counts
    parts = [(int(key.split(".")[2]), n) for key, n in counts.items() if key.count(".") == 2]
    assert sum(n for _, n in parts) == reports.PARTS_PER_MINUTE * len(minute_w)
    watt_minutes = sum(reports.LEVELS_W[level] * n for level, n in parts) / reports.PARTS_PER_MINUTE
    assert watt_minutes == pytest.approx(sum(minute_w), rel=0.02, abs=7 * len(minute_w))


@given(st.lists(st.floats(-100, 20_000), max_size=720))
def test_a_collector_accepts_the_counts_of_any_cycle(minute_w):
    counts = reports.cycle_counts("dishwasher", minute_w).counts
    assert all(map(reports.CYCLES.accepts, counts))
    assert all(0 < n <= reports.CYCLES.max_per_home for n in counts.values())
