import pytest

from gridflock_plug.core import gate
from gridflock_plug.core.arbiter import FLEET
from gridflock_plug.core.settings import DEFERRABLE, INTERRUPTIBLE, METERED
from tests.support.plug_core import Socket


def washer(role=DEFERRABLE, **settings):
    socket = Socket(role, **settings)
    socket.told = []
    socket.control.gate.listener = lambda *outcome: socket.told.append(outcome)
    return socket


def test_gate_moves_nothing_until_it_catches_a_start():
    socket = washer().hold_a_start()
    control = socket.control
    assert (socket.moves, control.held_since, control.spent_gate_id) == ([13], 13, 1)
    assert (socket.told, control.level) == ([(1, gate.RECEIVED), (1, gate.CAUGHT)], FLEET)


def test_hold_ends_with_its_lease_after_a_random_wait_and_a_renewal_moves_that():
    socket = washer(draw=0.5).hold_a_start(for_s=100)
    socket.run(37).gate(for_s=150)
    assert socket.run(300).moves == [13, 230]
    assert socket.told[2:] == [(1, gate.RECEIVED), (1, gate.RAN_OUT)]


def test_renewals_never_stretch_the_longest_delay():
    socket = washer(max_delay_s=100, draw=0.5).hold_a_start()
    for _ in range(5):
        socket.run(40).gate()
    assert socket.moves == [13, 113]


def test_gate_stands_for_a_day_at_most():
    socket = washer()
    socket.gate(for_s=10**6)
    assert socket.run(86_340, step_s=60).control.gate.id == 1
    assert socket.run(60).control.gate.id is None


def test_another_id_releases_the_start_and_does_not_catch_it_again():
    socket = washer().hold_a_start()
    socket.run(7).gate(2)
    assert socket.told[2:] == [(1, gate.REPLACED), (2, gate.REFUSED)]
    socket.control.gate.miss(socket.now)
    assert (socket.run(100).moves, socket.control.spent_gate_id) == ([13, 20], 2)


def test_id_that_was_used_never_holds_again():
    socket = washer()
    socket.gate()
    socket.do("cancel_gate")
    assert (socket.hold_a_start().moves, socket.control.spent_gate_id) == ([], 1)


def test_replay_of_a_used_id_leaves_the_standing_gate_alone():
    socket = washer()
    for gate_id in (1, 2, 1):
        socket.gate(gate_id)
    assert (socket.control.gate.id, socket.control.spent_gate_id) == (2, None)


def test_sixteen_used_ids_are_remembered_and_the_age_of_the_rest():
    socket = washer()
    for gate_id in range(1, 19):
        socket.run(1).gate(gate_id)
    socket.control.gate.retire(socket.now, 5)
    socket.gate(2)
    assert (socket.told[-1], socket.control.gate.forgotten_until) == ((2, gate.REFUSED), 2)


def test_gate_that_ran_out_empty_holds_nothing_but_may_be_raised_again():
    socket = washer(draw=0.9)
    socket.gate(for_s=5)
    assert (socket.run(5).control.gate.id, socket.told[-1]) == (None, (1, gate.RAN_OUT))
    assert socket.hold_a_start().moves == [18]


def test_gate_that_comes_after_its_end_does_not_replace_the_one_that_holds():
    socket = washer().hold_a_start()
    socket.gate(2, for_s=0)
    assert (socket.told[-1], socket.closed) == ((2, gate.EXPIRED), False)


@pytest.mark.parametrize(
    "settings",
    [{"role": METERED}, {"role": INTERRUPTIBLE}, {"critical": True}, {"max_delay_s": 0}],
)
def test_gate_is_refused_by_a_plug_that_may_not_hold(settings):
    socket = washer(**settings).hold_a_start()
    assert (socket.moves, socket.told) == ([], [(1, gate.REFUSED)])


def test_plug_that_loses_its_role_releases_its_start():
    socket = washer().hold_a_start()
    socket.run(7).configure(METERED)
    assert socket.moves == [13, 20]


@pytest.mark.parametrize("settings", [{"min_on_s": 60}, {"daily_switch_budget": 0}])
def test_start_that_cannot_be_held_at_once_is_never_held(settings):
    socket = washer(**settings).hold_a_start()
    assert (socket.control.held_since, socket.control.spent_gate_id) == (None, 1)
    assert socket.run(100).moves == []


def test_start_under_the_households_on_is_not_held_when_it_hands_back():
    socket = washer()
    socket.do("switch", True)
    socket.hold_a_start().do("switch", None)
    assert socket.run(100).moves == []


def test_renewal_that_comes_after_the_hold_was_over_does_not_revive_it():
    socket = washer().hold_a_start(for_s=100)
    socket.now = 101
    socket.gate()
    assert socket.told[2:] == [(1, gate.RAN_OUT), (1, gate.REFUSED)]
