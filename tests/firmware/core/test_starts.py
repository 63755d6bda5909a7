import pytest

from gridflock_plug.core.settings import DEFERRABLE
from gridflock_plug.core.starts import StartDetector
from tests.support.plug_core import Socket


def gated(*, unbroken=True):
    """Idle until second 10."""
    socket = Socket(DEFERRABLE)
    socket.control.detector.unbroken = unbroken
    socket.gate()
    return socket.run(10, watts=2)


@pytest.mark.parametrize("unbroken", [True, False])
def test_wild_readings_and_standby_are_no_start(unbroken):
    socket = gated(unbroken=unbroken).run(3, 2000).run(31, 29).run(3, 2000).run(31, 29)
    assert not socket.control.running
    assert socket.run(10, 30).moves == [82]


@pytest.mark.parametrize("unbroken", [True, False])
def test_drum_that_turns_in_short_bursts_is_caught_at_its_second(unbroken):
    assert gated(unbroken=unbroken).run(3, 200).run(30, 2).run(2, 200).moves == [44]


def test_appliance_that_draws_from_the_first_reading_is_not_cut():
    socket = Socket(DEFERRABLE)
    socket.gate()
    assert (socket.run(100, 2000).moves, socket.control.spent_gate_id) == ([], 1)


@pytest.mark.parametrize(("rest_s", "caught"), [(1199, False), (1200, True)])
def test_cycle_is_over_after_twenty_quiet_minutes(rest_s, caught):
    socket = Socket(DEFERRABLE).run(10, 2).run(60, 2000).run(rest_s, 2)
    socket.gate()
    assert socket.run(10, 2000).closed != caught


def test_soak_of_35_minutes_is_not_cut_by_the_gate_that_held_its_start_or_one_that_missed_it():
    socket = Socket(DEFERRABLE, max_delay_s=100).hold_a_start().run(600)
    socket.gate(2)
    socket.run(35 * 60, 2)
    for gate_id in (1, 2):
        socket.gate(gate_id)
    assert socket.run(60, 2000).moves == [13, 113]


def test_time_without_power_does_not_end_a_cycle():
    socket = Socket(DEFERRABLE).run(10, 2).run(60, 2000)
    socket.do("switch", False)
    socket.run(3600, 0, step_s=60).do("switch", None)
    socket.run(5, 2).gate()
    assert socket.run(60, 2000).closed


@pytest.mark.parametrize("period_s", range(1, 61))
def test_start_is_caught_in_its_first_35_seconds_or_never_however_seldom_it_is_read(period_s):
    socket = gated(unbroken=False).run(10 * period_s, 2000, step_s=period_s)
    assert socket.control.spent_gate_id == 1
    assert all(opened - 10 <= 35 for opened in socket.moves)
    assert bool(socket.moves) == (period_s <= 17)


def test_one_sparse_reading_may_be_a_cycle_whose_other_bursts_went_unseen():
    socket = gated(unbroken=False).run(10, 200, step_s=10).run(100, 2, step_s=10)
    assert (socket.run(20, 200, step_s=10).moves, socket.control.spent_gate_id) == ([], 1)


def test_unbroken_readings_are_believed_on_a_bench_whose_fast_clock_stretches_them():
    socket = gated().run(60, 200, step_s=60).run(120, 2, step_s=60)
    assert not socket.run(120, 200, step_s=60).closed


def blind(socket, seconds):
    for _ in range(seconds):
        socket.now += 1
        socket.control.detector.lose_sight(socket.now)
    return socket


@pytest.mark.parametrize(
    ("blind_s", "idle_s", "caught"),
    [(10, 0, False), (10, 1, True), (3600, 1199, False), (3600, 1200, True)],
)
def test_cycle_that_may_have_begun_while_the_meter_was_silent_is_not_cut(blind_s, idle_s, caught):
    socket = blind(gated(), blind_s).run(idle_s, 2)
    assert socket.run(10, 2000).closed != caught


def test_meter_that_is_slow_to_give_its_first_reading_costs_no_start():
    assert not blind(Socket(DEFERRABLE), 100).hold_a_start().closed


def test_first_moments_count_from_before_the_first_burst():
    socket = gated(unbroken=False).run(3, 200, step_s=3).run(30, 2, step_s=3).run(3, 200, step_s=3)
    assert (socket.moves, socket.control.spent_gate_id) == ([], 1)


def test_start_is_told_once_and_no_reading_from_before_a_pause_confirms_it():
    detector = StartDetector(0)
    assert not detector.was_just_idle(0)
    detector.measure(0, False)
    detector.measure(1, True)
    detector.pause(2)
    assert [now for now in range(5, 30) if detector.measure(now, True)] == [8]
