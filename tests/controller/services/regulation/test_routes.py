"""The schedule of offers as an operator meets it: commands, routes and the console."""

import asyncio

import pytest
from playwright.async_api import expect

from gridflock_protocol.regulation.messages import LEVELS
from tests.controller.console.test_page import button, figure, preview, sign_in
from tests.support.browser import chromium_page
from tests.support.operator import HEATERS, operating


@pytest.fixture
async def operator(tmp_path):
    async with operating(tmp_path) as running:
        yield running


async def test_commands_book_list_and_cancel_offers_and_print_warnings(operator, cli):
    async def command(words):
        place = "--config", operator.config, "--zone", "home"
        return await asyncio.to_thread(cli, "regulation", *words.split(), *place)

    assert "Warning: 1,000,000.0 kW" in (await command("start --capacity-kw 1000000")).stdout
    operator.hear_heaters()
    assert "Warning" not in (await command("start --capacity-kw 100 --for 1h")).stdout
    later = "start --capacity-kw 200 --window 10:00-11:00"
    booked = (await command(f"{later} --day 2026-10-26 --json")).json
    assert (booked["state"], booked["capacity_kw"]) == ("no_signal", 100)
    listed = (await command("list")).stdout
    assert "±200 kW, 2026-10-26 10:00 to 2026-10-26 11:00" in listed and "±100 kW" in listed
    assert (await command(f"{later} --for 1h")).status == 2
    assert (await command("cancel nothing")).status == 2
    assert (await command("cancel offer --json")).json["state"] == "scheduled"
    [left] = await operator.call("GET", "/regulation/offers")
    assert (left["id"], left["start"]) == (booked["id"], "2026-10-26T09:00:00Z")
    assert (await command("stop --json")).json["offers"] == []


async def test_the_console_previews_the_households_service_and_withdraws_one_offer(operator):
    pumps = {"loads": 500, "rated_w": 500_000, "baseline_w": 250_000, "storage_wh": 3_000_000}
    fleets = {"pumps": pumps, "heaters": HEATERS}
    counts = {f"{kind}.{name}": n for kind, sums in fleets.items() for name, n in sums.items()}
    operator.hear(LEVELS, counts | {"pumps.power_w": 250_000, "heaters.power_w": 800_000})
    await operator.call("PUT", "/regulation", {"capacity_kw": 50})
    await operator.call("PUT", "/regulation", {"capacity_kw": 70, "start": "2026-10-26T09:00:00Z"})
    async with chromium_page() as page:
        await sign_in(page, operator, operator.token)
        await page.get_by_role("link", name="home").click()
        await preview(page, "Regulation", 200)
        await expect(figure(page, "Their bound, either way")).to_have_text("6 h")
        await expect(figure(page, "Heaters that opt out")).to_contain_text("%")
        await button(page, "Withdraw: ±70 kW").click()
        await expect(page.get_by_role("status")).to_contain_text("withdrawn")
        await expect(button(page, "Withdraw")).to_have_count(1)
    assert [o["capacity_kw"] for o in await operator.call("GET", "/regulation/offers")] == [50]
