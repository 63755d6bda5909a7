"""From the operator's prices to a dishwasher's start, and back to the settlement."""

import asyncio
import csv
import logging
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest

from gridflock_gateway.services.planning.service import Planning
from gridflock_protocol.planning.metering import MeterDay
from tests.support.clock import ManualClock
from tests.support.in_step import in_step
from tests.support.operator import serving

DAY, HOMES = 20_003, 6
SETTINGS = '[zones.home.planning.prices]\nfile = "prices.csv"'


def write_prices(folder, cheap_from):
    starts = range(DAY * 86_400, (DAY + 1) * 86_400, 900)
    rows = [
        f"{datetime.fromtimestamp(s, UTC).isoformat()},{5 if 0 <= s - cheap_from < 4500 else 200}"
        for s in starts
    ]
    (folder / "prices.csv").write_text("\n".join(["time,price [EUR/MWh]", *rows]))


async def test_starts_wait_for_the_cheap_hour_and_yesterday_is_settled(
    tmp_path, cli, monkeypatch, caplog
):
    caplog.set_level(logging.DEBUG, "gridflock_controller")
    clock = ManualClock(DAY * 86_400.0 + 3600)
    drawn = [500 * (n == 8) for n in range(96)]
    yesterday = MeterDay(day=DAY - 1, steered=True, dispatched_wh=drawn, appliances_wh=drawn)
    async with in_step(tmp_path, monkeypatch, clock, SETTINGS) as stack, serving(stack.controller):

        async def command(*words):
            arguments = *words, "--config", stack.config, "--json"
            with ThreadPoolExecutor() as thread:
                return (await asyncio.wrap_future(thread.submit(cli, *arguments))).json

        street = stack.street
        assert "prices.csv" in (await command("planning", "status"))["problems"]["2024-10-07"]
        for number in range(HOMES):
            home = street.add_home(f"home-{number}", number, [Planning])
            home.logic.service("planning").restore({}, [yesterday.model_dump()], street.now())
            home.add_plug(
                "d", {"appliance": "dishwasher", "role": "deferrable", "max_delay": "6 h"}
            )
        cheap_from = clock.now() + 3600
        write_prices(tmp_path, cheap_from)

        def status(home):
            return home.logic.status(street.now())["services"]["planning"]

        homes, started = list(street.homes.values()), {}
        await stack.pass_minutes(20)
        assert [status(home)["following"] for home in homes] == ["dispatch"] * HOMES
        for name, home in street.homes.items():
            plug = home.plugs["d"]
            plug.on_energy = lambda *used, name=name: (
                used[2] > 3 and started.setdefault(name, clock.now())
            )
            plug.play([0, 3600], [2000, 0], clock.monotonic() + 300)
        await stack.pass_minutes(100)
        assert len(started) == HOMES
        assert all(cheap_from <= moment < cheap_from + 1800 for moment in started.values())
        assert [status(home)["verdicts"][0]["followed"] for home in homes] == [True] * HOMES

        await command("planning", "settlement", "--day", "2024-10-06", "--out", tmp_path)
        assert len((await command("planning", "show"))["intervals"]) == 96
    with (tmp_path / "settlement.csv").open() as file:
        row = list(csv.DictReader(file))[8]
    assert (row["start_utc"], row["homes_verified"]) == ("2024-10-06T02:00:00Z", "6")
    assert float(row["verified_kwh"]) == pytest.approx(3.0)
    logged = [r.getMessage() for r in caplog.records if r.name.startswith("gridflock_controller")]
    assert logged and "home-0" not in "\n".join(logged)
