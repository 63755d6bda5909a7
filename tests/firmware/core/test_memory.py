import json

import pytest

from gridflock_plug.core.arbiter import HOME_LIMIT, HOUSEHOLD, PROTECTION
from gridflock_plug.core.settings import DEFERRABLE, INTERRUPTIBLE
from tests.support.plug_core import Socket


def test_every_setting_comes_back():
    chosen = {"critical": 1, "start_threshold_w": 2, "max_delay_s": 3, "min_on_s": 4}
    chosen |= {"min_off_s": 5, "daily_switch_budget": 6, "priority": 7, "longest_off_s": 800}
    socket = Socket(INTERRUPTIBLE)
    socket.configure(INTERRUPTIBLE, **chosen)
    socket.restart()
    assert {name: getattr(socket.control.settings, name) for name in chosen} == chosen


def test_flash_keeps_the_eight_settings_of_the_first_release_and_opens_without_the_ninth():
    socket = Socket(INTERRUPTIBLE, longest_off_s=600)
    record = json.loads(socket.flash)
    assert record["settings"] == [2, 0, 30, 10800, 0, 0, 100, 50]
    del record["longest_off_s"]
    socket.flash = json.dumps(record)
    socket.restart()
    assert socket.control.settings.values() == (2, 0, 30, 10800, 0, 0, 100, 50, 0)


def test_claimed_relay_waits_five_minutes_for_the_gateway_after_a_restart():
    socket = Socket(INTERRUPTIBLE, min_on_s=10)
    socket.claim(10_000, HOME_LIMIT)
    socket.run(100).restart()
    assert socket.control.level == HOME_LIMIT
    assert socket.run(1000).moves == [10, 400]


def test_boot_loop_keeps_a_relay_open_for_three_restarts_and_a_closing_starts_the_count_anew():
    socket = Socket(INTERRUPTIBLE)
    socket.claim(10_000)
    socket.restart()
    socket.do("drop_claim")
    socket.claim(10_000)
    for _ in range(5):
        socket.run(10).restart()
    assert socket.moves == [0, 0, 0, 40]


def test_held_start_outlasts_a_restart_which_never_lengthens_its_longest_delay():
    socket = Socket(DEFERRABLE, max_delay_s=1000).hold_a_start()
    socket.run(700).restart()
    socket.gate()
    opened, closed = socket.run(1000).moves
    assert 700 < closed - opened <= 1000


def test_held_start_runs_five_minutes_after_a_restart_with_no_gateway():
    socket = Socket(DEFERRABLE).hold_a_start()
    socket.restart()
    assert socket.run(1000).moves == [13, 313]


def test_released_start_does_not_begin_its_minimum_off_time_again_after_a_restart():
    socket = Socket(DEFERRABLE, min_off_s=1000).hold_a_start()
    socket.do("cancel_gate")
    socket.run(7).restart()
    assert socket.moves == [13, 20]


def test_running_cycle_is_not_taken_for_a_start_after_a_restart():
    socket = Socket(DEFERRABLE).run(10, 0).run(10, 2000)
    socket.restart()
    assert socket.hold_a_start().moves == []


@pytest.mark.parametrize("on", [True, False])
def test_households_choice_outlasts_any_number_of_restarts_and_spends_no_budget(on):
    socket = Socket(INTERRUPTIBLE)
    socket.do("switch", on)
    for _ in range(5):
        socket.restart()
    assert (socket.closed, socket.control.level) == (on, HOUSEHOLD)
    assert sum(socket.control.arbiter.switches) == len(socket.moves) == (0 if on else 1)


def test_trip_outlasts_any_number_of_restarts_and_spends_no_budget():
    socket = Socket(INTERRUPTIBLE)
    socket.amperes = 20
    socket.run(20)
    for _ in range(5):
        socket.restart()
    assert sum(socket.control.arbiter.switches) == 1
    assert (socket.closed, socket.control.level) == (False, PROTECTION)


def test_spent_budget_outlasts_a_restart():
    socket = Socket(INTERRUPTIBLE, daily_switch_budget=2)
    socket.claim(10)
    socket.run(20).restart()
    socket.claim(10)
    assert socket.moves == [0, 10]


def test_flash_is_written_for_moves_of_the_relay_and_not_for_the_time_off():
    socket = Socket(INTERRUPTIBLE, longest_off_s=3600)
    socket.claim(4 * 3600)
    socket.run(4 * 3600, step_s=10)
    assert socket.writes == 1 + len(socket.moves)
