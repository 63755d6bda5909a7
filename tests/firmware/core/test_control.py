import pytest

from gridflock_plug.core import settings as roles
from gridflock_plug.core.arbiter import APPLIANCE, FLEET, FREQUENCY, HOME_LIMIT, HOUSEHOLD, NORMAL
from gridflock_plug.core.settings import DEFERRABLE, INTERRUPTIBLE, METERED, Settings
from gridflock_plug.core.uptime import Uptime
from tests.support.plug_core import Socket


def test_claim_is_cut_to_four_hours():
    socket = Socket(INTERRUPTIBLE)
    socket.claim(48 * 3600)
    assert socket.run(5 * 3600, step_s=60).moves == [0, 4 * 3600]


@pytest.mark.parametrize(("draw", "wait_s"), [(0, 0), (0.5, 30), (0.999, 60)])
def test_claim_that_runs_out_lingers_for_up_to_a_minute(draw, wait_s):
    socket = Socket(INTERRUPTIBLE, draw=draw)
    socket.claim(100)
    assert socket.run(200).moves == [0, 100 + wait_s]


def test_claim_that_is_dropped_or_loses_its_role_ends_at_once():
    socket = Socket(INTERRUPTIBLE, draw=0.9)
    socket.claim(100)
    socket.run(5).do("drop_claim")
    socket.run(5).claim(100)
    socket.run(5).configure(METERED)
    assert socket.moves == [0, 5, 10, 15]


@pytest.mark.parametrize(
    ("role", "critical", "level", "for_s"),
    [
        (METERED, False, FLEET, 100),
        (DEFERRABLE, False, FLEET, 100),
        (roles.RATE_CONTROLLED, False, FLEET, 100),
        (INTERRUPTIBLE, True, FLEET, 100),
        (INTERRUPTIBLE, False, NORMAL, 100),
        (INTERRUPTIBLE, False, APPLIANCE, 100),
        (INTERRUPTIBLE, False, FLEET, 0),
    ],
)
def test_claim_that_cannot_bind_is_refused(role, critical, level, for_s):
    socket = Socket(role, critical=critical, draw=0.9)
    assert not socket.claim(for_s, level)
    assert socket.run(5).moves == []


def test_frequency_response_outranks_a_claim_to_close_but_sheds_no_washer():
    pump, washer = Socket(roles.THERMOSTATIC), Socket(DEFERRABLE)
    assert pump.claim(100, HOME_LIMIT, closed=True)
    assert (pump.closed, pump.control.level) == (True, HOME_LIMIT)
    for socket in (pump, washer):
        socket.do("shed_for_frequency", True)
    assert (pump.closed, pump.control.level, washer.closed) == (False, FREQUENCY, True)


@pytest.mark.parametrize(("shed_s", "back_at"), [(10, 330), (310, 310)])
def test_shed_that_ends_within_the_minimum_off_time_adds_a_random_wait_once(shed_s, back_at):
    socket = Socket(INTERRUPTIBLE, min_off_s=300, draw=0.5)
    socket.do("shed_for_frequency", True)
    socket.run(shed_s).do("shed_for_frequency", False)
    socket.run(400 - shed_s).claim(10)
    socket.run(5).do("shed_for_frequency", False)
    assert socket.run(400).moves == [0, back_at, 400, 700]


def test_longest_delay_outranks_the_minimum_off_time():
    socket = Socket(DEFERRABLE, max_delay_s=100, min_off_s=1000).hold_a_start()
    assert socket.run(2000).moves == [13, 113]


def test_released_start_keeps_its_minimum_off_time_but_only_up_to_its_longest_delay():
    for min_off_s, back_at in ((50, 63), (1000, 113)):
        socket = Socket(DEFERRABLE, max_delay_s=100, min_off_s=min_off_s).hold_a_start()
        socket.do("cancel_gate")
        assert socket.run(2000).moves == [13, back_at]


def test_button_runs_a_held_start_now_and_leaves_the_plug_in_service():
    socket = Socket(DEFERRABLE, min_off_s=1000).hold_a_start()
    socket.run(7).do("press")
    assert (socket.run(10).moves, socket.control.level) == ([13, 20], NORMAL)
    socket.do("press")
    socket.do("press")
    assert (socket.closed, socket.control.level) == (True, HOUSEHOLD)


def test_households_off_during_a_hold_outlasts_the_longest_delay():
    socket = Socket(DEFERRABLE, max_delay_s=100).hold_a_start()
    socket.do("switch", False)
    assert socket.control.held_since is None
    assert socket.run(1000).moves == [13]


@pytest.mark.parametrize(
    "settings",
    [
        {"role": 5},
        {"critical": 2},
        {"start_threshold_w": 0},
        {"max_delay_s": 86_401},
        {"min_on_s": -1},
        {"min_off_s": 14_401},
        {"daily_switch_budget": 65_536},
        {"priority": 101},
        {"longest_off_s": 14_401},
    ],
)
def test_setting_out_of_range_is_refused_by_its_name(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        Settings(**settings)


def test_uptime_loses_no_millisecond_when_the_counter_wraps():
    start_ms = 2**30 - 2000
    uptime = Uptime(start_ms, origin_s=100)
    seconds = [uptime.read((start_ms + 700 * step) % 2**30) for step in range(1, 7)]
    assert seconds == [100, 101, 102, 102, 103, 104]


def test_hold_outlasts_a_hand_back_and_other_settings_and_ends_the_moment_it_is_cancelled():
    socket = Socket(DEFERRABLE).hold_a_start()
    socket.do("switch", None)
    socket.configure(DEFERRABLE, priority=10)
    socket.run(7).do("cancel_gate")
    assert socket.moves == [13, 20]
    socket.do("switch", True)
    assert socket.control.level == HOUSEHOLD


def test_shed_that_is_asked_for_twice_adds_no_wait_until_it_ends():
    socket = Socket(INTERRUPTIBLE, min_off_s=300, draw=0.5)
    for _ in range(2):
        socket.do("shed_for_frequency", True)
    socket.run(310).do("shed_for_frequency", False)
    assert socket.closed
