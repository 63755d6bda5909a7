"""The console in Chromium."""

import csv

import pytest
from playwright.async_api import expect

from gridflock_protocol.frequency.messages import READY
from tests.support.browser import chromium_page
from tests.support.operator import operating

expect.set_options(timeout=60_000)


@pytest.fixture
async def operator(tmp_path):
    async with operating(tmp_path) as running:
        yield running


async def sign_in(page, operator, token):
    page.set_default_timeout(60_000)
    await page.goto(operator.url)
    await expect(page.get_by_label("Token")).to_be_focused()
    await page.keyboard.type(token)
    await page.keyboard.press("Enter")


def button(page, name):
    return page.get_by_role("button", name=name)


def figure(page, label):
    return page.locator(f"dt:text-is('{label}') + dd")


async def preview(page, kind, kw=None, start=None, end=None):
    await page.get_by_role("link", name="Schedule").click()
    await page.get_by_role("radio", name=kind).check()
    for name, value in {"kw": kw, "start": start, "end": end}.items():
        if value is not None:
            await page.locator(f"[name={name}]").fill(str(value))
    await button(page, "Preview").click()


async def test_an_operator_previews_and_schedules_each_service_and_then_releases_all(operator):
    await operator.pass_minutes([120, 140, 150])
    operator.hear_heaters()
    operator.hear(READY, {"w5": 800_000, "ready": 400})
    await operator.call("PUT", "/frequency", {"preset": "nordic-ffr-a-short", "sold_kw": 300})
    async with chromium_page() as page:
        await sign_in(page, operator, operator.token)
        home = page.get_by_role("region", name="home")
        await expect(figure(home, "Load")).to_have_text("450 kW")
        await expect(home.get_by_role("row", name="Regulation 800 kW – 500 kW")).to_be_visible()
        await expect(page.get_by_role("region", name="south")).to_contain_text("No collector")
        await home.get_by_role("link").click()

        await preview(page, "Cap", 160, "2026-10-25T01:30", "2026-10-25T03:00")
        await expect(figure(page, "Risk in the worst minute")).to_contain_text("%")
        await expect(figure(page, "Their mean wait")).to_contain_text("min")
        assert await operator.call("GET", "/caps") == []
        await page.locator("[name=kw]").fill("170")
        await expect(button(page, "Schedule this")).to_have_count(0)
        await button(page, "Preview").click()
        await button(page, "Schedule this cap").click()
        await expect(page.get_by_role("status")).to_have_text("The cap is scheduled.")
        [cap] = await operator.call("GET", "/caps")
        assert (cap["cap_kw"], cap["start"], cap["end"]) == (
            170,
            "2026-10-24T23:30:00Z",
            "2026-10-25T02:00:00Z",
        )

        await preview(page, "Regulation", 600)
        await expect(page.get_by_role("main")).to_contain_text("promised to frequency sold")
        await expect(button(page, "Schedule this")).to_have_count(0)
        await preview(page, "Regulation", 400)
        await expect(figure(page, "Mean score")).to_be_visible()
        await button(page, "Schedule this regulation").click()
        await expect(page.get_by_text("23:00 to 2026-10-25 00:00; scheduled")).to_be_visible()

        await page.get_by_role("link", name="Schedule").click()
        await page.get_by_role("radio", name="Limit").check()
        await page.get_by_text("Add a contract group").click()
        await page.get_by_label("Its name").fill("flex")
        await page.get_by_label("Its service curve").fill("<b>1kW</b>:2h")
        await button(page, "Add the group").click()
        await expect(page.locator(".refusal")).to_contain_text("<b>1kW</b>")
        await page.get_by_label("Its service curve").fill("1kW:2h,3kW:4h,9kW:18h")
        await button(page, "Add the group").click()
        await expect(page.get_by_label("Contract group")).to_have_value("flex")
        await preview(page, "Limit", 1, end="2026-10-25T01:30")
        await expect(page.get_by_role("main")).to_contain_text("A cut to 1 kW may last 2 h")
        await preview(page, "Limit", 1, end="2026-10-25T01:00")
        await expect(page.get_by_role("main")).to_contain_text("700.0 kW of the same appliances")
        await expect(button(page, "Schedule this")).to_have_count(0)
        await page.get_by_label("Even over other promises").check()
        await button(page, "Preview").click()
        await expect(figure(page, "Longest wait")).to_have_text("120 min")
        await button(page, "Schedule this limit").click()
        await expect(page.get_by_text("Limits for flex")).to_be_visible()

        await preview(page, "Plan")
        await expect(figure(page, "Cost if left alone")).to_contain_text("EUR")
        assert (await operator.call("GET", "/planning"))["planned_days"] == ["2026-10-24"]
        await button(page, "Schedule this plan").click()
        await expect(page.get_by_text("Plan for 2026-10-25")).to_be_visible()

        await button(page, "Release everything").click()
        await button(page, "Release now").click()
        await expect(page.get_by_role("status")).to_contain_text("released in: home, south")
        await expect(page.get_by_text("Dispatch is stopped")).to_be_visible()
    services = (await operator.call("GET", ""))["services"].values()
    assert not any(service["reservations"] for service in services)
    assert (await operator.call("GET", "/contracts/flex"))["limits"] == []


async def tab_to(page, name):
    """By the Tab key alone, to the first thing whose name begins so."""
    named = """() => { const e = document.activeElement;
        return (e.labels?.[0] ?? (e === document.body ? {} : e)).textContent ?? ""; }"""
    for _ in range(60):
        await page.keyboard.press("Tab")
        if (await page.evaluate(named)).startswith(name):
            return
    raise AssertionError(f"the Tab key never reaches {name}")


async def test_a_cap_is_run_and_reported_by_keyboard_on_a_small_screen(operator):
    async def go(name, shows):
        await tab_to(page, name)
        await page.keyboard.press("Enter")
        await expect(page.get_by_text(shows).first).to_be_visible()
        await expect(page.locator("main")).not_to_have_attribute("inert", "")
        assert await page.evaluate("document.documentElement.scrollWidth") <= 340

    async with chromium_page(340, 640) as page:
        await sign_in(page, operator, "gf_not-a-token")
        await expect(page.locator(".refusal")).to_contain_text("does not know this token")
        await sign_in(page, operator, operator.token)
        await expect(page.get_by_role("link", name="south")).to_be_visible()
        await go("home", "Plan for 2026-10-24")
        await go("Schedule", "What to schedule")
        await tab_to(page, "Cap on washers")
        await page.keyboard.type("200")
        await go("Preview", "Risk in the worst minute")
        await go("Schedule this cap", "Cap of 200 kW")

        # The window is the hour from now, and its first minute has no reading.
        await operator.pass_minutes([180] * 20 + [210] * 6)
        await go("All zones", "OVER the cap")
        await tab_to(page, "home")
        await operator.pass_minutes([190])
        await page.evaluate("dispatchEvent(new Event('visibilitychange'))")
        await expect(page.get_by_text("under the cap")).to_be_visible()
        await expect(page.get_by_role("link", name="home")).to_be_focused()
        await operator.pass_minutes([190] * 33 + [230] * 3)
        await page.keyboard.press("Enter")
        await expect(page.get_by_text("The last six hours")).to_be_visible()
        await go("Events", "over the cap in 10.2% of 59 measured minutes")
        await expect(figure(page, "Highest load")).to_have_text("210 kW")
        await expect(figure(page, "Highest afterwards")).to_have_text("230 kW")

        await go("History", "Mean over")
        await tab_to(page, "admission.cap_kw")
        await page.keyboard.press("Space")
        await go("Show", "Power, kW")
        await tab_to(page, "Export CSV")
        async with page.expect_download() as download:
            await page.keyboard.press("Enter")
        saved = await (await download.value).path()
        rows = {row["time_utc"]: row for row in csv.DictReader(saved.read_text().splitlines())}
        assert rows["2026-10-24T20:21:00Z"] == {
            "time_utc": "2026-10-24T20:21:00Z",
            "admission.cap_kw": "200.0",
            "zone.load_kw": "510.0",
        }
        assert rows["2026-10-24T21:02:00Z"]["admission.cap_kw"] == ""

        await go("Release everything", "Release everything?")
        await page.keyboard.press("Escape")
        await expect(button(page, "Release everything")).to_be_focused()
        assert not (await operator.call("GET", "/planning"))["released"]


async def test_a_viewer_only_looks_and_is_told_when_the_controller_is_away(operator):
    token = (await operator.api.post("/tokens", json={"name": "anna", "role": "viewer"})).json()
    await operator.call("PUT", "/regulation", {"capacity_kw": 50})
    async with chromium_page() as page:
        await sign_in(page, operator, token["token"])
        await page.get_by_role("link", name="home").click()
        await expect(page.get_by_text("Regulation of ±50 kW")).to_be_visible()
        await expect(page.get_by_role("button")).to_have_text(["Sign out"])
        await page.goto(f"{operator.url}/console/#/<img src=x>/now")
        await expect(page.locator("#trouble")).to_contain_text("pattern")
        await page.get_by_role("link", name="All zones").click()
        await expect(page.get_by_role("link", name="south")).to_be_visible()
        await page.context.set_offline(True)
        await expect(page.locator("#trouble")).to_contain_text("may be out of date")
        await operator.api.delete("/tokens/anna")
        await page.context.set_offline(False)
        await expect(button(page, "Sign in")).to_be_visible()


async def test_alarms_come_first_and_a_dead_collector_leaves_a_gap(operator):
    await operator.pass_minutes([146] * 3)
    for _ in range(5):
        await operator.clock.advance(60)
    async with chromium_page() as page:
        await sign_in(page, operator, operator.token)
        alarms, home = page.get_by_role("log"), page.get_by_role("region", name="home")
        await expect(alarms.get_by_role("listitem").first).to_contain_text(
            "Alarm, home: Nothing has come from the collector for 5 min"
        )
        await expect(figure(home, "Load")).to_have_text("–")
        await expect(home).to_contain_text("last measured 5 min ago")
        assert (await alarms.bounding_box())["y"] < (await page.locator("main").bounding_box())["y"]

        await operator.pass_minutes([47] * 3)
        await home.get_by_role("link").click()
        await expect(figure(page, "Load")).to_have_text("347 kW")
        await expect(alarms).not_to_contain_text("Nothing has come")
        assert (await page.locator(".chart path").first.get_attribute("d")).count("M") == 2

        for kw, day in [(50, 26), (70, 27)]:
            span = {"start": f"2026-10-{day}T10:00:00Z", "end": f"2026-10-{day}T11:00:00Z"}
            await operator.call("PUT", "/regulation", {"capacity_kw": kw, **span})
        await expect(alarms).to_contain_text("50.0 kW of regulation is promised from")
        await button(page, "Withdraw: Regulation of ±50 kW").click()
        await expect(alarms).to_contain_text("70.0 kW of regulation is promised from")
