import json

import numpy as np
import pytest

PLUG_TABLES = {"by_relay_delay_s", "by_message_loss", "by_share_dual"}


@pytest.mark.parametrize(
    ("policy", "tables"),
    [
        ("none", set()),
        ("default", PLUG_TABLES),
        ("paper", {"by_model", "by_neighbours", "by_step", *PLUG_TABLES}),
    ],
)
def test_out_gets_series_summary_and_studies(cli, tmp_path, policy, tables):
    printed = cli(
        "simulate", "contingency", "--policy", policy, "--loads", 100, "--out", tmp_path, "--json"
    ).json
    assert json.loads((tmp_path / "summary.json").read_text()) == printed
    assert {name for name in printed if name.startswith("by_")} == tables
    assert printed["max_relay_operations"] == (policy == "default")
    series = np.genfromtxt(tmp_path / "series.csv", delimiter=",", names=True)
    assert series.dtype.names == ("time_s", "frequency_hz", "shed_pu")
    assert series["time_s"][-1] == 100
    assert series["frequency_hz"].min() == pytest.approx(printed["nadir_hz"], abs=1e-4)
    assert "<img" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("policy", ["default", "paper"])
def test_a_fleet_smaller_than_the_loss_is_all_shed(cli, policy):
    flags = "--policy", policy, "--loads", 100, "--fleet-share", 0.01, "--json"
    printed = cli("simulate", "contingency", *flags).json
    assert printed["shed_pu"] == pytest.approx(0.01, abs=2e-4)
    assert printed["final_hz"] == pytest.approx(60 * (1 - 0.14 / 21), abs=0.03)


@pytest.mark.parametrize("policy", ["none", "paper"])
def test_less_inertia_lets_the_frequency_fall_further(cli, policy):
    flags = "simulate", "contingency", "--policy", policy, "--loads", 100, "--json"
    light, heavy = (cli(*flags, "--inertia-error", error).json for error in (-0.4, 0.4))
    assert light["nadir_hz"] < heavy["nadir_hz"] - 0.03


def test_plugs_take_a_light_grids_fall_for_a_larger_loss(cli):
    flags = "simulate", "contingency", "--loads", 100, "--relay-delay", "0.3s", "--json"
    light, heavy = (cli(*flags, "--inertia-error", error).json for error in (-0.4, 0.4))
    assert light["peak_hz"] > heavy["peak_hz"] + 0.03


def test_seed_repeats_a_run(cli):
    first, again, other = (
        cli("simulate", "contingency", "--loads", 50, "--seed", seed, "--json").json
        for seed in (1, 1, 2)
    )
    assert first == again != other


@pytest.mark.parametrize(
    "flags",
    [
        ("--relay-delay", "6s"),
        ("--loads", 0),
        ("--fleet-share", 0),
        ("--fleet-share", "nan"),
        ("--inertia-error", -1),
        ("--slowest-relay", "2s"),
        ("--policy", "paper", "--firmware"),
    ],
)
def test_bad_flags_are_refused(cli, flags):
    assert cli("simulate", "contingency", *flags).status == 2
