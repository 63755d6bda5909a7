"""What the release's services had learnt of each load comes back as the load's own."""

import json
import sqlite3
import zipfile
from pathlib import Path

import pytest

from gridflock_gateway.links.plug import PlugReport
from gridflock_gateway.store.keeping import load_home
from gridflock_gateway.store.store import Store
from tests.support.light_home import EPOCH, SteppedHome

BACKUP = Path(__file__).parents[2] / "released/data/gateway-backup.zip"
HEATER, PUMP, WASHER = (f"00:00:00:00:00:00:00:{number}" for number in ("06", "07", "0b"))


@pytest.fixture
def released(tmp_path):
    with zipfile.ZipFile(BACKUP) as backup:
        return Path(backup.extract("data/home.db", tmp_path))


def store_in(path, name, value):
    with sqlite3.connect(path) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (1,)
        database.execute("REPLACE INTO documents VALUES ('service', ?, ?)", (name, value))
    database.close()


def opened(path):
    home = SteppedHome()
    load_home(Store(path), home.logic, home.now)
    home.logic.pause(False)
    for plug_id in list(home.logic.house.plugs):
        home.logic.report(PlugReport(plug_id, 0.0, relay_closed=True), home.now)
    home.run(0)
    return home.logic


def test_powers_cycles_and_allowances_that_the_release_wrote(released):
    home = opened(released)
    assert not [key for key in home.house.notices if key.startswith(("stored:", "fault:"))]
    assert (home.plug(PUMP).working_w, home.plug(WASHER).working_w) == (120, 900)
    assert home.plug(PUMP).keeper.pump.switches == pytest.approx(20.8553367)
    assert home.plug(HEATER).keeper.thermostat.allowance.switches == 6
    assert [round(cycle.energy_wh) for cycle in home.plug(WASHER).cycles] == [300]


def test_a_rooms_model_a_days_run_and_a_vehicles_stay(released):
    heater = {"model": [40_000, 4, 50], "allowance": 3, "rated_w": 120}
    store_in(released, "regulation", json.dumps({"pumps": {}, "heaters": {HEATER: heater}}))
    day, stay = ["07:00", EPOCH + 900, 1200, 120], [EPOCH - 60, EPOCH + 3600, 4500]
    loads = {f"plug:{PUMP}": {"day": day}, "device:car": {"stay": stay}}
    store_in(released, "planning", json.dumps({"loads": loads}))
    home, now = opened(released), SteppedHome().now
    assert home.plug(HEATER).save(now)["band"]["model"] == (40_000, 4, 50)
    assert home.plug(PUMP).save(now)["run"] == day
    assert home.house.devices["car"].save(now)["stay"] == stay


@pytest.mark.parametrize("damage", ['{"working_w": {"', json.dumps({"working_w": {PUMP: "much"}})])
def test_a_damaged_document_does_not_stop_the_upgrade(released, damage):
    store_in(released, "limit", damage)
    assert opened(released).plug(PUMP).choices.role == "interruptible"
