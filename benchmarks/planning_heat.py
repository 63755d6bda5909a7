"""Emulated tanks and rooms under a real collector and controller, with and without the broadcasts.

Each case runs for three days from nothing learnt, and the third is measured.
"""

import logging
from datetime import date
from pathlib import Path
from random import Random
from typing import Any

import numpy as np
import pytest

from gridflock_controller.services.planning.policy.market import deviation
from tests.gateway.world.appliances import Room, Tank
from tests.gateway.world.neighbourhood import PRICES, neighbourhood
from tests.gateway.world.sensors import Thermometer
from tests.gateway.world.trace import DAY, HOUR

HOMES, STEP_S, THIRD_DAY = 10, 120, date(2027, 1, 13)
BANDS = {"tanks": (50, 65), "rooms": (19, 22)}


def _appliance(kind: str, random: Random) -> Any:
    degrees = random.uniform(*BANDS[kind])
    if kind == "rooms":
        loss, hours = random.uniform(25, 55), random.uniform(15, 50)
        return Room(degrees=degrees, loss_w_per_k=loss, time_constant_s=hours * HOUR)
    usual = ((7, 30), (13, 10), (20, 35))
    draws = tuple((random.gauss(hour, 1), random.uniform(0.5, 1.3) * n) for hour, n in usual)
    litres = random.choice([150, 200, 300])
    return Tank(degrees=degrees, litres=litres, thermostat_c=72, draw_offs=draws)


async def _case(folder: Path, kind: str, steered: bool) -> dict[str, float]:
    (low_c, high_c), random = BANDS[kind], Random(0)
    band = {"regulation": {"low_c": low_c, "high_c": high_c}}
    with pytest.MonkeyPatch.context() as patch:
        async with neighbourhood(folder, patch) as street:
            if not steered:
                street.planning.release()
            worlds = [street.add_home(STEP_S) for _ in range(HOMES)]
            loads = [w.add(_appliance(kind, random), band, sensor=Thermometer()) for w in worlds]
            await street.run(72, STEP_S)
            bought = np.array(street.planning.plan(THIRD_DAY).purchase_kwh)
    kwh = np.array(street.hourly_kwh(2))
    figures = {
        "kwh": kwh.sum(),
        "eur": kwh @ PRICES / 1000,
        "lowest_c": min(load.temperature.min(2 * DAY) for load in loads),
        "highest_c": max(load.temperature.max(2 * DAY) for load in loads),
        "switches": np.mean([sum(t > 2 * DAY for t in load.relay.times) for load in loads]),
    }
    return figures | ({"deviation": deviation(bought, kwh)} if steered else {})


async def measure(folder: Path) -> dict[str, Any]:
    # Ten heaters are often too small a crowd for the zone's load, and each time is an alarm.
    logging.disable(logging.WARNING)
    figures: dict[str, float] = {}
    for kind in BANDS:
        for steered, how in ((False, "alone"), (True, "planned")):
            (own := folder / f"{kind}-{how}").mkdir()
            found = await _case(own, kind, steered)
            figures |= {f"{kind}_{how}_{name}": round(float(x), 2) for name, x in found.items()}
    return figures
