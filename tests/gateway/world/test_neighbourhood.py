"""From the operator's prices, through a real controller and collector, to relays."""

from datetime import date
from random import Random

import numpy as np
import pytest

from tests.gateway.world.appliances import Dryer, Room, Washer, drying, wash
from tests.gateway.world.neighbourhood import PRICES, neighbourhood
from tests.gateway.world.sensors import Thermometer
from tests.gateway.world.trace import HOUR

TUESDAY = date(2027, 1, 12)
BAND = {"regulation": {"low_c": 19, "high_c": 22}}


def add_room(world, random):
    room = Room(degrees=random.uniform(19.2, 21.8), loss_w_per_k=random.uniform(35, 50))
    return world.add(room, BAND, sensor=Thermometer())


async def test_rooms_and_chains_move_to_the_cheap_hours_and_outlast_a_silence(
    tmp_path, monkeypatch
):
    random = Random(0)
    async with neighbourhood(tmp_path, monkeypatch, hour=19) as street:
        worlds = [street.add_home(120) for _ in range(6)]
        rooms = [add_room(world, random) for world in worlds]
        await street.run(1, 120)
        runs = []
        for world in worlds:
            washer = world.add(Washer(), {"max_delay": 12 * HOUR})
            dryer = world.add(Dryer(), {"planning": {"after": "Washer"}})
            world.after(300, lambda w=world, m=washer: runs.append(w.start(m, wash())))
            world.after(420, lambda w=world, m=dryer: runs.append(w.start(m, drying(), 20 * HOUR)))
        await street.run(13, 120)
        plan = street.planning.plan(TUESDAY)
        street.silent = True
        await street.run(4, 120)

    for washing, dry in zip(runs[:6], runs[6:], strict=True):
        assert 0 < dry.started_at - washing.done_at <= 3 * HOUR
        assert dry.started_at >= 6 * HOUR and dry.done_at <= 11 * HOUR, "from 01:00 to 06:00"
    drawn = sum(
        np.array([room.power.sum(h * HOUR, (h + 1) * HOUR) for h in range(5, 14)]) for room in rooms
    )
    assert drawn @ PRICES[:9] / drawn.sum() < 0.85 * np.mean(PRICES[:9])
    assert plan.heat_kwh == pytest.approx(
        24 * 23.5 * sum(r.loss_w_per_k for r in rooms) / 1000, rel=0.2
    )
    assert plan.purchase_kwh[3] > 4 * plan.purchase_kwh[7]
    for room in rooms:
        assert room.temperature.min() >= 18.9 and room.temperature.max() <= 22.1
        assert room.temperature.max(since=15 * HOUR) > 21.5, "its own thermostat has it again"


async def test_the_offer_of_a_plan_is_delivered_by_regulation_until_a_release(
    tmp_path, monkeypatch
):
    random = Random(0)
    async with neighbourhood(tmp_path, monkeypatch, 20, "regulation_price = 2000") as street:
        homes = [street.add_home(120) for _ in range(10)]
        rooms = [add_room(world, random) for world in homes for _ in range(3)]
        regulation, clock = street.zone.services["regulation"], street.stack.clock
        await street.run(3, 120)
        await street.run(1, 60)
        await street.run(1 / 60, 2)
        offered_kw = street.planning.plan(TUESDAY).regulation_kw[0]
        usual_kw = 23.5 * sum(room.loss_w_per_k for room in rooms) / 1000
        assert offered_kw == pytest.approx(0.3 * usual_kw, rel=0.25)
        drawn_kw = []
        for signal in [*np.linspace(0, 1, 30), *[1] * 60, *np.linspace(1, -1, 60), *[-1] * 60]:
            regulation.set_signal(signal)
            await street.run(2 / HOUR, 2)
            drawn_kw.append(street.kwh(clock.now() - 60, clock.now()) * 60)
        assert (regulation.view().state, regulation.view().capacity_kw) == ("following", offered_kw)
        assert drawn_kw[-1] - drawn_kw[89] == pytest.approx(2 * offered_kw, rel=0.3)
        street.zone.release()
        assert regulation.view().state == "idle" and not regulation.reservations()
