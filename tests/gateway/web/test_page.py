import asyncio
import csv
import os
import re
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from playwright.async_api import expect

from tests.support.browser import chromium_page
from tests.support.household import Household
from tests.support.waiting import until

NAME = "=1+1<img src=x onerror=alert(1)>"


async def test_a_household_sets_up_and_runs_its_home_from_a_phone(tmp_path):
    expect.set_options(timeout=60_000)
    async with (
        Household(tmp_path, timezone="Asia/Kolkata") as home,
        chromium_page(360, 740) as page,
    ):

        def button(name):
            return page.get_by_role("button", name=name, exact=True)

        async def go(name):
            await page.get_by_role("link", name=name, exact=True).click()

        async def shows(text):
            await expect(page.get_by_text(text).first).to_be_visible()
            assert await page.evaluate("document.documentElement.scrollWidth") <= 360
            if folder := os.environ.get("SCREENSHOTS"):
                await page.screenshot(path=Path(folder, f"{text[:20]}.png"), full_page=True)

        async def pair(watts, name, appliance, role):
            plug = home.plug_in(watts)
            await go("Pair a plug")
            await button("Start pairing").click()
            await go(f"Set up {plug.id}")
            await page.get_by_label("Name").fill(name)
            await page.get_by_label("Appliance").select_option(appliance)
            await page.get_by_label("Role").select_option(role)
            await button("Save").first.click()
            await home.wait_for_plug(plug.id, lambda status: status["name"] == name)
            return plug

        await page.goto(f"http://127.0.0.1:{home.settings.web.port}/")
        await page.get_by_label("Set-up code").fill("00000000")
        await page.get_by_label("Password").fill("blue heron")
        await button("Sign in").click()
        await shows("That is not the set-up code")
        code = re.search(r"\d{8}", (await home.call("GET", "status"))["notices"]["password"])[0]
        await page.get_by_label("Set-up code").fill(code)
        await button("Sign in").click()

        pump = await pair(1500, NAME, "pump", "interruptible")
        await go("Now")
        washer = await pair(0, "Washer", "washer", "metered")
        await button("Begin the check").click()
        await shows("Start a programme")
        await until(lambda: washer.control.gate.id)
        home.draws_w[washer] = 400
        await until(lambda: not washer.control.relay_closed)
        await button("It goes on: let its starts wait").click()
        await expect(page.get_by_label("Role")).to_have_value("deferrable")
        await shows("Can it resume?")

        await go("Now")
        freezer = await pair(100, "Freezer", "freezer", "thermostatic")
        await page.get_by_text("Regulation", exact=True).click()
        await page.get_by_label("High c").fill("22")
        await button("Save").locator("visible=true").last.click()
        await shows("is unsafe for food")
        await page.get_by_label("High c").fill("-18")
        await button("Save").locator("visible=true").last.click()
        await shows("has half a band")
        await go("Now")
        card = page.locator(".plug", has=page.get_by_role("heading", name="Freezer"))
        for agrees in (False, True):
            assert freezer.control.relay_closed
            async with page.expect_event("dialog") as asked:
                clicking = asyncio.create_task(card.get_by_text("Switch off").click())
            dialog = await asked.value
            assert "Freezer keeps food" in dialog.message
            await (dialog.accept() if agrees else dialog.dismiss())
            await clicking
            await shows("Pause everything")
        await expect(page.get_by_role("alert")).to_contain_text("Freezer has been switched off")
        await shows("Freezer has been switched off")
        await button("Hand back").click()
        await expect(page.get_by_role("alert")).to_have_count(0)
        await home.call("PATCH", "plugs", freezer.id, body={"role": "metered"})
        home.draws_w[freezer] = 0

        box = {"name": "garage", "topic": "box", "power": "11 kW"}
        await home.call("PATCH", "services", "planning", body={"devices": [box]})
        await go("Priority")
        await expect(page.get_by_role("listitem").last).to_contain_text("garage")
        await button("Move garage up").click()
        await expect(page.get_by_role("listitem").last).to_contain_text("Washer")
        await button("Move Washer up").click()
        await expect(page.get_by_role("listitem").last).to_contain_text("garage")
        await button("Move Washer up").click()
        await expect(page.get_by_role("listitem").first).to_contain_text("Washer")
        await until(lambda: washer.control.settings.priority > pump.control.settings.priority)
        await shows("What keeps its power")
        await home.call("PATCH", "services", "planning", body={"devices": []})

        await go("Settings")
        await page.get_by_label("Limit", exact=True).fill("1,2")
        await button("Save").first.click()
        await shows("has no unit")
        await page.get_by_label("Limit", exact=True).fill("1,2 kW")
        await button("Save").first.click()
        await go("Now")
        await shows("off to keep under your limit of 1.2 kW")
        await until(lambda: not pump.control.relay_closed)
        await expect(page.get_by_role("heading", name=NAME)).to_be_visible()
        assert await page.locator("main img").count() == 0

        await page.get_by_label("Finish by").fill("06:30")
        await button("Finish by then").click()
        await shows("Finishes by 06:30")
        deadline = (await home.plugs())[washer.id]["choices"]["finish_by"]
        assert f"{datetime.fromtimestamp(deadline, ZoneInfo('Asia/Kolkata')):%H:%M}" == "06:30"
        assert 0 < deadline - home.clock.now() <= 86400

        await button("Run now").first.click()
        await shows("What you have switched on")
        assert pump.control.relay_closed
        await button("Hand back").click()
        await until(lambda: not pump.control.relay_closed)
        await button("Pause everything").click()
        await until(lambda: pump.control.relay_closed)

        await go("History")
        async with page.expect_download() as download:
            await go("Export as CSV")
        await shows("kWh in each hour")
        text = Path(await (await download.value).path()).read_text("utf-8-sig")
        rows = [row for row in csv.DictReader(text.splitlines()) if row["id"] == pump.id]
        assert {row["name"] for row in rows} == {f"'{NAME}"}
        assert sum(float(row["energy_wh"]) for row in rows) > 0

        await go("Sent")
        await shows("no operator, so nothing is sent")
        await go("Settings")
        await button("Sign out").click()
        await page.get_by_role("heading", name="Sign in").wait_for()
        await page.get_by_label("Password").fill("blue heron")
        await button("Sign in").click()
        await shows("This gateway")
