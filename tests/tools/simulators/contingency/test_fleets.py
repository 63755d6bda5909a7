from dataclasses import replace

import numpy as np
import pytest

from gridflock_controller.services.frequency.policy.response import chosen_response
from gridflock_tools.simulators.contingency.paper import PaperCase, averaged, run_paper
from gridflock_tools.simulators.contingency.plugs import FirmwarePlugs, PlugArrays
from gridflock_tools.simulators.contingency.relays import RelayCase, run_relays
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


def test_neighbours_improve_the_order():
    alone, talking = (run_relays(RelayCase(neighbours=k)).figures() for k in (0, 2))
    assert talking["out_of_order_share"] < alone["out_of_order_share"]


def test_firmware_across_its_counters_wrap_gives_the_twins_result():
    case = RelayCase(loads=60, message_loss=0.2)
    twin, firmware = run_relays(case), run_relays(replace(case, firmware=True))
    assert np.array_equal(twin.series.frequency_hz, firmware.series.frequency_hz)
    assert twin.fleet.plugs.messages == firmware.fleet.plugs.messages > 0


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
