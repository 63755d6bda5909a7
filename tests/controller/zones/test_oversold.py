from gridflock_controller.zones.service import Reservation, Service
from gridflock_protocol.frequency.messages import READY
from gridflock_runtime.settings import Settings
from tests.support.clock import ManualClock
from tests.support.zone import running_zone

NOW, HOUR = 1_800_000_000.0, 3600


class Seller(Service):
    name, pools, tallies = "seller", frozenset({"thermostatic"}), (READY,)
    kw, sold = None, ()

    def sell(self, kw, start=NOW, end=NOW + HOUR, **more):
        self.sold = [*self.sold, Reservation(id=self.name, start=start, end=end, kw=kw, **more)]

    def capacity_kw(self):
        return self.kw

    def reservations(self):
        return self.sold


class Rival(Seller):
    name = "rival"


def zone(folder, *services):
    return running_zone(folder, ManualClock(NOW), dict.fromkeys(services or [Seller], Settings()))


async def test_a_promise_in_an_empty_zone_is_warned_of_until_homes_can_keep_it(tmp_path):
    async with zone(tmp_path) as bench:
        seller = bench.service(Seller)
        seller.sell(1e6)
        [warning] = seller.warnings()
        assert "1,000,000.0 kW" in warning and "no homes report" in warning
        seller.kw = 1e6
        assert seller.warnings() == []


async def test_a_promise_from_before_a_restart_waits_for_the_first_totals(tmp_path):
    class Restored(Seller):
        sold = (Reservation(id="old", start=0, end=NOW + HOUR, kw=85),)

    async with zone(tmp_path, Restored) as bench:
        await bench.pass_s(170)
        assert "oversold" not in bench.alarms()
        await bench.pass_s(20)
        assert bench.alarms()["oversold"].service == "seller"


async def test_a_fleet_that_shrinks_raises_it_and_one_that_wavers_does_not_flap(tmp_path):
    async with zone(tmp_path) as bench:
        seller = bench.service(Seller)
        seller.kw = 90
        seller.sell(85)
        raised = ""
        for seller.kw in (90, 70, 90, None, 90, 34, 34, 34, 90, 90, 80, 90, 90, 90, 90):
            await bench.pass_s(40)
            raised += "!" if "oversold" in bench.alarms() else "."
            if raised == "......!!":
                assert "85.0 kW" in seller.warnings()[0] and "34.0 kW" in seller.warnings()[0]
        assert raised == "......!!!!!!!!."


async def test_plugs_that_are_shed_are_the_promise_being_kept(tmp_path):
    async with zone(tmp_path) as bench:
        seller = bench.service(Seller)
        seller.sell(85)

        async def minutes(count, kw, **plugs):
            for _ in range(count):
                seller.kw = kw
                bench.total(READY, plugs)
                await bench.pass_s(60)
            return seller.warnings()

        assert await minutes(1, 90, ready=45) == await minutes(20, 10, ready=5, shed=40) == []
        assert await minutes(2, 10, ready=5)


async def test_bookings_ahead_and_shared_pools_are_added_up_only_where_they_meet(tmp_path):
    async with zone(tmp_path, Seller, Rival) as bench:
        seller, rival = bench.service(Seller), bench.service(Rival)
        seller.kw, rival.kw = 100, 60
        seller.sell(70)
        rival.sell(50, NOW + HOUR, NOW + 3 * HOUR)
        rival.sell(500, ceiling_kw=10, start=NOW + 5 * HOUR, end=NOW + 6 * HOUR)
        assert bench.alarms() == {}
        seller.sell(60, NOW + 2 * HOUR, NOW + 4 * HOUR)
        [warning] = seller.warnings()
        assert "from 2027-01-15 10:00" in warning and "50.0 kW is promised elsewhere" in warning
        assert bench.alarms()["oversold"].severity == "warning"
        rival.sell(0, whole=True)
        assert "a limit may switch" in seller.warnings()[0]
