"""The bounds, on recordings of real machines and cold stores."""

import pytest

from gridflock_gateway.links.plug import PlugReport
from gridflock_gateway.loads.cycles import find_cycles
from gridflock_gateway.loads.load import Now
from gridflock_gateway.services.cap.service import Cap
from gridflock_recordings.power import read_power
from tests.support.light_home import EPOCH, SteppedHome, start_signal


def recording(shared, device):
    (path,) = (shared / "data/appliances").glob(f"*_{device}_*")
    found = read_power(path)
    return (found.seconds - found.seconds[0]).tolist(), found.watts.tolist()


@pytest.mark.parametrize("device", ["D36601", "599393", "B7BE29"])
def test_a_healthy_cold_store_raises_no_alarm(shared, device):
    home = SteppedHome(services=[]).logic
    home.report(PlugReport("cold", 0.0, relay_closed=True), Now(EPOCH, 0.0))
    home.choose("cold", {"appliance": "fridge"}, Now(EPOCH, 0.0))
    for seconds, watts in list(zip(*recording(shared, device), strict=True))[::60]:
        now = Now(EPOCH + seconds, seconds)
        home.report(PlugReport("cold", seconds, power_w=watts, relay_closed=True), now)
        home.step(now)
        assert not home.house.notices


@pytest.mark.parametrize(
    ("device", "share"), [("7297E3", 0.3), ("9966DE", 0.8), ("B82E27", 0.5), ("D338C9", 0.8)]
)
def test_a_real_wash_with_a_soak_of_35_minutes_is_not_cut(shared, device, share):
    rows = list(zip(*recording(shared, device), strict=True))
    cycle = find_cycles(rows[::5])[0]
    rows = [(s - cycle.start_s, w) for s, w in rows if 0 <= s - cycle.start_s <= cycle.duration_s]
    soak_at = share * cycle.duration_s
    rows = sorted([*((s + 2100 * (s > soak_at), w) for s, w in rows), (soak_at + 0.5, 3.0)])
    home = SteppedHome(services=[Cap])
    plug = home.add_plug("washer", {"appliance": "washer", "role": "deferrable"})
    plug.play(*zip(*rows, strict=True), at=10)
    home.run(300)
    home.run(rows[-1][0], start_signal(p=0))
    assert plug.appliance.finished == 1 and sum(plug.control.arbiter.switches) == 0
