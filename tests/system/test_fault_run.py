"""The short form of `./run benchmark faults`: one fault of each kind."""

from random import Random

from gridflock_gateway.links.plug import Claim, Level, PlugOrder, PlugSettings, Role
from gridflock_hil.faults.household import Household
from gridflock_hil.faults.run import WEIGHTS, FaultPlan, FaultRun


async def test_all_five_services_keep_their_promises_through_every_kind_of_fault(tmp_path):
    plan = FaultPlan(seed=1, faults=len(WEIGHTS), homes=4, speed=200, between_s=0.2, longest_s=3)
    findings = await FaultRun(tmp_path, plan).run()
    assert findings["broken"] == []
    assert findings["by_kind"].keys() == WEIGHTS.keys()
    assert findings["caps_accepted"]
    assert findings["finish_by_times"]


def test_appliances_that_are_left_off_are_noticed():
    household = Household(0.0, Random(1))
    household.tell_finish_by = lambda *_: True
    while household.now < 14 * 3600:
        claim = Claim(Level.FLEET, False, household.now + 900)
        for plug in household.plugs.values():
            plug.obey(PlugOrder(PlugSettings(role=Role.INTERRUPTIBLE), claim=claim))
        list(household.step())
    assert household.crossed.keys() == {
        "held_past_deadline_s",
        "heater_off_past_band_c",
        "freezer_off_past_band_c",
        "tank_off_past_band_c",
        "food_c",
        "freezer_off_s",
        "tank_not_hot_days",
        "unfinished_past_finish_by_s",
        "pump_run_time_lost_s",
    }
