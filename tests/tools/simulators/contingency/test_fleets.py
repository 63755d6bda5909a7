from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from gridflock_controller.services.frequency.policy.response import chosen_response
from gridflock_tools.simulators.contingency.paper import PaperCase, averaged, run_paper
from gridflock_tools.simulators.contingency.plugs import FirmwarePlugs, PlugArrays
from gridflock_tools.simulators.contingency.relays import RelayCase, RelayFleet, run_relays
from gridflock_tools.simulators.contingency.scenario import play


def test_uncontrolled_grid_matches_the_reference():
    figures = play(None).figures()
    assert figures["nadir_hz"] == pytest.approx(59.15, abs=0.005)
    assert figures["final_hz"] == pytest.approx(60 * (1 - 0.15 / 21), abs=0.002)


@pytest.mark.parametrize(
    "case", [RelayCase(), RelayCase(seed=1, neighbours=0), RelayCase(seed=2, message_loss=0.5)]
)
def test_relay_fleet_catches_both_losses_least_important_first(case):
    run = run_relays(case)
    figures = run.figures()
    assert 59.78 <= figures["nadir_hz"] < figures["peak_hz"] <= 60.2
    assert 0.135 <= figures["shed_pu"] <= 0.1725
    assert run.fleet.operations.max() <= 2
    assert run.shed_share_by_band[:4].min() == 1
    assert run.shed_share_by_band[7:].max() == 0


@pytest.mark.parametrize("inertia_error", [-0.25, 0.25])
@pytest.mark.parametrize("relay_delay_s", [0, 0.3])
def test_defaults_hold_with_relays_and_an_inertia_that_they_are_not_told(
    relay_delay_s, inertia_error
):
    case = RelayCase(seed=7, relay_delay_s=relay_delay_s, inertia_error=inertia_error)
    figures = run_relays(case).figures()
    assert 59.6 <= figures["nadir_hz"] < figures["peak_hz"] <= 60.25
    assert figures["shed_pu"] <= 0.19


def test_papers_estimator_is_quicker_with_quick_relays_and_overshoots_with_slow_ones():
    quick, slow = (run_relays(RelayCase(slowest_relay_s=0, relay_delay_s=s)) for s in (0.1, 0.3))
    assert quick.figures()["nadir_hz"] >= 59.78
    assert slow.figures()["peak_hz"] > 60.35


@pytest.mark.parametrize("inertia_error", [-0.25, 0.4])
def test_frequency_first_falls_as_the_swing_equation_says(inertia_error):
    series = play(None, inertia_error=inertia_error)
    fall_hz = 60 - series.frequency_hz[series.time_s == 20.05]
    assert fall_hz / 0.05 == pytest.approx(60 * 0.05 / (2 * 5 * (1 + inertia_error)), rel=0.01)


def test_a_delay_between_two_steps_sheds_the_energy_that_it_should():
    series = play(SimpleNamespace(period_s=0.1, read=lambda _: 0.01), 0.17)
    assert series.shed_pu[:20].sum() * 0.05 == pytest.approx(0.01 * (1 - 0.17))


def test_the_world_reaches_the_plugs_settings_only_through_the_ready_watts():
    def tuning(**world):
        return RelayFleet(RelayCase(loads=500, **world)).plugs._tuning

    other = tuning(relay_delay_s=0.3, inertia_error=0.4, fleet_share=0.2)
    assert other.pack() == tuning().pack()
    assert (other.relay_ds, tuning(fleet_share=0.1).relay_ds) == (3, 0)
    assert tuning(fleet_share=1).step == pytest.approx(0.3 * other.step, abs=1)


def test_a_small_fleet_is_not_slowed_for_its_relays():
    assert run_relays(RelayCase(fleet_share=0.1)).figures()["nadir_hz"] >= 59.6


def test_neighbours_improve_the_order():
    alone, talking = (run_relays(RelayCase(neighbours=k)).figures() for k in (0, 2))
    assert talking["out_of_order_share"] < alone["out_of_order_share"]


@pytest.mark.parametrize("share_dual", [False, True])
def test_firmware_across_its_counters_wrap_gives_the_twins_result(share_dual):
    case = RelayCase(loads=60, message_loss=0.2, share_dual=share_dual)
    twin, firmware = run_relays(case), run_relays(replace(case, firmware=True))
    assert np.array_equal(twin.series.frequency_hz, firmware.series.frequency_hz)
    assert twin.fleet.plugs.messages == firmware.fleet.plugs.messages > 0
    assert twin.fleet.homes.means == firmware.fleet.homes.means
    assert (twin.fleet.homes.means > 300) == share_dual


def test_twin_equals_the_firmware_on_wild_readings_too():
    random = np.random.default_rng(0)
    tunings = [chosen_response({"nominal_hz": 60}).for_plugs().tuning(50)] * 40
    draws = random.integers(0, 4096, 40)
    twin, firmware = PlugArrays(tunings, draws, 2), FirmwarePlugs(tunings, draws, 2)
    shed = set()
    for step in range(300):
        noise_mhz = random.normal(0, 20, 40) + 400 * (random.random(40) < 0.03)
        readings = (60_000 - 110 * np.sin(step / 5) + noise_mhz).astype(np.int64)
        delivered = random.random(40) < 0.8
        is_open = twin.read(readings, delivered)
        assert np.array_equal(is_open, firmware.read(readings, delivered))
        shed.add(is_open.sum())
    assert len(shed) > 10


@pytest.mark.parametrize(("neighbours", "ratio"), [(0, 1.44), (1, 1.06), (5, 1.013), (40, 1.0)])
def test_papers_disutility_nears_the_optimum_with_more_neighbours(neighbours, ratio):
    run = run_paper(PaperCase(neighbours=neighbours))
    assert run.disutility_ratio == pytest.approx(ratio, rel=0.03)


@pytest.mark.parametrize(("model", "nadir_hz"), [("accurate", 59.72), ("simplified", 59.70)])
def test_papers_loads_match_the_reference(model, nadir_hz):
    figures = run_paper(PaperCase(model=model)).figures()
    assert figures["nadir_hz"] == pytest.approx(nadir_hz, abs=0.02)
    assert figures["shed_pu"] == pytest.approx(0.15, abs=0.003)


def test_papers_diminishing_step_fails_after_a_day():
    figures = run_paper(PaperCase(step="diminishing", uptime_s=86_400)).figures()
    assert figures["shed_pu"] == pytest.approx(0.017, abs=0.003)


@pytest.mark.parametrize("neighbours", [0, 2, 40])
def test_averaging_weights_are_doubly_stochastic(neighbours):
    weights = np.array([averaged(row, neighbours) for row in np.eye(7)])
    assert weights.sum(0) == pytest.approx(1)
    assert weights.sum(1) == pytest.approx(1)
    near = abs(np.subtract.outer(range(7), range(7))) <= neighbours
    assert np.array_equal(weights > 1e-12, near)
