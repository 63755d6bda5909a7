"""No signal pushes a load across its bounds. Service is recomputed here from the states alone."""

import itertools
import math
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from gridflock_gateway.loads.chain import Measure, Pump, PumpTerms, least_bound_steps
from gridflock_gateway.loads.switching import Cause, Wear
from gridflock_gateway.loads.thermal import ThermalFit, ThermalModel
from gridflock_gateway.loads.thermostat import Band
from tests.support.thermostats import CalledThermostat


def hostile(most):
    """Values and how many steps each is held, repeated for ever."""
    values = st.sampled_from([-most, most]) | st.floats(-most, most)
    held = st.tuples(values, st.sampled_from([1, 1, 2, 30, 2000]))
    return st.lists(held, min_size=1, max_size=6)


def repeated(pattern, steps):
    return itertools.islice(itertools.cycle([v for v, n in pattern for _ in range(n)]), steps)


def spells(states):
    return [(on, len(list(group))) for on, group in itertools.groupby(states)][1:-1]


def run_pump(pump, tilts, seed=0):
    random, states = Random(seed), []
    for tilt in tilts:
        states.append(pump.decide(tilt, random.random()).on)
        pump.record(states[-1])
    return states


@given(
    hostile(30),
    st.sampled_from([1, 4, 12, 23]),
    st.floats(0, 100),
    st.sampled_from(Measure),
    st.sampled_from([0, 4]),
    st.builds(Wear, st.integers(0, 3600), st.integers(0, 3600), st.sampled_from([0, 20, 100])),
    st.integers(0, 287),
)
def test_no_tilt_takes_a_pump_across_its_bounds(pattern, hours, room, measure, lean, wear, phase):
    bound = least_bound_steps(wear) + room
    pump = Pump(PumpTerms(hours, bound, measure=measure, lean=lean, wear=wear), phase)
    start, past = pump.run_steps, list(pump.past)[1:]
    states = run_pump(pump, repeated(pattern, 4000))
    if measure is Measure.WINDOW:
        service = np.convolve(past + states, np.ones(2880), "valid") - 2880 * hours / 24
    else:
        beta = 1 - 1 / 2880
        service = lfilter([1], [1, -beta], np.array(states) - hours / 24, zi=[beta * start])[0]
    assert np.abs(service).max() <= bound + 1e-6
    for on, steps in spells(states):
        assert steps * 300 >= (wear.min_on_s if on else wear.min_off_s)


@given(hostile(30), st.sampled_from(Measure))
@settings(max_examples=20)
def test_cycling_passes_its_bound_only_to_keep_the_bound_on_run_time(pattern, measure):
    pump, random = Pump(PumpTerms(measure=measure), 0), Random(0)
    for tilt in repeated(pattern, 3000):
        before, decision = pump.on, pump.decide(tilt, random.random())
        pump.record(decision.on)
        if decision.on != before and pump.switches > 24:
            assert decision.cause is Cause.BOUND


def test_run_time_wins_when_both_bounds_are_reached():
    pump = Pump(PumpTerms(), 100)
    pump.run_steps, pump.switches = 71.9, 30
    assert not pump.decide(30, 0.5).on


@pytest.mark.parametrize("hours", [2, 8, 12, 20])
def test_a_pump_left_alone_runs_its_hours_in_about_one_spell_a_day(hours):
    states = run_pump(Pump(PumpTerms(hours), 0), [0.0] * 288 * 100)
    assert 24 * np.mean(states) == pytest.approx(hours, abs=0.3)
    assert len(spells(states)) / 100 == pytest.approx(2, rel=0.15)


@given(
    hostile(30),
    st.booleans(),
    st.floats(0.15, 0.85),
    st.floats(0.6, 1.6),
    st.sampled_from([0, 120, 300]),
    st.floats(0.1, 0.9),
)
@settings(max_examples=25)
def test_no_call_takes_a_room_or_fridge_out_of_its_band(
    pattern, heats, duty, haste, least_s, start
):
    """The real temperature moves `haste` times as fast as the home's model says."""
    band, lift_c = Band(20, 21.5), 40 if heats else -40
    off_c = band.middle_c - duty * lift_c
    model = ThermalModel(30_000, off_c, off_c + lift_c)
    thermostat, random = CalledThermostat(Wear(least_s, least_s, 2000), 0, False, -1e6), Random(0)
    degrees, states = band.low_c + start * band.width_c, []
    for step, call in enumerate(repeated(pattern, 3000)):
        on = thermostat.step(4.0 * step, degrees, model, band, call, random.random())
        degrees += 4 * haste * (off_c + lift_c * on - degrees) / 30_000
        assert band.low_c <= degrees <= band.high_c
        states.append(on)
    assert all(4 * steps >= least_s for _, steps in spells(states))


@pytest.mark.parametrize("budget", [50, 100])
def test_the_fleet_cannot_exceed_the_daily_switch_budget(budget):
    model, band, degrees = ThermalModel(40_000, 4, 50), Band(20, 22), 21.0
    thermostat, states = CalledThermostat(Wear(0, 0, budget), 0, False, -1e6), []
    for step in range(3 * 4320):
        call = -30 if thermostat.on else 30
        states.append(thermostat.step(20.0 * step, degrees, model, band, call, 0.0))
        degrees = model.after(degrees, states[-1], 20)
    in_25_hours = np.convolve(np.diff(states), np.ones(4500), "valid")
    assert 0.8 * budget < in_25_hours.max() <= budget


@pytest.mark.parametrize("every_s", [0.02, 0.5, 1.99])
def test_no_run_of_calls_switches_most_of_a_fleet_on_within_two_seconds(every_s):
    model, band, random = ThermalModel(40_000, 4, 50), Band(20, 22), Random(0)
    fleet = [CalledThermostat(Wear(), 0, False, -1e6) for _ in range(500)]
    for now in np.arange(0, 2, every_s).tolist():
        on = sum(each.step(now, 21, model, band, 30, random.random()) for each in fleet)
    assert 0.2 < on / 500 < 0.4


def test_the_deadline_cluster_is_the_minute_in_which_the_thermostat_then_switches():
    model, band, degrees = ThermalModel(40_000, 4, 50), Band(20, 22), 20.5
    thermostat = CalledThermostat(Wear(), 0, False, -1e6)
    cluster = thermostat.cluster(0, degrees, model, band)
    for second in itertools.count():
        if thermostat.decide(second, degrees, model, band).on:
            break
        degrees += (4 - degrees) / 40_000
    assert 0 < cluster == second // 60


@pytest.mark.parametrize(("off_c", "on_c", "low_c"), [(4, 50, 20), (22, -25, 3)])
def test_the_fit_finds_both_rates_from_coarse_readings(off_c, on_c, low_c):
    fit, degrees, on, shown = ThermalFit(), low_c + 1.0, False, None
    for now in range(0, 6 * 3600, 10):
        degrees += 10 * ((on_c if on else off_c) - degrees) / 30_000
        fit.ran(10 * on)
        if round(degrees, 1) != shown:
            fit.read(now, shown := round(degrees, 1))
        if not low_c < degrees < low_c + 2:
            on = (degrees < low_c + 1) == (on_c > off_c)
    for state, end_c in ((False, off_c), (True, on_c)):
        change_c = fit.model.after(low_c + 1, state, 600) - (low_c + 1)
        true_c = (end_c - low_c - 1) * (1 - math.exp(-600 / 30_000))
        assert change_c == pytest.approx(true_c, rel=0.05)


def test_a_sensor_in_another_room_gives_no_model():
    fit, random = ThermalFit(), Random(0)
    for step in range(100):
        fit.ran(300 * (step // 4 % 2))
        fit.read(300 * step, 18 + random.gauss(0, 0.1))
    assert fit.model is None
