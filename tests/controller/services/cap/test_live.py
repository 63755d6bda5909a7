"""A new zone with default settings, through the daemons and the gateways' own logic."""

from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from gridflock_controller.services.cap.documents import CapRequest
from gridflock_controller.services.cap.service import CapService
from gridflock_gateway.services.cap.reporting import CycleReports
from gridflock_gateway.services.cap.service import Cap
from gridflock_gateway.services.totals import Totals
from tests.support import in_step as stack_module
from tests.support.clock import ManualClock
from tests.support.light_home import WASH

NOON = 1_800_014_400.0
CAP_KW, WINDOW_MIN = 6.0, 90


async def morning(folder, monkeypatch, min_homes, q, washers=18, seed=0):
    """Of 30 homes, one rinses at 350 W, and `washers` start in the cap's first minutes.

    Returns for each minute of the window the true load, the washers' p, and how many are held.
    """
    servers = stack_module.Servers
    monkeypatch.setattr(
        stack_module, "Servers", lambda *a, **k: servers(*a, **k | {"min_homes": min_homes})
    )
    clock = ManualClock(NOON)
    async with stack_module.in_step(folder, monkeypatch, clock) as stack:
        plugs = []
        for number in range(30):
            home = stack.street.add_home(
                f"h{number}", 100 * seed + number, [Cap, CycleReports, Totals]
            )
            plugs.append(home.add_plug("washer", {"appliance": "washer", "role": "deferrable"}))
        plugs[-1].play([0, 3600], [350, 0], at=1)
        for number, plug in enumerate(plugs[:washers]):
            plug.play(*WASH, at=390 + 10 * number)
        await stack.pass_minutes(5)
        service = stack.zone.service(CapService)
        start, end = (datetime.fromtimestamp(clock.now() + 60 * m, UTC) for m in (0, WINDOW_MIN))
        await service.add_cap(CapRequest(cap_kw=CAP_KW, start=start, end=end, ask_probability=q))
        minutes = []
        for _ in range(WINDOW_MIN - 1):
            await stack.pass_minutes(1)
            machines = [home.logic.plug("washer") for home in stack.street.homes.values()]
            kw = sum(machine.power_w for machine in machines) / 1000
            p = service.status()["decision"]["start_probability"]["washer"]
            minutes.append((kw, p, sum(machine.held for machine in machines)))
    return np.array(minutes).T


async def test_a_new_zone_that_draws_little_lets_its_washers_go_and_keeps_its_cap(
    tmp_path, monkeypatch
):
    over = []
    for seed, (min_homes, q) in enumerate([(5, None), (5, 0), (1, None), (1, 0)]):
        with monkeypatch.context() as patch:
            kw, p, held = await morning(tmp_path / str(seed), patch, min_homes, q, seed=seed)
        quiet = sliding_window_view(kw, 4).max(axis=1) < 1
        assert (p[3:][quiet] > 0).all()
        # Enough for one or two of the 18 to go in the first ten minutes, on average.
        assert 18 * p[:10].sum() >= 1.5
        # 6 kW is two of these washers at a time, each heating for 20 minutes.
        assert 2 <= 18 - held[-1] <= 11
        over.append(kw > CAP_KW)
    # With no cap, all 18 would heat together, at 36 kW.
    assert np.mean(over) <= 0.1


@pytest.mark.parametrize("min_homes", [5, 1])
async def test_a_lone_washer_in_a_new_zone_is_not_kept_for_the_window(
    tmp_path, monkeypatch, min_homes
):
    _, p, held = await morning(tmp_path, monkeypatch, min_homes, 0, washers=1)
    assert held.sum() <= 45
    assert p[45:].mean() > 0.1
