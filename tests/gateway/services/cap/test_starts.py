import statistics

import pytest

from gridflock_gateway.services.cap.service import Cap
from gridflock_protocol.cap.messages import Answers
from tests.support.light_home import EPOCH, SteppedHome, start_signal


def held_home(signal, seed=1, **choices):
    home = SteppedHome(seed)
    plug = home.add_washer(100, **choices)
    home.run(120, signal)
    assert not plug.control.relay_closed
    return home, plug


def runs(plug):
    return lambda: plug.control.relay_closed


def test_a_start_that_may_run_never_moves_the_relay():
    home = SteppedHome()
    plug = home.add_washer(100)
    home.run(3800, start_signal(p=1))
    assert plug.appliance.finished == 1
    assert sum(plug.control.arbiter.switches) == 0


def test_a_running_cycle_is_not_cut_when_a_cap_begins():
    home = SteppedHome()
    plug = home.add_washer(100)
    home.run(600)
    home.run(3105, start_signal(p=0))
    assert plug.appliance.finished == 1


def test_waits_are_geometric_with_one_try_a_slot():
    waits = []
    for seed in range(300):
        home = SteppedHome(seed, [Cap])
        plug = home.add_washer(20)
        home.run(30, start_signal(p=0.25))
        waits.append(round((home.run(7200, start_signal(p=0.25), runs(plug)) - 30) / 60))
    # Mean (1 - p) / p = 3 with a standard error of 0.2; a share p does not wait, ± 0.025.
    assert statistics.mean(waits) == pytest.approx(3, abs=0.6)
    assert waits.count(0) / 300 == pytest.approx(0.25, abs=0.075)


def test_a_share_q_of_starts_ask():
    asked = 0
    for seed in range(300):
        home = SteppedHome(seed, [Cap])
        home.add_washer(20)
        home.run(40, start_signal(p=1, q=0.3))
        asked += bool(home.sent_of("ask"))
    assert asked / 300 == pytest.approx(0.3, abs=0.08)


def test_an_ask_waits_for_its_answer_and_gives_its_ticket_back():
    signal = start_signal(p=1, q=1)
    home, plug = held_home(signal)
    home.run(300, signal)
    (ticket,) = {ask.ticket for ask in home.sent_of("ask")}
    assert len(home.sent_of("ask")) == 6
    assert not plug.control.relay_closed
    home.hear(Answers(granted=["0" * 32]))
    assert not plug.control.relay_closed
    home.hear(Answers(granted=[ticket]))
    home.run(3600 + 2000, signal)
    assert plug.appliance.finished == 1
    assert [(m.ticket, m.state) for m in home.sent_of("ticket")] == [(ticket, "returned")]


def test_a_refused_ask_falls_back_to_the_start_probability():
    home, plug = held_home(start_signal(p=1, q=1))
    home.hear(Answers(refused=[home.sent_of("ask")[0].ticket]))
    assert plug.control.relay_closed


def test_the_maximum_delay_beats_a_cap_that_never_ends():
    signal = start_signal(p=0, q=1)
    home, plug = held_home(signal, max_delay="30 min")
    assert home.run(7200, signal, runs(plug)) == pytest.approx(100 + 1800, abs=10)
    home.run(10)
    assert [m.state for m in home.sent_of("ticket")] == ["started"]
    assert home.sent_of("ask")[0].can_wait_s == 900


def test_finish_by_starts_a_cycle_of_unknown_length_four_hours_ahead():
    home, plug = held_home(start_signal(p=0), finish_by=EPOCH + 5 * 3600)
    assert home.run(7200, start_signal(p=0), runs(plug)) == 3600
    home.run(10)
    assert home.logic.plug("washer").choices.finish_by is None


def test_the_button_releases_a_start_for_good():
    home, plug = held_home(start_signal(p=0))
    plug.control.press(home.seconds)
    home.run(3605, start_signal(p=0))
    assert plug.appliance.finished == 1


def test_when_the_signal_stops_homes_come_back_spread_over_a_minute():
    back = []
    for seed in range(40):
        home, plug = held_home(start_signal(p=0), seed)
        back.append(home.run(7200, until=runs(plug)))
    # The last signal came at 65 s, with a lease of 300 s.
    assert 365 <= min(back) < 380 and 410 < max(back) <= 425


def test_the_next_load_is_held_too():
    home, plug = held_home(start_signal(p=0), max_delay="10 min")
    plug.play([0, 600], [2000, 0], at=8000)
    home.run(8000, start_signal(p=0))
    assert plug.appliance.finished == 1
    assert not plug.control.relay_closed


def test_a_machine_that_does_not_resume_loses_its_role():
    home = SteppedHome()
    plug = home.add_plug("washer", {"appliance": "washer", "role": "deferrable"})
    home.run(60, start_signal(p=0))
    plug.appliance.draw = 200
    home.run(60, start_signal(p=0))
    assert not plug.control.relay_closed
    plug.appliance.draw = 1
    home.run(1500)
    assert home.logic.plug("washer").choices.role == "metered"
    assert "did not go on" in home.logic.house.notices["resume:washer"]


def test_a_held_start_is_counted_once_and_its_cycle_reported():
    home, _ = held_home(start_signal(p=0), max_delay="20 min")
    home.run(8000, start_signal(p=0))
    tallies = {m.tally: m.counts for m in home.sent_of("counts")}
    assert [m.tally for m in home.sent_of("counts")].count("starts") == 1
    assert tallies["starts"] == {"washer.32": 1}  # EPOCH is 08:00 UTC
    assert tallies["cycles"]["washer.e4"] == 1
