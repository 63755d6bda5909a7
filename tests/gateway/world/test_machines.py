"""Starts under a limit, soaks and deadlines."""

import pytest

from tests.gateway.world.appliances import Dishwasher, Washer, dishes, wash
from tests.gateway.world.plug import Plug
from tests.gateway.world.trace import HOUR, MINUTE
from tests.gateway.world.world import World

NIGHT_RATE = "0.28; 00:30-04:30=0.09"


@pytest.mark.parametrize("period_s", [1, 2, 5, 30, 60])
@pytest.mark.parametrize("lag_s", [0, 4])
def test_a_limit_holds_a_start_however_often_power_is_reported(tmp_path, period_s, lag_s):
    world = World(tmp_path)
    washer = world.add(Washer(), plug=Plug(period_s, lag_s))
    world.set("limit", limit=3000, other_load=2000)
    world.run(seconds=20)
    run = world.start(washer, wash())
    world.run(minutes=3)
    assert run.started_at is None and world.status_of(washer)["held"]
    world.set("limit", other_load=500)
    world.run(seconds=70)
    assert run.started_at is not None


def test_a_door_light_does_not_use_up_the_gate(tmp_path):
    world = World(tmp_path)
    washer = world.add(Washer())
    world.set("limit", limit=3000, other_load=2000)
    world.run(seconds=20)
    world.start(washer, [(2, 40)])
    world.run(minutes=3)
    run = world.start(washer, wash())
    world.run(minutes=1)
    assert run.started_at is None


def test_two_machines_that_start_together_do_not_heat_together(tmp_path):
    world = World(tmp_path, step_s=5)
    machines = [world.add(kind(), plug=Plug(60)) for kind in (Washer, Dishwasher)]
    world.set("limit", limit=3500)
    world.run(minutes=1)
    runs = [world.start(machine, wash(60)) for machine in machines]
    world.run(hours=2.5)
    assert all(run.done_at for run in runs) and world.power.max() <= 3500


def test_status_says_so_when_the_home_is_over_its_limit(tmp_path):
    world = World(tmp_path, step_s=5)
    world.start(world.add(Washer(), {"role": "metered"}), wash())
    world.set("limit", limit=3000, other_load=2000)
    world.run(minutes=1)
    assert world.status()["services"]["limit"]["summary"][0].endswith("within your limit of 3 kW.")
    world.run(minutes=3)
    assert world.status()["services"]["limit"]["summary"] == [
        "The plugs draw 2 kW, and with 2 kW assumed for the rest that is 4 kW: "
        "over your limit of 3 kW."
    ]


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize(
    ("kind", "programme"),
    [
        (Washer, wash(90, soak_min=35, soak_after_min=25)),
        (Washer, wash(90, soak_min=55, soak_after_min=70)),
        (Washer, wash(90, soak_min=120, soak_after_min=1)),
        (Dishwasher, dishes(120, soak_min=95, soak_after_min=119)),
    ],
    ids=["35 min", "before the rinse", "after the fill", "drying"],
)
def test_a_soak_is_never_cut(tmp_path, kind, programme, restarts):
    world = World(tmp_path, step_s=30)
    machine = world.add(kind(), plug=Plug(released=True))
    world.run(minutes=1)
    run = world.start(machine, programme)
    world.after(40, setattr, world.operator, "start_probability", 0.0)
    for at in range(17 * MINUTE, 4 * HOUR, 17 * MINUTE) if restarts else ():
        world.after(at, world.restart)
    world.run(hours=4)
    assert run.done_at and run.cut_s == run.held_s == 0


def test_a_soak_that_began_while_the_gateway_was_down_is_not_cut(tmp_path):
    world = World(tmp_path, step_s=30)
    washer = world.add(Washer())
    world.operator.start_probability = 0.0
    world.run(minutes=1)
    world.restart(70 * MINUTE)
    world.run(minutes=20)
    run = world.start(washer, wash(90, soak_min=35, soak_after_min=25))
    world.run(hours=2.5)
    assert run.done_at and run.cut_s == 0


def test_the_next_load_is_held_again_once_no_soak_is_that_long(tmp_path):
    world = World(tmp_path, step_s=30)
    washer = world.add(Washer())
    world.start(washer, wash(60))
    world.after(60, setattr, world.operator, "start_probability", 0.0)
    world.run(minutes=100)
    assert "no start is held before 14:00" in world.status_of(washer)["reason"]
    world.run(minutes=22)
    run = world.start(washer, wash(60))
    world.run(minutes=10)
    assert run.started_at is None


def test_a_time_to_finish_by_outranks_the_default_delay_and_finds_the_night_rate(tmp_path):
    world = World(tmp_path, step_s=60, hour=19)
    washer = world.add(Washer())
    world.set("planning", tariff=NIGHT_RATE)
    world.choose(washer, finish_by="07:00")
    assert world.status_of(washer)["choices"]["finish_by"] == world.wall + 12 * HOUR
    world.run(minutes=2)
    run = washer.start(world.now, wash(), finish_by=12 * HOUR)
    world.run(hours=8)
    assert run.started_at == pytest.approx(5.5 * HOUR, abs=3 * MINUTE)


def test_a_delay_that_the_household_chose_holds_too_and_says_so(tmp_path):
    world = World(tmp_path, step_s=60)
    washer = world.add(Washer(), {"max_delay": 3 * HOUR, "finish_by": "07:00"})
    world.operator.start_probability = 0.0
    world.restart()
    world.run(minutes=3)
    assert "max_delay of 3 h holds too" in world.status_of(washer)["warnings"][0]
    run = world.start(washer, wash())
    world.run(hours=3.2)
    assert run.held_s == pytest.approx(3 * HOUR, abs=MINUTE)


def test_a_programme_longer_than_the_last_still_ends_in_time(tmp_path):
    world = World(tmp_path, step_s=60)
    washer = world.add(Washer())
    world.start(washer, wash(40))
    world.after(120, setattr, world.operator, "start_probability", 0.0)
    world.run(hours=3)
    run = world.start(washer, wash(230), finish_by=world.now + 8 * HOUR)
    world.run(hours=8)
    assert run.held_s > 3.9 * HOUR and run.done_at <= run.finish_by


def test_a_deadline_that_was_not_used_expires(tmp_path):
    world = World(tmp_path, step_s=120)
    washer = world.add(Washer(), {"finish_by": "14:00"})
    world.operator.start_probability = 0.0
    world.run(hours=2.1)
    assert world.status_of(washer)["choices"]["finish_by"] is None
    run = world.start(washer, wash())
    world.run(hours=1)
    assert run.started_at is None


@pytest.mark.parametrize("step_h", [-3, 3])
def test_a_clock_that_is_wrong_for_a_while_moves_no_time_to_finish_by(tmp_path, step_h):
    world = World(tmp_path, step_s=60)
    washer = world.add(Washer(), {"longest_programme": "100 min"})
    world.set("limit", limit=3000, other_load=2000)
    world.run(minutes=3)
    run = world.start(washer, wash(), finish_by=world.now + 2.5 * HOUR)
    world.run(minutes=10)
    assert run.started_at is None
    world.set_clock(step_h * HOUR)
    world.run(hours=1)
    world.set_clock(-step_h * HOUR)
    world.run(hours=2)
    assert run.done_at <= run.finish_by
