import json

import numpy as np
import pytest

from gridflock_controller.services.regulation.policy.signals import slow_signal
from gridflock_gateway.loads.chain import Measure, PumpTerms
from gridflock_tools.simulators.regulation.simulation import Scenario
from gridflock_tools.simulators.regulation.study import study_service


@pytest.fixture
def simulate(cli):
    return lambda words, *more: cli("simulate", "regulation", *words.split(), *more, "--json")


def test_pools_track_the_papers_signal_for_ten_days_inside_their_bounds(simulate):
    summary = simulate("--fleet pools --loads 10000 --capacity 0.2 --qos-bound 72").json
    assert summary["hours"] == 240 and summary["baseline_kw"] == 5000
    assert summary["rms_error_share"] <= 0.05
    assert summary["peak_opt_out_share"] <= 0.01 and summary["bound_violations"] == 0


def test_heaters_follow_real_regd(simulate, shared):
    signal = shared / "data/regulation/pjm_regd_2020-07-22_2s.csv"
    summary = simulate("--loads 3000 --hours 2 --signal", signal).json
    assert summary["score"]["composite"] >= 0.95 and summary["score"]["precision"] >= 0.9
    assert 1 < summary["switching_ratio"] <= 2.5 and summary["bound_violations"] == 0


def test_loss_and_delay_cost_precision_but_keep_the_score_and_the_bands(simulate):
    clean = simulate("--loads 2000 --hours 1").json
    poor = simulate("--loads 2000 --hours 1 --loss 0.05 --delay 10s --jitter 2s").json
    assert clean["measured_delay_s"] == pytest.approx(4, abs=1)
    assert poor["measured_delay_s"] == pytest.approx(4 + 2 * 10 + 1, abs=1)
    assert poor["switching_ratio"] <= 2.5 and poor["backed_off_share"] == 0
    assert poor["score"]["precision"] < clean["score"]["precision"]
    assert poor["score"]["composite"] >= 0.85 and poor["bound_violations"] == 0


def test_pools_are_not_put_off_by_loss_and_delay(simulate):
    summary = simulate("--fleet pools --loads 10000 --loss 0.05 --delay 10s --jitter 2s").json
    assert summary["score"]["composite"] >= 0.85 and summary["switching_ratio"] <= 1.1


@pytest.mark.parametrize(("words", "cause"), [("--delay 60s", "patience"), ("--loads 4", "crowd")])
def test_a_run_with_no_totals_says_why(simulate, words, cause):
    summary = simulate(f"--loads 100 --hours 0.2 {words}").json
    assert summary["switching_ratio"] <= 1 and cause in summary["notes"][0]


def test_with_every_message_lost_the_fleet_runs_as_with_no_control(simulate):
    assert simulate("--fleet mixed --loads 400 --hours 1 --loss 1").json["switching_ratio"] == 1


def test_a_signal_stuck_at_its_limit_drains_the_fleet_but_crosses_no_bound(simulate, tmp_path):
    signal = tmp_path / "signal.csv"
    signal.write_text("time_s,signal\n" + "".join(f"{t},1\n" for t in range(0, 7200, 4)))
    summary = simulate("--loads 300 --capacity 0.8 --signal", signal, "--out", tmp_path).json
    time_s, target, response = np.loadtxt(tmp_path / "series.csv", delimiter=",", skiprows=1).T
    assert time_s[-1] == 7198 and target == pytest.approx(-0.8 * summary["baseline_kw"])
    assert response[60] == pytest.approx(target[60], rel=0.05)
    assert response[-300:].mean() > 0.3 * target[0] and summary["bound_violations"] == 0
    assert json.loads((tmp_path / "summary.json").read_text()) == summary
    assert "PJM score by hour" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("measure", Measure)
def test_service_matches_its_prediction_and_leaning_spares_opting_out(measure):
    target_w = 1e5 * slow_signal(864000, np.random.default_rng(0)).values
    service = study_service(Scenario(pumps=1000, terms=PumpTerms(measure=measure)), target_w)
    for values, predicted in zip(service.samples["no opt-out"], service.predictions, strict=True):
        assert values.std() == pytest.approx(predicted.deviation, rel=0.1)
        assert values.mean() == pytest.approx(predicted.mean, rel=0.02, abs=0.1 * values.std())
    assert np.abs(service.samples["opt-out"][0]).max() <= 72
    assert service.opted_out["opt-out and leaning"] < service.opted_out["opt-out"] / 2


def test_the_baseline_follows_a_weather_file(cli, tmp_path):
    weather = tmp_path / "weather.csv"
    weather.write_text("time,temperature\n2026-01-05 00:00,-2\n2026-01-05 01:00,4\n")
    arguments = ["--weather", weather, "--hours", 1, "--out", tmp_path, "--json"]
    summary = cli("simulate", "heater-capacity", *arguments).json
    # 10,000 rooms lose 45 W for each degree between 21.5 and 1.
    assert summary["baseline_kw"] == pytest.approx(450 * 20.5, rel=0.01)
    assert summary["clusters"] == 96 and summary["stationary_kw"] < summary["step_test_kw"]


@pytest.mark.parametrize(
    "words", ["--capacity 20", "--capacity nan", "--hours 0", "--qos-bound 1", "--outdoor-c 30"]
)
def test_a_bad_flag_is_named(simulate, words):
    outcome = simulate(words)
    assert outcome.status == 2 and words.split()[0] in outcome.stderr
