"""Homes, a real broker, a collector and a controller, on a fast clock."""

import asyncio
import csv
import time
from datetime import UTC, datetime

import pytest

from gridflock_gateway.planning.service import Planning
from gridflock_hil.broker import Broker
from gridflock_hil.light.street import Street
from gridflock_hil.servers import Servers
from gridflock_protocol.planning.metering import MeterDay
from gridflock_runtime.clock import ScaledClock
from tests.support.waiting import until

DAY, HOMES = 20_003, 6
SETTINGS = '[zones.home.planning.prices]\nfile = "prices.csv"'


def write_prices(folder, cheap_from):
    starts = range(DAY * 86_400, (DAY + 1) * 86_400, 900)
    rows = [
        f"{datetime.fromtimestamp(s, UTC).isoformat()},{5 if 0 <= s - cheap_from < 4500 else 200}"
        for s in starts
    ]
    (folder / "prices.csv").write_text("\n".join(["time,price [EUR/MWh]", *rows]))


async def test_starts_wait_for_the_cheap_hour_and_yesterday_is_settled(tmp_path, cli):
    # Any faster, and a busy machine makes a broadcast so late that the homes rightly start.
    clock = ScaledClock(70, DAY * 86_400.0 + 3600, time.time())
    drawn = [500 * (n == 8) for n in range(96)]
    yesterday = MeterDay(day=DAY - 1, steered=True, dispatched_wh=drawn, appliances_wh=drawn)
    async with (
        Broker(tmp_path) as broker,
        Servers(tmp_path, broker.settings, clock, zone_settings=SETTINGS, min_homes=5) as servers,
    ):

        async def command(*words):
            return (await asyncio.to_thread(cli, *words, "--config", servers.config, "--json")).json

        street = Street(broker.settings, "home", "street", servers.public_key, clock)
        running = asyncio.create_task(street.run())
        await street.connection.ready.wait()
        await until(lambda: servers.api.get("/zones/home/planning")["problems"])
        assert "prices.csv" in (await command("planning", "status"))["problems"]["2024-10-07"]
        for number in range(HOMES):
            home = street.add_home(f"home-{number}", number, [Planning])
            home.logic.service("planning").restore({}, [yesterday.model_dump()], street.now())
            home.add_plug(
                "d", {"appliance": "dishwasher", "role": "deferrable", "max_delay": "6 h"}
            )
        cheap_from = (clock.now() // 900 + 4) * 900
        write_prices(tmp_path, cheap_from)

        def status(home):
            return home.logic.status(street.now())["services"]["planning"]

        homes, started = list(street.homes.values()), {}
        await until(lambda: all(status(home)["following"] == "dispatch" for home in homes), 120)
        for name, home in street.homes.items():
            plug = home.plugs["d"]
            plug.on_energy = lambda *used, name=name: (
                used[2] > 3 and started.setdefault(name, clock.now())
            )
            plug.play([0, 3600], [2000, 0], clock.monotonic() + 300)
        await until(lambda: len(started) == HOMES, 120)
        assert all(cheap_from <= moment < cheap_from + 1800 for moment in started.values())
        assert [status(home)["verdicts"][0]["followed"] for home in homes] == [True] * HOMES

        path, day = "/zones/home/planning/settlement", "2024-10-06"
        await until(lambda: servers.api.get(path, first=day, last=day)[0]["homes"], 120)
        await command("planning", "settlement", "--day", day, "--out", tmp_path)
        assert len((await command("planning", "show"))["intervals"]) == 96
        running.cancel()
    with (tmp_path / "settlement.csv").open() as file:
        row = list(csv.DictReader(file))[8]
    assert (row["start_utc"], row["homes_verified"]) == ("2024-10-06T02:00:00Z", "6")
    assert float(row["verified_kwh"]) == pytest.approx(3.0)
    assert b"home-0" not in servers.controller.log.read_bytes()
