import pytest

from gridflock_plug.core.arbiter import APPLIANCE, FREQUENCY, HOUSEHOLD, NORMAL, PROTECTION
from gridflock_plug.core.settings import INTERRUPTIBLE
from tests.support.plug_core import Socket

HOUR = 3600


def pump(**settings):
    return Socket(INTERRUPTIBLE, **settings)


def blink(socket, times):
    for _ in range(times):
        socket.claim(10)
        socket.run(20)


@pytest.mark.parametrize(("budget", "moves"), [(0, 0), (1, 0), (2, 2), (5, 4), (6, 6)])
def test_services_open_the_relay_only_while_the_budget_also_pays_for_closing_it(budget, moves):
    socket = pump(daily_switch_budget=budget)
    blink(socket, 5)
    assert len(socket.moves) == moves
    socket.claim(100, FREQUENCY)
    assert (socket.closed, socket.control.level) == (True, APPLIANCE)


def test_budget_comes_back_no_sooner_than_a_day_after_it_was_spent():
    socket = pump(daily_switch_budget=2).run(HOUR - 30, step_s=30)
    blink(socket, 1)
    socket.run(10).run(23 * HOUR, step_s=HOUR).claim(4 * HOUR)
    socket.run(2 * HOUR, step_s=60)
    assert socket.moves == [HOUR - 30, HOUR - 20, 25 * HOUR]


def test_households_switching_spends_the_budget_and_is_never_refused_by_it():
    socket = pump(daily_switch_budget=3)
    for _ in range(6):
        socket.run(1).do("press")
    socket.do("switch", None)
    socket.claim(100)
    assert socket.moves == [1, 2, 3, 4, 5, 6]


def test_minimum_on_time_counts_from_the_boot_and_from_each_closing():
    socket = pump(min_on_s=120)
    socket.claim(200)
    assert socket.run(119).control.level == APPLIANCE
    socket.run(91).claim(200)
    assert socket.run(300).moves == [120, 200, 320, 410]


def test_minimum_off_time_outlasts_a_claim_and_a_claim_to_close():
    socket = pump(min_off_s=300)
    socket.claim(10)
    socket.run(100).claim(150, closed=True)
    assert socket.control.level == APPLIANCE
    assert socket.run(300).moves == [0, 300]
    assert socket.control.level == NORMAL


def test_household_outranks_claims_and_minimum_times_until_it_hands_back():
    socket = pump(min_on_s=50, min_off_s=300)
    socket.run(1).do("switch", False)
    socket.claim(1000, FREQUENCY)
    socket.run(1).do("switch", True)
    assert socket.run(100).control.level == HOUSEHOLD
    socket.do("switch", None)
    assert socket.moves == [1, 2, 102]


def test_marking_a_plug_critical_ends_its_rest_at_once_but_not_the_households_off():
    socket = pump(min_off_s=300)
    socket.claim(1000)
    socket.run(5).configure(INTERRUPTIBLE, critical=True, min_off_s=300)
    assert socket.control.level == HOUSEHOLD
    socket.run(5).do("switch", False)
    assert socket.moves == [0, 5, 10]


def test_overload_outranks_the_households_on_until_it_switches_on_again():
    socket = pump()
    socket.do("switch", True)
    socket.amperes = 17
    socket.run(100).do("switch", None)
    assert (socket.moves, socket.control.level) == ([11], PROTECTION)
    socket.do("press")
    assert (socket.closed, socket.control.level) == (True, NORMAL)


def test_resetting_a_trip_leaves_the_households_on_standing():
    socket = pump()
    socket.do("switch", True)
    socket.amperes = 17
    socket.run(20).do("press")
    assert (socket.closed, socket.control.level) == (True, HOUSEHOLD)


def test_level_names_a_minimum_time_only_while_it_overrules_a_wish():
    socket = pump(min_on_s=10, min_off_s=100)
    assert socket.run(5).control.level == NORMAL
    socket.run(5).claim(50, FREQUENCY)
    assert socket.run(5).control.level == FREQUENCY


def test_switching_on_after_a_trip_also_ends_the_households_off():
    socket = pump()
    socket.amperes = 17
    socket.run(20).do("switch", False)
    socket.do("switch", True)
    assert (socket.closed, socket.control.level) == (True, NORMAL)


def test_meter_that_gives_no_current_never_trips():
    socket = pump()
    socket.amperes = None
    assert socket.run(20, watts=9000).moves == []
