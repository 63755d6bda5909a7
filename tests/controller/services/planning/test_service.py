from datetime import UTC, date, datetime

import pytest

from gridflock_controller.errors import Conflict, NotFound
from gridflock_controller.services.planning.policy.terms import PlanningSettings
from gridflock_controller.services.planning.routes import settlement
from gridflock_controller.services.planning.service import PlanningService
from gridflock_protocol.planning.messages import ARRIVALS, FLEET, Dispatch
from gridflock_protocol.planning.metering import METERED
from gridflock_runtime.errors import InputError
from tests.support.clock import ManualClock
from tests.support.waiting import until
from tests.support.zone import running_zone

SATURDAY, SUNDAY = date(2024, 10, 26), date(2024, 10, 27)
#: Midnight in Berlin, a day before the clocks go back.
START = datetime(2024, 10, 25, 22, tzinfo=UTC).timestamp()


def clock_at(hours):
    return ManualClock(START + 3600 * hours)


def move_to(clock, hours):
    clock.move(START + 3600 * hours - clock.now())


def write_prices(folder, hours):
    """The cheapest hour is the 28th: the second 02:00 of Sunday."""
    starts = (datetime.fromtimestamp(START + 3600 * n, UTC).isoformat() for n in range(hours))
    rows = [f"{start},{-10 if n == 27 else 100 + n % 24}" for n, start in enumerate(starts)]
    (folder / "prices.csv").write_text("\n".join(["time,price [EUR/MWh]", *rows]))


def zone(folder, clock, **settings):
    chosen = PlanningSettings(prices={"file": folder / "prices.csv"}, **settings)
    return running_zone(folder, clock, {PlanningService: chosen}, "Europe/Berlin")


async def test_tomorrow_is_planned_once_its_prices_come_and_outlasts_a_restart(tmp_path):
    write_prices(tmp_path, 24)
    (tmp_path / "log.csv").write_text("start,end,kWh\n2024-01-20 18:00,2024-01-21 07:00,7.2\n")
    clock = clock_at(13.1)
    async with zone(tmp_path, clock, vehicles=1000, sessions=tmp_path / "log.csv") as bench:
        service = bench.service(PlanningService)
        await until(lambda: service.status()["problems"])
        with pytest.raises(NotFound, match="prices are missing for 2024-10-27"):
            service.planned(SUNDAY)
        write_prices(tmp_path, 49)
        move_to(clock, 13.3)
        await until(lambda: service.plan(SUNDAY))
        with pytest.raises(Conflict):
            await service.make_plan(SATURDAY, again=True)
        with pytest.raises(InputError, match="only today"):
            await service.make_plan(date(2024, 10, 28))
    async with zone(tmp_path, clock) as bench:
        bought = bench.service(PlanningService).planned(SUNDAY).purchase_kwh
    assert len(bought) == 25
    assert bought[3] == pytest.approx(7200, rel=0.05), "Saturday's vehicles charge on Sunday"


async def test_a_day_of_counted_arrivals_becomes_the_forecast(tmp_path):
    write_prices(tmp_path, 49)
    clock = clock_at(-12)
    async with zone(tmp_path, clock, plan_at="23:00") as bench:
        bench.total(ARRIVALS, {})
        move_to(clock, -6)
        bench.total(ARRIVALS, {"c:60:720": 70_000})
        move_to(clock, 13)
        service = bench.service(PlanningService)
        await until(lambda: service.plan(SATURDAY))
        bought = (await service.make_plan(SUNDAY)).purchase_kwh
    assert bought[3] == pytest.approx(7000, rel=0.05)


async def test_slots_are_dispatched_until_a_release_and_again_after_it(tmp_path):
    write_prices(tmp_path, 49)
    clock = clock_at(26.6)
    async with zone(tmp_path, clock) as bench:
        service = bench.service(PlanningService)
        await until(lambda: service.plan(SUNDAY))

        async def ratio_at(hours):
            move_to(clock, hours - 0.02)
            before = len(bench.broadcasts(Dispatch))
            bench.total(FLEET, {"c:15:45": 700})
            await until(lambda: len(bench.broadcasts(Dispatch)) > before)
            return bench.broadcasts(Dispatch)[-1].ratios.get("c:15:45", 0)

        assert await ratio_at(26.75) == 0
        service.release()
        assert bench.broadcasts(Dispatch)[-1].released
        service.resume()
        assert await ratio_at(27.75) == 1


async def test_settlement_has_every_quarter_hour_of_a_long_day_summed_over_collectors(tmp_path):
    write_prices(tmp_path, 49)
    async with zone(tmp_path, clock_at(48.5)) as bench:
        service = bench.service(PlanningService)
        await until(lambda: service.plan(SUNDAY))
        for _ in range(2):
            bench.total(METERED, {"20023:measured:4": 1500, "20023:homes": 5})
        rows = await settlement(SUNDAY, SUNDAY, service)
    assert len(rows) == 100
    assert (rows[12].price, rows[12].measured_kwh, rows[12].homes) == (-10, 3.0, 10)
    assert rows[0].measured_kwh is None
