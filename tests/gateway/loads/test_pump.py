from gridflock_gateway.home.home import Home
from gridflock_gateway.home.service import House
from gridflock_gateway.store.keeping import has_urgent_changes, load_home, save_home
from gridflock_gateway.store.store import Store
from tests.support.light_home import SteppedHome

PUMP = {"role": "interruptible", "regulation": {"hours_per_day": 12, "leeway": "1 h"}}


def test_a_pump_gets_its_hours_from_a_gateway_that_loses_power_every_ten_minutes():
    home, store = SteppedHome(services=[]), Store(":memory:")
    plug = home.add_plug("pump", PUMP)
    plug.appliance.draw = 1000.0
    home.run(60)
    while plug.control.relay_closed or home.logic.plug("pump").keeper.pump.on:
        home.run(60)
    save_home(store, home.logic, home.now)
    before_wh = plug.appliance.energy_wh
    for _ in range(12 * 6):
        home.logic = Home(House(home.logic.house.random), [], home.now)
        load_home(store, home.logic, home.now)
        for _ in range(10):
            home.run(60)
            if has_urgent_changes(home.logic):
                save_home(store, home.logic, home.now)
    # Six hours are due, and it may go from an hour ahead to an hour behind.
    assert (plug.appliance.energy_wh - before_wh) / 1000 >= 4
