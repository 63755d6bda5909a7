import operator
import random
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gridflock_plug
from gridflock_controller.services.frequency.policy.grid import (
    SIMPLIFIED,
    Machine,
    estimator_coefficients,
    sample,
)
from gridflock_controller.services.frequency.policy.response import PRESETS, chosen_response
from gridflock_hil.mains.chips import Bl0942Chip
from gridflock_hil.mains.interpreter import find_interpreter
from gridflock_plug.frequency.estimator import Estimator
from gridflock_plug.frequency.gossip import Gossip
from gridflock_plug.frequency.responder import FULL, MOST_PULL, Responder
from gridflock_plug.frequency.tuning import Tuning, unpack
from gridflock_plug.frequency.wire import GATEWAY_LISTENER

DAY_MS = 86_400_000


class Plug:
    def __init__(self, line=(0, 0), start_ms=0, seed=0, **choices):
        tuning = chosen_response({"nominal_hz": 50, **choices}).for_plugs().tuning(0)
        tuning.line_from, tuning.line_to = line
        self.now_ms = start_ms
        self.responder = Responder(tuning, start_ms % 2**30, random.Random(seed).getrandbits)
        self.gossip = Gossip(self.responder, 2)
        self.moves, self.told = [], []
        self._start_ms = start_ms
        self.see(50, 1)

    def see(self, hertz, seconds=0.1, step_ms=100):
        for _ in range(round(seconds * 1000 / step_ms)):
            self.now_ms += step_ms
            if hertz is None:
                self.responder.tick(self.now_ms % 2**30)
            else:
                self.responder.read(self.now_ms % 2**30, round(hertz * 1000))
            self.told.append(self.gossip.next_listener(2))
            if self.responder.shed != len(self.moves) % 2:
                self.moves.append((self.now_ms - self._start_ms) / 1000)
        return self


@pytest.mark.parametrize(
    "model", [Machine(), SIMPLIFIED, Machine(governor_s=0.3, high_pressure_share=1, inertia_s=2)]
)
def test_estimator_equals_equation_9_in_single_precision(model):
    grid = sample(model, 0.1)
    a, b, c = (matrix.astype(np.float32) for matrix in (grid.a, grid.b, grid.c))
    estimator, coefficients = Estimator(), estimator_coefficients(grid)
    state, predicted = np.zeros(len(a)), np.zeros(len(a), np.float32)
    for shortage_pu in np.repeat([0.05, 0.15, -0.1, 0.0], 200):
        state = grid.a @ state + grid.b * shortage_pu
        reading_mhz = round(50_000 * grid.c @ state)
        papers_pu = (np.float32(reading_mhz / 50_000) - c @ predicted) / (c @ b)
        predicted = a @ (predicted + b * papers_pu)
        ours_pu = estimator.step(coefficients, reading_mhz) / 256 / 50_000 / grid.fall_pu
        assert ours_pu == pytest.approx(papers_pu, abs=0.001)
        assert ours_pu == pytest.approx(shortage_pu, abs=0.004)


def test_frequency_inside_the_dead_band_switches_nothing():
    assert Plug().see(49.8, 60).moves == []


@given(wild=st.floats(0, 70), before=st.floats(49.8, 50.2))
def test_single_wild_reading_switches_nothing(wild, before):
    assert Plug().see(before, 1).see(wild).see(before, 1).moves == []


def test_wild_reading_in_an_event_does_not_shed_a_plug_further_down_the_line():
    plug = Plug(line=(200, 200)).see(49.9).see(49.79, 0.2).see(49.9).see(50, 1)
    assert plug.responder.in_event
    assert plug.see(46).see(50, 1).moves == []


def test_plugs_shed_in_the_order_of_the_line():
    times = [Plug(line=(at, at)).see(49.9).see(49.79, 10).moves[0] for at in (0, 80, 160, 250)]
    assert times[0] == 1.3
    assert times == sorted(set(times))


def test_fleet_holds_then_comes_back_spread_out_after_recovery():
    plugs = [Plug(seed=seed).see(49.7, 200, 1000).see(49.85, 100, 1000) for seed in range(40)]
    assert {len(plug.moves) for plug in plugs} == {1}
    back_s = np.array([plug.see(50, 200, 1000).moves[1] for plug in plugs]) - 302
    assert 30 <= back_s.min() < 45
    assert 135 < back_s.max() <= 151


def test_short_dip_is_latched_for_the_hold():
    shed_s, back_s = Plug().see(49.7, 0.3).see(50, 400, 500).moves
    assert 180 <= back_s - shed_s <= 301


@pytest.mark.parametrize("afterwards", [49.5, None])
def test_shed_ends_by_itself_if_the_meter_sticks_low_or_falls_silent(afterwards):
    plug = Plug().see(49.5, 1).see(afterwards, 7200, 10_000)
    shed_s, back_s = plug.moves
    assert 1800 <= back_s - shed_s <= 1930
    assert len(plug.see(50, 1).see(49.5, 1).moves) == 3


@pytest.mark.parametrize("start_ms", [13 * DAY_MS, 2**30 - 1250, 2**30 - 100_000])
def test_uptime_and_the_counters_wrap_change_nothing(start_ms):
    def moves(start_ms):
        return Plug((100, 200), start_ms).see(49.9).see(49.78, 5).see(50, 320, 200).moves

    assert moves(start_ms) == moves(0)
    assert len(moves(0)) == 2


@pytest.mark.parametrize("preset", PRESETS)
def test_nordic_presets_answer_in_time_and_hold_for_long_enough(preset):
    *_, alternative, duration = preset.split("-")
    trigger_hz, within_s = {"a": (49.7, 1.3), "b": (49.6, 1.0), "c": (49.5, 0.7)}[alternative]
    plug = Plug(preset=preset).see(trigger_hz + 0.01, 5)
    assert plug.moves == []
    shed_s, back_s = plug.see(trigger_hz - 0.01, 0.3).see(50, 60).moves
    assert shed_s - 6 <= within_s
    assert 0 <= back_s - shed_s - {"short": 5, "long": 30}[duration] <= 10.1


def in_event():
    return Plug(line=(250, 250)).see(49.9).see(49.79, 0.2).see(49.9).see(50, 0.5)


def test_neighbours_are_told_in_turn_and_only_during_an_event():
    assert set(Plug().see(49.85, 30).told) == {-1}
    told = [neighbour for neighbour in in_event().see(50, 60).told if neighbour >= 0]
    assert told[:4] == [1, 0, 1, 0]
    assert len(told) <= 20


def test_neighbours_value_is_averaged_in_once_and_late_ones_are_ignored():
    plug = in_event().see(50, 3)
    dual, age_ds = plug.responder.dual, plug.gossip.age_ds
    for heard in [(0, age_ds), (0, age_ds), (0, age_ds - 1), (1, age_ds - 20), (1, age_ds + 600)]:
        plug.gossip.hear(*heard, dual + 1000)
    assert plug.responder.dual == dual + 500


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(-5, 40), st.integers(-FULL, 2**20))))
def test_no_messages_start_an_event_or_move_the_dual_far(messages):
    idle, armed = Plug(), in_event()
    dual = armed.responder.dual
    for message in messages:
        idle.gossip.hear(*message)
        armed.gossip.hear(*message)
    assert (idle.responder.shed, idle.responder.dual) == (False, 0)
    assert abs(armed.responder.dual - dual) <= MOST_PULL


def test_homes_mean_counts_once_against_the_value_that_it_answers():
    plug = Plug(line=(250, 250), share_dual=True).see(49.9).see(49.79, 0.2).see(49.9).see(50, 0.4)
    assert plug.told[-1] == GATEWAY_LISTENER
    told, age_ds = plug.responder.dual, plug.gossip.age_ds
    dual = plug.see(49.9, 0.3).responder.dual
    assert abs(dual - told) > 1000
    for age in (age_ds + 1, age_ds, age_ds):
        plug.gossip.hear_mean(age, told + 1000)
    assert plug.responder.dual == dual + 500


class SmallInt(int):
    """Fails where an ESP32 would have to allocate, and passes that on to every result."""

    def __new__(cls, value):
        assert -(2**30) <= value < 2**30
        return super().__new__(cls, value)


for _name in ("add", "sub", "mul", "floordiv", "lshift", "rshift", "and"):
    _apply = getattr(operator, f"__{_name}__")
    setattr(SmallInt, f"__{_name}__", lambda a, b, f=_apply: SmallInt(f(int(a), int(b))))
    setattr(SmallInt, f"__r{_name}__", lambda a, b, f=_apply: SmallInt(f(int(b), int(a))))


@given(
    coefficients=st.lists(st.sampled_from([-32768, 0, 32767]), min_size=16, max_size=16),
    readings=st.lists(
        st.tuples(st.sampled_from([1, 100, 900, 2**29]), st.sampled_from([45_000, 49_000, 55_000])),
        min_size=10,
        max_size=30,
    ),
)
def test_no_value_outgrows_a_32_bit_ports_small_integer(coefficients, readings):
    limits = map(SmallInt, (50, 200, 100, 1800, 600, 600, 0xFFFF, 0, 250))
    tuning = Tuning(*limits, list(map(SmallInt, coefficients)))
    responder, now_ms = Responder(tuning, SmallInt(0), lambda bits: SmallInt(2**bits - 1)), 0
    for step_ms, reading_mhz in readings:
        now_ms += step_ms
        responder.read(SmallInt(now_ms % 2**30), SmallInt(reading_mhz))
        assert 0 <= responder.dual <= FULL


LOOP = """
import sys, micropython
sys.path.append(%r)
from gridflock_plug.frequency.gossip import Gossip
from gridflock_plug.frequency.responder import Responder
from gridflock_plug.frequency.tuning import unpack
from gridflock_plug.meters.bl0942 import Bl0942
import random
def run(tuning, frames):
    meter, responder = Bl0942(), Responder(unpack(tuning), 0, random.getrandbits)
    gossip, moves = Gossip(responder, 2), 0
    micropython.heap_lock()
    for step in range(4000):
        frame = frames[10 < step < 60]
        for at in range(len(frame)):
            meter.feed(frame[at])
        responder.read(100 * step, meter.frequency_mhz)
        if gossip.next_listener(2) >= 0:
            gossip.hear(0, gossip.age_ds, 1000)
            gossip.hear_mean(gossip.age_ds, 1000)
        moves += responder.shed != moves %% 2
    micropython.heap_unlock()
    print(moves)
run(%r, %r)
"""


def test_a_whole_event_runs_in_micropython_with_the_heap_locked():
    if not (interpreter := find_interpreter()).is_micropython:
        pytest.skip("no MicroPython for this machine")
    tuning = chosen_response({"nominal_hz": 50, "share_dual": True}).for_plugs().tuning(0).pack()
    frames = [Bl0942Chip(frequency_hz=hertz).frame() for hertz in (50, 49.6)]
    script = LOOP % (gridflock_plug.__path__[0] + "/..", tuning, frames)
    result = subprocess.run([*interpreter.command(1000), "-c", script], capture_output=True)
    assert result.stdout.split() == [b"2"], result


def test_settings_survive_packing_and_bad_ones_are_refused():
    tuning = chosen_response({"nominal_hz": 60}).for_plugs().tuning(30)
    assert vars(unpack(tuning.pack())) == vars(unpack(tuning.pack() + b"\6later")) == vars(tuning)
    for bad in (tuning.pack()[:-1], b"\x37" + tuning.pack()[1:], bytes(47)):
        with pytest.raises(ValueError, match="frequency settings"):
            unpack(bad)


@pytest.mark.parametrize("slowest_relay_s", [0, 0.1, 0.3, 0.5])
def test_the_slowest_relay_reaches_the_plug_and_the_usual_one_takes_no_byte(slowest_relay_s):
    response = chosen_response({"nominal_hz": 50, "slowest_relay_s": slowest_relay_s})
    packed = response.for_plugs().tuning(0).pack()
    assert unpack(packed).relay_ds == round(10 * slowest_relay_s)
    assert not unpack(packed).shares
    assert len(packed) == (47 if slowest_relay_s == 0.3 else 48)
