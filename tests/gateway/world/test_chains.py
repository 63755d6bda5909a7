"""A dryer that follows a washer."""

import os
from dataclasses import replace
from random import Random

import pytest

from gridflock_protocol.planning.cohorts import cohort_of
from tests.gateway.world.appliances import Dryer, Washer, drying, wash
from tests.gateway.world.trace import HOUR, MINUTE
from tests.gateway.world.world import World

PATIENT = {"max_delay": 20 * HOUR}


def laundry(folder, dryer=PATIENT, washer=PATIENT, **planning):
    world = World(folder, step_s=60, hour=18)
    first = world.add(Washer(), washer)
    second = world.add(Dryer(), dryer | {"planning": {"after": "washer", **planning}})
    return world, first, second


def press_both(world, washer, dryer, programme=None, finish_by=None):
    world.run(minutes=5)
    washing = world.start(washer, programme or wash())
    world.run(minutes=2)
    return washing, world.start(dryer, drying(), finish_by)


@pytest.mark.parametrize(
    ("chance", "gap_s"), [(None, 3 * HOUR), (0.0, 45 * MINUTE), (0.0, 3 * HOUR), (1.0, 45 * MINUTE)]
)
def test_order_gap_and_finish_by_are_kept_whatever_is_broadcast(tmp_path, chance, gap_s):
    world, washer, dryer = laundry(tmp_path, {}, longest_gap=gap_s)
    world.operator.dispatch = chance
    washing, dry = press_both(world, washer, dryer, wash(220, soak_min=25), 13 * HOUR)
    world.run(hours=13, until=lambda: dry.done_at)
    assert 0 < dry.started_at - washing.done_at <= gap_s
    assert dry.done_at <= 13 * HOUR
    assert washing.started_at > 4 * HOUR if chance == 0 else washing.started_at < 3 * HOUR


def test_a_long_soak_is_not_taken_for_the_end_of_the_wash(tmp_path):
    world, washer, dryer = laundry(tmp_path)
    washing, dry = press_both(world, washer, dryer, wash(soak_min=100))
    world.run(hours=6, until=lambda: dry.started_at)
    assert washing.done_at < dry.started_at


def test_a_cap_that_holds_every_start_breaks_neither_order_nor_gap(tmp_path):
    world, washer, dryer = laundry(tmp_path, {"max_delay": 8 * HOUR}, longest_gap=HOUR)
    world.operator.start_probability = 0.0
    washing, dry = press_both(world, washer, dryer, wash(200))
    world.run(hours=9, until=lambda: dry.started_at)
    assert washing.held_s > 3 * HOUR
    assert 0 < dry.started_at - washing.done_at <= HOUR


@pytest.mark.parametrize("restart_h", [0.5, 1.5, 2])
def test_the_order_outlasts_a_restart(tmp_path, restart_h):
    world, washer, dryer = laundry(tmp_path)
    world.after(restart_h * HOUR, world.restart)
    washing, dry = press_both(world, washer, dryer, wash(100))
    world.run(hours=6, until=lambda: dry.started_at)
    assert 0 < dry.started_at - washing.done_at <= 3 * HOUR


@pytest.mark.parametrize("seed", range(int(os.environ.get("GRIDFLOCK_HOMES", "1")) * 6))
def test_order_and_gap_hold_in_any_laundry(tmp_path, seed):
    random = Random(seed)
    gap_s = random.choice([HOUR, 2 * HOUR, 5 * HOUR])
    choices = random.choice([{"role": "metered"}, {"max_delay": HOUR}, PATIENT])
    world, washer, dryer = laundry(tmp_path, washer=choices, longest_gap=gap_s)
    world.operator.dispatch = random.choice([0.0, 0.1, 0.5])
    world.operator.start_probability = random.choice([None, 0.0, 0.05])
    world.after(random.uniform(4, 9) * HOUR, setattr, world.operator, "dispatch", None)
    for third in range(3):
        world.after((3 * third + random.uniform(0.5, 3)) * HOUR, world.restart)
    world.run(minutes=5)
    presses = [(washer, wash(random.randrange(60, 200), random.choice([0, 40]))), (dryer, drying())]
    for machine, programme in random.sample(presses, 2):
        world.start(machine, programme)
        world.run(seconds=random.choice([1, 20, 100]))
    [washing], [dry] = washer.runs, dryer.runs
    world.run(hours=21, until=lambda: dry.started_at)
    assert 0 < dry.started_at - washing.done_at <= gap_s


def test_a_chain_is_counted_once_as_one_cycle_with_the_energy_of_both(tmp_path):
    world, washer, dryer = laundry(tmp_path)
    first = press_both(world, washer, dryer)
    world.run(hours=6)
    assert all(run.done_at for run in first)
    world.operator.heard, world.operator.dispatch = {}, 0.0
    _, dry = press_both(world, washer, dryer)
    world.run(hours=1)
    [(key, units)] = world.operator.counts("fleet")[-1].items()
    kwh = sum(seconds * watts for seconds, watts in wash() + drying()) / 3.6e6
    assert cohort_of(key).run_slots * units / 40 == pytest.approx(kwh, rel=0.1)
    assert cohort_of(key).front_tenths == 3
    world.operator.dispatch = 1.0
    world.run(hours=1)
    running = world.operator.counts("fleet")[-1]
    assert sum(running.values()) / 40 == pytest.approx(2.9, rel=0.1), "the dryer is still to come"
    world.run(hours=5)
    assert dry.done_at and sum(map(len, world.operator.counts("arrivals"))) == 1


def test_a_chain_waits_as_one_for_the_night_rate(tmp_path):
    world, washer, dryer = laundry(tmp_path, washer={"max_delay": 12 * HOUR})
    world.set("planning", tariff="0.28; 00:30-05:00=0.09")
    washing, dry = press_both(world, washer, dryer)
    world.run(hours=12)
    assert 6.5 * HOUR <= washing.started_at < washing.done_at < dry.started_at
    assert dry.done_at <= 11 * HOUR


def test_a_dryer_with_no_wash_before_it_runs_at_once(tmp_path):
    world, _, dryer = laundry(tmp_path)
    world.run(minutes=5)
    dry = world.start(dryer, drying())
    world.run(minutes=5)
    assert dry.started_at and not dry.held_s


@pytest.mark.parametrize(("after", "why"), [("Mangle", "is called"), ("Dryer", "two machines")])
def test_a_choice_that_makes_no_chain_is_named(tmp_path, after, why):
    world, _, dryer = laundry(tmp_path, after=after)
    world.run(minutes=2)
    assert why in world.notices_of(dryer)[0]
    world.choose(dryer, planning={"after": "Washer"})
    world.run(minutes=2)
    assert not world.notices_of(dryer)


def test_a_washer_whose_plug_died_while_it_was_held_holds_no_later_dryer(tmp_path):
    world, washer, dryer = laundry(tmp_path)
    world.operator.start_probability = 0.0
    world.run(minutes=5)
    world.start(washer, wash())
    world.run(minutes=10)
    home, now = world.gateway.home, world.gateway.now
    washer.plug.loss, washer.plug.read = 1.0, dict
    del world._plugs[washer.plug.id]
    home.report(replace(home.plug(washer.plug.id).report, online=False, at=now.monotonic), now)
    world.operator.start_probability = None
    world.run(hours=2)
    dry = world.start(dryer, drying())
    world.run(minutes=5)
    assert dry.started_at is not None
