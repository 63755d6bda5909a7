"""Whatever the home and whatever befalls it, every bound and every limit holds.

The rules are in `bounds`, `limits` and `judge`. `GRIDFLOCK_HOMES=10` draws ten times as many homes,
and a failing one runs again by its id: `-k "hour-7"`.
"""

import os

import pytest

from gridflock_gateway.services import SERVICES
from tests.gateway.world import adapter
from tests.gateway.world.appliances import Pump, Room
from tests.gateway.world.drawing import ROOM_BAND, Drawing
from tests.gateway.world.trace import DAY, HOUR, drawing

TIMES = int(os.environ.get("GRIDFLOCK_HOMES", "1"))
#: How long, in steps of what, and how many homes. A longer step would outlast a wish's lease.
SPANS = {"hour": (HOUR, 1, 6), "days": (2 * DAY, 60, 2), "week": (8 * DAY, 120, 2)}


def run(home):
    print(home)
    home.world.run(seconds=home.seconds)


@pytest.mark.parametrize(
    ("span", "seed"), [(span, seed) for span in SPANS for seed in range(SPANS[span][2] * TIMES)]
)
def test_bounds_and_limits_hold_in_any_home(tmp_path, span, seed):
    seconds, step_s, _ = SPANS[span]
    run(Drawing(tmp_path, seed, seconds, step_s))


@pytest.mark.parametrize("seed", range(TIMES))
def test_with_room_and_no_faults_every_load_is_served(tmp_path, seed):
    home = Drawing(tmp_path, seed, 2 * DAY, 120, easy=True)
    run(home)
    loads = {type(each): each for each in home.world.appliances}

    assert home.left_short_wh
    assert max(home.left_short_wh) < 200
    # Eight hours a day, of which the run's two ends may cut off one day's.
    assert loads[Pump].power.seconds(drawing) >= 8 * HOUR
    temperature = loads[Room].temperature
    assert ROOM_BAND["low_c"] - 0.5 <= temperature.min(since=2 * HOUR)
    assert temperature.max(since=2 * HOUR) <= ROOM_BAND["high_c"] + 0.5


def test_the_order_of_the_services_changes_nothing(tmp_path, monkeypatch):
    def traces(services, folder):
        monkeypatch.setattr(adapter, "SERVICES", services)
        folder.mkdir()
        world = Drawing(folder, 3, 3 * HOUR, 20, easy=True).world
        world.set("limit", limit=5000)
        world.run(hours=3)
        return [(each.power.times, each.power.values) for each in world.appliances + world.devices]

    forwards = traces(SERVICES, tmp_path / "forwards")
    assert sum(len(times) for times, _ in forwards) > 30
    assert traces(SERVICES[::-1], tmp_path / "backwards") == forwards
