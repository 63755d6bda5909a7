import csv
import json

import pytest


def hourly_prices(tmp_path, values):
    path = tmp_path / "prices.csv"
    rows = [f"2024-06-{1 + n // 24:02}T{n % 24:02}:00Z,{value}" for n, value in enumerate(values)]
    path.write_text("\n".join(["time,price [EUR/MWh]", *rows]))
    return path


def evening_log(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("plug_in,plug_out,kWh\n2024-01-20 18:00,2024-01-21 07:00,14.4\n")
    return path


def plan_rows(folder):
    with (folder / "plan.csv").open() as file:
        return list(csv.DictReader(file))


def test_vehicles_buy_the_cheapest_hours_in_which_they_are_plugged_in(cli, tmp_path):
    values = [100] * 48
    values[12], values[26], values[28] = -500, -20, 10
    files = ["--prices", hourly_prices(tmp_path, values), "--sessions", evening_log(tmp_path)]
    flags = ["--day", "2024-06-01", "--vehicles", 10_000, "--out", tmp_path, "--json"]
    summary = cli("plan", *files, *flags).json
    rows = plan_rows(tmp_path)
    bought = {r["start_utc"]: float(r["purchase_kwh"]) for r in rows if float(r["purchase_kwh"])}
    expected = dict.fromkeys(["2024-06-02T02:00:00Z", "2024-06-02T04:00:00Z"], 72_000)
    assert bought == pytest.approx(expected, rel=0.01)
    assert [float(row["price"]) for row in rows] == values[:36]
    assert summary["cost"] == pytest.approx(-720, rel=0.02)
    assert summary["uncontrolled_cost"] == pytest.approx(14_400, rel=0.01)
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    assert "number of clusters" in (tmp_path / "report.html").read_text()


def test_no_price_is_made_up_when_the_file_ends_with_the_day(cli, tmp_path):
    files = ["--prices", hourly_prices(tmp_path, range(24)), "--sessions", evening_log(tmp_path)]
    summary = cli("plan", *files, "--vehicles", 1000, "--charger-kw", 2, "--json").json
    assert (summary["day"], summary["intervals"]) == ("2024-06-01", 24)
    assert summary["expected_load_kwh"] == pytest.approx(12_000, rel=0.001)
    assert summary["after_plan_kwh"] == pytest.approx(2_400)


@pytest.mark.parametrize("price", [0, -40])
def test_a_day_of_one_price_still_buys_what_the_vehicles_need(cli, tmp_path, price):
    files = ["--prices", hourly_prices(tmp_path, [price] * 48), "--sessions", evening_log(tmp_path)]
    summary = cli("plan", *files, "--day", "2024-06-01", "--json").json
    assert summary["energy_kwh"] == pytest.approx(40_000 * 14.4, rel=0.01)


def test_a_mixed_fleet_keeps_its_cap_and_still_saves(cli):
    kinds = "washer:900,wash-and-dry:200,pool-pump:50,water-heater:200,battery:50,two-way-vehicle:9"
    flags = ["--appliances", kinds, "--base-kw", 500, "--cap-kw", 1900, "--clusters", 60]
    summary = cli("plan", "--day", "2024-06-01", "--vehicles", 1000, *flags, "--json").json
    assert summary["peak_kw"] <= 1900.01
    assert summary["over_cap_kwh"] < 1
    assert summary["cost"] < 0.95 * summary["uncontrolled_cost"]


def test_a_cap_that_deadlines_break_is_reported(cli):
    outcome = cli("plan", "--vehicles", 1000, "--cap-kw", 50, "--clusters", 15)
    assert "The caps cannot be kept" in outcome.stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--day", "27.10.2024"], "like 2024-10-27"),
        (["--timezone", "../Berlin"], "not a time zone"),
        (["--appliances", "toaster:5"], "washer"),
        (["--cap-kw", "nan"], "--cap-kw"),
        (["--zone", "north:0.5"], "add up to 0.5"),
        (["--vehicles", "0"], "nothing to plan"),
    ],
)
def test_bad_flags_exit_with_the_fix(cli, flags, message):
    outcome = cli("plan", *flags)
    assert outcome.status == 2
    assert message in outcome.stderr


def test_the_longest_day_is_planned_from_real_files(cli, shared):
    files = ["--prices", shared / "data/prices/smard_2024_hourly.csv"]
    files += ["--sessions", shared / "data/ev/norway_residential_sessions.csv"]
    summary = cli(
        "plan", *files, "--day", "2024-10-27", "--timezone", "Europe/Berlin", "--json"
    ).json
    assert summary["day_intervals"] == 25
    assert summary["cost"] < summary["uncontrolled_cost"]
    assert abs(summary["cluster_errors"][-1]["cost"]) < 0.01
