import random
from fractions import Fraction

import pytest

from gridflock_plug.core.arbiter import APPLIANCE, FLEET, FREQUENCY, HOUSEHOLD, NORMAL, PROTECTION
from gridflock_plug.core.settings import DEFERRABLE, THERMOSTATIC
from gridflock_plug.core.time_off import TimeOff
from tests.support.plug_core import Socket


def freezer(longest_off_s=3600, **settings):
    return Socket(THERMOSTATIC, longest_off_s=longest_off_s, **settings)


@pytest.mark.parametrize(("longest_off_s", "turn_s"), [(600, 1800), (3600, 1800), (14_400, 7200)])
def test_turn_lasts_half_an_hour_or_half_the_bound_however_long_it_was_off(longest_off_s, turn_s):
    time_off = TimeOff()
    time_off.count(longest_off_s - 1, True, longest_off_s)
    assert not time_off.overdue
    time_off.count(100_000, True, longest_off_s)
    assert (time_off.owed_s, time_off.overdue) == (longest_off_s, True)
    time_off.count(turn_s - 1, False, longest_off_s)
    assert time_off.overdue
    time_off.count(2, False, longest_off_s)
    assert (time_off.owed_s, time_off.overdue) == (0, False)


def test_load_with_no_bound_owes_nothing():
    time_off = TimeOff()
    for longest_off_s in (600, 0):
        time_off.count(100_000, True, longest_off_s)
    assert (time_off.owed_s, time_off.overdue) == (0, False)


@pytest.mark.parametrize(
    ("cause", "settings"),
    [
        (lambda socket: socket.claim(14_400, FLEET), {}),
        (lambda socket: socket.claim(14_400, FREQUENCY), {"daily_switch_budget": 2}),
        (lambda socket: socket.claim(3590), {"draw": 0.99}),
        (lambda socket: socket.do("shed_for_frequency", True), {}),
        (lambda socket: socket.claim(10), {"min_off_s": 14_400}),
    ],
    ids=["claim", "highest claim", "lingering lease", "frequency", "minimum off time"],
)
def test_nothing_but_the_household_keeps_a_freezer_off_past_its_bound(cause, settings):
    socket = freezer(**settings)
    cause(socket)
    assert (socket.run(5399).moves, socket.control.level) == ([0, 3600], APPLIANCE)


def test_claim_has_the_relay_again_after_the_turn():
    socket = freezer()
    socket.claim(14_400)
    assert socket.run(10_000).moves == [0, 3600, 5400, 9000]


def test_blip_of_power_repays_only_twice_its_length():
    socket = freezer()
    socket.claim(3000)
    socket.run(3010).claim(14_400)
    assert socket.run(1000).moves == [0, 3000, 3010, 3010 + 600 + 20]


def test_service_opens_the_relay_only_when_the_compressors_rest_fits_in_what_is_left():
    socket = freezer(min_off_s=300)
    socket.claim(3500)
    assert socket.run(3599).control.level == APPLIANCE
    assert socket.run(1).control.level == NORMAL
    socket.claim(14_400)
    assert socket.run(1000).moves == [0, 3500, 3600, 3900]


def test_households_off_wins_but_its_time_counts():
    socket = freezer(min_off_s=14_400)
    socket.do("switch", False)
    socket.claim(14_400)
    assert socket.run(5000).control.level == HOUSEHOLD
    socket.do("switch", None)
    assert socket.run(2000).moves == [0, 5000, 6800]


def test_overload_wins_but_its_time_counts():
    socket = freezer(600)
    socket.amperes = 20
    socket.run(1000).claim(14_400)
    assert socket.control.level == PROTECTION
    socket.amperes = 1
    socket.do("press")
    assert socket.run(1799).moves == [11, 1000]


@pytest.mark.parametrize(("before", "after"), [(0, 900), (14_400, 900), (14_400, 0)])
def test_bound_that_changes_while_the_relay_is_open_counts_from_the_opening(before, after):
    socket = freezer(before)
    socket.claim(2000)
    socket.run(500).configure(THERMOSTATIC, longest_off_s=after)
    assert socket.run(2000).moves == [0, after or 2000]


def test_time_with_power_before_a_change_of_bound_repays_at_the_old_rate():
    socket = freezer(600)
    socket.claim(450)
    socket.run(450).now += 300
    socket.configure(THERMOSTATIC, longest_off_s=3600)
    assert socket.control.arbiter.time_off.owed_s == pytest.approx(450 - 100)


def test_freezer_takes_a_turn_after_each_boot():
    socket = freezer(min_off_s=300)
    socket.claim(14_400)
    for _ in range(5):
        socket.run(100).restart()
        socket.claim(14_400)
    assert socket.run(2000).moves == [0, 100, 500 + 1800]


def test_restart_with_the_relay_open_spends_no_switch():
    socket = freezer()
    socket.claim(14_400)
    socket.restart()
    assert (socket.control.claim, sum(socket.control.arbiter.switches)) == (None, 1)


def test_start_that_the_bound_releases_is_not_held_again_after_the_turn():
    socket = Socket(DEFERRABLE, longest_off_s=600).hold_a_start()
    assert socket.run(3000).moves == [13, 613]


class Ledger:
    """The rule in exact fractions, from the relay's state in each step alone."""

    def __init__(self):
        self.owed, self.in_turn = Fraction(0), False

    def add(self, seconds, closed, bound):
        self.owed = min(self.owed, bound)
        self.in_turn |= self.owed == bound
        if closed:
            self.owed = max(self.owed - seconds * min(Fraction(bound, 1800), 2), 0)
        else:
            self.owed = min(self.owed + seconds, bound)
        self.in_turn = self.owed == bound or (self.in_turn and self.owed > 0)


@pytest.mark.parametrize("seed", range(30))
def test_longest_time_off_holds_under_any_claims_sheds_settings_and_restarts(seed):
    draw, step_s = random.Random(seed), 10
    # These bounds repay in binary fractions, so that no rounding stands between the two accounts.
    bounds = [900, 1800, 2700, 3600, 14_400]
    bound, ledger = draw.choice(bounds), Ledger()
    socket = freezer(bound, draw=draw.random())
    off_s, by_household, turns, opened_by_service = 0, False, 0, 0
    for _ in range(4000):
        was_closed, luck = socket.closed, draw.random()
        if luck < 0.03:
            socket.claim(draw.choice([30, 600, 10**6]), draw.randint(1, 4), draw.random() < 0.1)
        elif luck < 0.035:
            socket.do("shed_for_frequency", draw.random() < 0.6)
        elif luck < 0.04:
            socket.do("drop_claim")
        elif luck < 0.043:
            bound = draw.choice(bounds)
            times = {name: draw.choice([0, 300, 5000]) for name in ("min_on_s", "min_off_s")}
            budget = draw.choice([6, 100, 100])
            socket.configure(THERMOSTATIC, longest_off_s=bound, daily_switch_budget=budget, **times)
            ledger.add(0, True, bound)
        elif luck < 0.0445:
            socket.restart()
            ledger.owed, ledger.in_turn = Fraction(bound), True
        elif luck < (0.06 if by_household else 0.0455):
            by_household = not by_household
            socket.do("switch", False if by_household else None)

        if by_household:
            assert not socket.closed
        elif not socket.closed:
            assert not ledger.in_turn and off_s < bound
            if was_closed:
                opened_by_service += 1
                assert bound - ledger.owed >= 300
        was_closed = socket.closed
        turns += ledger.in_turn
        off_s = 0 if was_closed else off_s + step_s
        ledger.add(step_s, was_closed, bound)
        if socket.run(step_s, step_s=step_s).closed < was_closed:
            opened_by_service += 1
            assert bound - ledger.owed >= 300 and not ledger.in_turn
    assert turns and opened_by_service


def test_relay_that_is_found_open_owes_its_time_whatever_it_was_told():
    socket = freezer(600)
    socket.control.arbiter.found_open = True
    assert socket.run(600).control.arbiter.time_off.overdue
