from dataclasses import replace
from datetime import UTC, date
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from gridflock_controller.services.planning.policy.clusters import (
    Vehicles,
    fit_clusters,
    logged_vehicles,
)
from gridflock_controller.services.planning.policy.market import Market, deviation
from gridflock_controller.services.planning.policy.portfolio import Population, Zone
from gridflock_controller.services.planning.policy.purchase import plan_purchase
from gridflock_controller.services.planning.policy.typical import typical_sessions
from gridflock_recordings.prices import read_prices
from gridflock_recordings.sessions import read_sessions
from gridflock_tools.simulators.planning import study
from gridflock_tools.simulators.planning.day import Fleet, generated_prices, plan_day
from gridflock_tools.simulators.planning.per_vehicle import per_vehicle_cost

DAY = date(2024, 1, 15)
INTERVALS = generated_prices(DAY, UTC).day(DAY, 12)


def expected(count):
    return logged_vehicles(typical_sessions(), count, 7.2, INTERVALS.start_s, UTC).within(36)


@pytest.mark.parametrize("cap_kwh", [None, 1100.0])
def test_clusters_cost_within_a_percent_of_a_programme_for_each_vehicle(cap_kwh):
    fleet = study.random_day(expected(1500), seed=3)
    [clusters] = fit_clusters(fleet, [250])
    population = Population(clusters.model(1.0, 36), clusters.count, counted=True)
    zone = Zone([population], cap_kwh=cap_kwh or np.inf)
    plan = plan_purchase([zone], Market.of(INTERVALS.price))
    assert plan.cost == pytest.approx(
        per_vehicle_cost([fleet], INTERVALS.price, 1.0, cap_kwh), 0.01
    )
    assert plan.load_kwh.sum() == pytest.approx(fleet.need_kwh.sum())
    assert plan.load_kwh.max() <= (cap_kwh or np.inf) + 1e-3


def test_regulation_is_offered_only_where_charging_can_move_both_ways():
    car = Vehicles(*(np.array([value]) for value in (2.0, 6.0, 8.0, 4.0, 100.0)))
    zone = Zone([Population(car.model(1.0, 8), car.count, counted=True)])
    market = replace(Market.of(np.full(8, 0.1)), regulation_price=0.05)
    plan = plan_purchase([zone], market)
    # At half power in every hour, 2 kW a car can go either way while an hour is left to catch up.
    assert plan.regulation_kwh == pytest.approx([0, 0, 200, 200, 200, 0, 0, 0], abs=1)
    assert plan.cost == pytest.approx(80 - 30, abs=0.1)


def test_forty_thousand_vehicles_follow_clusters_but_not_a_tank_and_mpc_beats_edf(cli, tmp_path):
    found = cli("simulate", "dispatch", "--out", tmp_path, "--json").json
    mpc, edf, tank = (found[case] for case in ("clusters_mpc", "clusters_edf", "tank_mpc"))
    assert mpc["deviation"] < 0.02 < edf["deviation"] < tank["deviation"]
    assert mpc["cost"] < min(edf["cost"], tank["cost"])
    assert [case["missed_deadlines"] for case in found.values()] == [0, 0, 0]
    assert (tmp_path / "report.html").exists()


def test_logged_vehicles_follow_the_commands_purchase_by_blind_broadcasts(shared):
    zone, day = ZoneInfo("Europe/Berlin"), date(2024, 10, 22)
    prices = read_prices(shared / "data/prices/smard_2024_hourly.csv", zone)
    log = read_sessions(shared / "data/ev/norway_residential_sessions.csv", zone)
    plan = plan_day(prices, day, Fleet(log, 40_000))
    vehicles = logged_vehicles(log, 40_000, 7.2, plan.intervals.start_s, zone).within(36)
    market, bought = Market.of(plan.intervals.price, 4), plan.purchase.purchase_kwh
    run = study.dispatch_day(study.PausingFleet(vehicles, 144, seed=1), market, bought)
    # This fleet misses the 2% of the paper's: docs/planning.md says why.
    assert deviation(bought, run.load_kwh) < 0.03
    assert (run.missed_deadlines, run.fallbacks) == (0, 0)
