"""The live plan beside other services' promises, its own offer, and its alarms."""

import asyncio
from datetime import UTC, date, datetime

import numpy as np
import pytest

from gridflock_controller.services.planning.policy.terms import PlanningSettings
from gridflock_controller.services.planning.preview import preview_plan
from gridflock_controller.services.planning.routes import show_plan
from gridflock_controller.services.planning.service import PlanningService
from gridflock_controller.zones.service import Reservation, Service
from gridflock_protocol.planning.heat import HEAT, Heat
from gridflock_protocol.planning.messages import ARRIVALS, FLEET, Dispatch
from gridflock_protocol.regulation.messages import LEVELS
from gridflock_runtime.settings import Settings
from tests.support.clock import ManualClock
from tests.support.waiting import until
from tests.support.zone import running_zone

TODAY, TOMORROW = date(2024, 10, 7), date(2024, 10, 8)
MIDNIGHT = datetime(2024, 10, 8, tzinfo=UTC).timestamp()
#: A thousand rooms of 2 kW that are on half of the time, and can follow 300 kW of a signal.
ROOMS = Heat(1e6, 1e6, 2e6, 1e5, 1.9e6, stored_wh=1e6, storage_wh=2e6, leak_w=4e4).counts("room")
HEATERS = {"heaters.baseline_w": 10**6, "heaters.rated_w": 2 * 10**6, "heaters.storage_wh": 10**6}
PUMPS = {"pumps.baseline_w": 10**5, "pumps.rated_w": 2 * 10**5, "pumps.storage_wh": 10**6}


class Promising(Service):
    name = "regulation"
    pools = frozenset({"interruptible", "thermostatic"})
    tallies = (LEVELS,)
    promised = ()

    def reservations(self):
        return self.promised


class Selling(Promising):
    name = "frequency"


def zone(folder, clock, **settings):
    """Prices are level, but for a cheap hour at 17:00 and a dear one at 18:00."""
    times = (datetime.fromtimestamp(MIDNIGHT + 3600 * n, UTC) for n in range(-24, 24))
    rows = [f"{t.isoformat()},{ {17: 20, 18: 400}.get(t.hour, 100) }" for t in times]
    (folder / "prices.csv").write_text("\n".join(["time,price [EUR/MWh]", *rows]))
    chosen = PlanningSettings(prices={"file": folder / "prices.csv"}, plan_at="23:50", **settings)
    others = dict.fromkeys((Promising, Selling), Settings())
    return running_zone(folder, clock, {PlanningService: chosen} | others)


def count(bench, followers=HEATERS, fleet=None, heat=ROOMS):
    for tally, counts in ((HEAT, heat), (LEVELS, followers), (FLEET, fleet or {})):
        bench.total(tally, counts)


async def planned(bench, **counts):
    service = bench.service(PlanningService)
    await until(lambda: service.plan(TODAY))
    count(bench, **counts)
    return service, await service.make_plan(TOMORROW, again=True)


async def dispatch_at(bench, hours, **counts):
    clock, slot = bench.zone.clock, int(MIDNIGHT + 3600 * hours) // 900
    clock.move(900 * slot - 60 - clock.now())
    count(bench, **counts)
    await until(lambda: slot in [each.slot for each in bench.broadcasts(Dispatch)])
    return bench.broadcasts(Dispatch)[-1]


def promise(first_h, last_h, kw, **more):
    start, end = (MIDNIGHT + 3600 * hours for hours in (first_h, last_h))
    return Reservation(id="booked", start=start, end=end, kw=kw, **more)


async def test_rooms_are_bought_for_in_the_cheap_hour_and_nothing_is_offered_by_default(tmp_path):
    async with zone(tmp_path, ManualClock(MIDNIGHT - 3600)) as bench:
        service, plan = await planned(bench)
        assert plan.purchase_kwh[17:19] == pytest.approx([1800, 200], rel=0.01)
        assert plan.heat_kwh == pytest.approx(24_000, rel=0.05)
        assert not service.planned_offers()
        assert (await dispatch_at(bench, 17)).heat["room"] > 0.8
        assert (await dispatch_at(bench, 18)).heat["room"] < 0.2


@pytest.mark.parametrize(
    ("booked", "share"),
    [
        (promise(16, 20, 150), 0.5),
        (promise(16, 20, 1), 0.05),
        (promise(16, 20, 0, whole=True), 1),
    ],
    ids=["half", "little", "all"],
)
async def test_a_booking_keeps_its_share_of_the_rooms_out_of_the_plan(tmp_path, booked, share):
    async with zone(tmp_path, ManualClock(MIDNIGHT - 3600)) as bench:
        bench.service(Promising).promised = [booked]
        _, plan = await planned(bench)
        assert plan.purchase_kwh[18] == pytest.approx(1000 - 800 * (1 - share), rel=0.01)
        assert not (await dispatch_at(bench, 15)).heat_reserved
        during = await dispatch_at(bench, 17)
        assert (during.heat_reserved, during.beside_regulation) == (share, True)
        # The totals of regulation now have only its own share.
        divided = {key: round(n * share) for key, n in HEATERS.items()}
        assert (await dispatch_at(bench, 17.25, followers=divided)).heat_reserved == share


async def test_capacity_is_offered_where_it_earns_more_than_shifting_until_a_release(tmp_path):
    clock = ManualClock(MIDNIGHT - 3600)
    async with zone(tmp_path, clock, regulation_price=20) as bench:
        bench.service(Selling).promised = [promise(2, 3, 100)]
        bench.service(Promising).promised = [promise(4, 5, 100)]
        service, plan = await planned(bench, followers=HEATERS | PUMPS)
        shown = await show_plan(TOMORROW, service)
        kw = [row.regulation_kw for row in shown.intervals]
        assert (kw[1], kw[2], kw[8], kw[17], kw[18], kw[23]) == (330, 230, 330, 30, 30, 330)
        assert kw[4] == 0, "the operator's offer is delivered in its place"
        assert shown.regulation_income == pytest.approx(sum(kw) * 0.02)
        assert plan.purchase_kwh[8] == pytest.approx(1000) and plan.purchase_kwh[18] < 300
        assert preview_plan(plan).figures["regulation"].value == 330
    async with zone(tmp_path, clock, regulation_price=20) as bench:
        service = bench.service(PlanningService)
        starts = MIDNIGHT + 3600 * np.arange(24)
        offers = service.planned_offers()
        assert [sum(o.kw for o in offers if o.start <= t < o.end) for t in starts] == kw
        assert (await dispatch_at(bench, 8)).heat_reserved == 1
        service.release()
        service.resume()
        assert not service.planned_offers()
        assert not (await dispatch_at(bench, 10)).heat_reserved


async def test_a_day_that_was_planned_before_any_count_still_gets_its_offer(tmp_path):
    clock = ManualClock(MIDNIGHT + 3600)
    async with zone(tmp_path, clock, regulation_price=500) as bench:
        service = bench.service(PlanningService)
        await until(lambda: service.plan(TOMORROW))
        await clock.advance(0)
        clock.move(600)
        count(bench)
        [offer] = await until(service.planned_offers)
        assert (offer.start, offer.end, offer.kw) == (MIDNIGHT + 7200, MIDNIGHT + 86_400, 300)


async def test_chargers_are_never_offered(tmp_path):
    async with zone(tmp_path, ManualClock(MIDNIGHT - 3600), regulation_price=500) as bench:
        service = bench.service(PlanningService)
        await until(lambda: service.plan(TODAY))
        bench.total(FLEET, {"c:240:600": 70_000})
        assert sum((await service.make_plan(TOMORROW)).purchase_kwh) > 20_000
        assert not service.planned_offers()


async def test_a_release_ends_the_offer_of_a_plan_that_is_being_made(tmp_path):
    async with zone(tmp_path, ManualClock(MIDNIGHT - 3600), regulation_price=20) as bench:
        service = bench.service(PlanningService)
        await until(lambda: service.plan(TODAY))
        count(bench)
        making = asyncio.create_task(service.make_plan(TOMORROW))
        await asyncio.sleep(0)
        service.release()
        await making
        assert not service.planned_offers()


async def test_alarms_name_a_fleet_far_from_its_purchase_and_one_that_is_not_heard(tmp_path):
    clock = ManualClock(MIDNIGHT - 3600)
    async with zone(tmp_path, clock) as bench:
        heat = Heat(1e6, 1e6).counts("fixed")
        service, _ = await planned(bench, heat=heat)
        for quarter in range(8):
            await dispatch_at(bench, 2 + quarter / 4, heat=heat)
        assert not service.alarms()
        for quarter in range(4):
            await dispatch_at(bench, 4 + quarter / 4, fleet={"r:0": 30_000}, heat=heat)
        assert [alarm.name for alarm in service.alarms()] == ["off_purchase"]
        clock.move(3600)
        assert [alarm.name for alarm in service.alarms()] == ["not_dispatching"]
        service.release()
        assert not service.alarms()


async def test_a_day_with_no_prices_is_an_alarm(tmp_path):
    async with zone(tmp_path, ManualClock(MIDNIGHT + 30 * 3600)) as bench:
        [alarm] = await until(bench.service(PlanningService).alarms)
        assert (alarm.name, alarm.severity) == ("no_plan", "critical")
        assert "2024-10-09" in alarm.message


async def test_the_eight_days_that_the_release_kept_are_not_taken_for_fourteen(tmp_path):
    clock = ManualClock(MIDNIGHT - 3600)
    async with zone(tmp_path, clock) as bench:
        state = bench.service(PlanningService).state._journal
        state.change(("planning", "progress"), f'{{"counting_since": {MIDNIGHT - 90 * 86_400}}}')
        for day in range(1, 9):
            name = f"arrivals/{int(MIDNIGHT - day * 86_400) // 900 + 40}"
            state.change(("planning", name), '{"counts": {"c:60:0": 7000}}')
    async with zone(tmp_path, clock) as bench:
        bench.total(ARRIVALS, {})
        plan = await bench.service(PlanningService).make_plan(TOMORROW)
    assert sum(plan.purchase_kwh) == pytest.approx(700, rel=0.05)
