"""The error rates of the likelihood test on a whole-home meter, in generated homes.

Each home has a standby load, a morning and an evening habit, and kettles, ovens and showers at
random, so its noise is far from the normal noise that the test assumes.
"""

from typing import Any

import numpy as np

from gridflock_collector.verification import judge
from gridflock_protocol.planning.metering import BASELINE_DAYS, DAY_SLOTS, MeterDay, MeterReport
from gridflock_runtime.arrays import Floats

#: The Wh in each quarter of an hour.
LOADS = {"wallbox": [1800] * 8, "slow_charger": [575] * 20, "dishwasher": [75, 475, 100, 450, 125]}


def _day_wh(random: np.random.Generator, size: float) -> Floats:
    hour = np.arange(DAY_SLOTS) / 4
    awake = (
        0.05 + np.exp(-0.5 * ((hour - 7.5) / 1) ** 2) + 2 * np.exp(-0.5 * ((hour - 19) / 2.5) ** 2)
    )
    wh = (35 + 40 * awake) * random.lognormal(0, 0.2) + random.uniform(0, 25, DAY_SLOTS)
    for start in random.choice(DAY_SLOTS, random.poisson(6), p=awake / awake.sum()):
        wh[start : start + random.geometric(0.45)] += random.lognormal(5.5, 0.7)
    return np.asarray(size * wh)


def error_rates(load_wh: list[int], homes: int, seed: int = 0) -> dict[str, float]:
    """Shares of all homes; each is judged once with the load and once without."""
    random, counts = np.random.default_rng(seed), np.zeros(3)

    def metered(number: int, home_wh: Floats, dispatched_wh: Floats) -> MeterDay:
        home, dispatched = (wh.astype(int).tolist() for wh in (home_wh, dispatched_wh))
        return MeterDay(day=20_000 + number, steered=True, dispatched_wh=dispatched, home_wh=home)

    for _ in range(homes):
        size, nothing = random.uniform(0.6, 1.6), np.zeros(DAY_SLOTS)
        earlier = [metered(n, _day_wh(random, size), nothing) for n in range(BASELINE_DAYS)]
        dispatched = np.roll(
            np.pad(load_wh, (0, DAY_SLOTS - len(load_wh))), random.integers(DAY_SLOTS)
        )
        honest, idle = (
            judge(
                MeterReport(
                    day=metered(99, _day_wh(random, size) + wh, dispatched), earlier=earlier
                )
            )
            for wh in (dispatched, nothing)
        )
        counts += honest.followed is False, idle.followed is True, honest.followed is None
    names = ("wrongly_blamed", "wrongly_credited", "undecided")
    return dict(zip(names, (counts / homes).tolist(), strict=True))


def measure() -> dict[str, Any]:
    return {name: error_rates(load_wh, homes=2000) for name, load_wh in LOADS.items()}
