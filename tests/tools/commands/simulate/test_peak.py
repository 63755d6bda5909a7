import json

import numpy as np
import pytest

from gridflock_tools.simulators.peak import cores, experiments


@pytest.fixture(autouse=True)
def one_core(monkeypatch):
    monkeypatch.setattr(cores, "MAX_WORKERS", 1)


def read_power(folder, runs):
    lines = (folder / "power.csv").read_text().splitlines()
    assert lines[0] == "minute,run,uncontrolled_kw,controlled_kw,cap_kw"
    cells = [line + "nan" if line.endswith(",") else line for line in lines[1:]]
    table = np.loadtxt(cells, delimiter=",").reshape(runs, 1440, 5)
    assert (table[:, :, 0] == np.arange(1440)).all()
    return table[:, :, 2], table[:, :, 3], table[0, :, 4]


def test_the_files_hold_the_days_that_the_summary_describes(cli, tmp_path):
    printed = cli("simulate", "peak", "--runs", 20, "--out", tmp_path, "--json").json
    _, controlled_kw, cap_kw = read_power(tmp_path, 20)
    assert json.loads((tmp_path / "summary.json").read_text()) == printed
    assert np.flatnonzero(cap_kw > 0).tolist() == list(range(465, 555))
    assert (controlled_kw > cap_kw).sum() / (20 * 90) == pytest.approx(printed["over_cap_share"])
    assert (tmp_path / "report.html").read_text().count("data:image/png") == 4


def test_a_window_may_reach_past_midnight(cli, tmp_path):
    night = ("--window", "23:00-01:00", "--cap-fraction", 0.05)
    assert cli("simulate", "peak", *night, "--runs", 20, "--out", tmp_path).status == 0
    uncontrolled_kw, controlled_kw, cap_kw = read_power(tmp_path, 20)
    assert np.flatnonzero(cap_kw > 0).tolist() == [*range(60), *range(1380, 1440)]
    assert (controlled_kw > cap_kw).sum() <= 0.1 * 20 * 120 < (uncontrolled_kw > cap_kw).sum()


def test_a_seed_repeats_a_run_on_any_number_of_cores(cli, monkeypatch):
    words = ("simulate", "peak", "--policy", "paper", "--q", 0.5, "--slot", "15min", "--json")
    assert cli(*words, "--runs", 2).json != cli(*words, "--runs", 2, "--seed", 1).json
    # A batch has 25 runs, so each of two workers gets one.
    first = cli(*words, "--runs", 27).json
    monkeypatch.setattr(cores, "MAX_WORKERS", 2)
    monkeypatch.setattr(cores, "_MIN_JOBS", 2)
    assert cli(*words, "--runs", 27).json == first


def test_a_cap_that_cannot_be_kept_is_said_to_be_so(cli):
    said = cli("simulate", "peak", "--cap-fraction", 0.4, "--max-delay", "10min", "--runs", 2)
    assert "The lowest cap that can is" in said.stdout


@pytest.mark.parametrize(
    "arguments",
    [
        ("--homes", "0"),
        ("--q", "1.5"),
        ("--epsilon", "nan"),
        ("--runs", "1000000"),
        ("--window", "morning"),
        ("--max-delay", "3"),
        ("--slot", "90s"),
    ],
)
def test_bad_input_is_refused_and_quoted(cli, arguments):
    refused = cli("simulate", "peak", *arguments)
    assert refused.status == 2
    assert arguments[1] in refused.stderr


def test_the_papers_experiments_show_poor_estimates_at_a_small_q(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(experiments, "SLOTS_MIN", (15,))
    monkeypatch.setattr(experiments, "ASK_PROBABILITIES", (0.02, 1.0))
    points = cli("simulate", "teletraffic", "--runs", 12, "--out", tmp_path, "--json").json[
        "points"
    ]
    overload = {(point["rate_known"], point["q"]): point["overload"] for point in points}
    assert max(overload[True, 0.02], overload[True, 1], overload[False, 1]) < 0.1
    assert overload[False, 0.02] > 0.1
    assert "Acceptance regions" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("surge", [1, 1.25])
def test_the_targets_hold_on_real_washers(cli, shared, surge):
    washers = sorted((shared / "data/appliances").glob("*washingmachine*"))
    hours = shared / "data/usage/refit_washer_start_hour_share_by_house.csv"
    traces = [word for path in washers for word in ("--traces", path)]
    world = ("--start-hours", hours, "--surge", surge, "--runs", 30)
    found = cli("simulate", "peak", *traces, *world, "--json").json
    assert found["over_cap_share"] <= 0.1
    assert found["cap_used"] >= 0.86
    assert found["rebound"] <= 1.02
    assert found["mean_delay_min"] <= (2 if surge == 1 else 5)
