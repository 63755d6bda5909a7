"""The VEN against a 3.1 server, which checks all traffic by the schema wherever that is at hand."""

import asyncio
import threading
import time
from datetime import UTC, date, datetime

import httpx
import pytest
from aiohttp import web

from gridflock_controller.services.cap.policy.decisions import CapPolicy
from gridflock_controller.services.cap.policy.terms import Feasibility
from gridflock_controller.services.limit.policy import Step
from gridflock_controller.services.planning.policy.terms import PlanningSettings
from gridflock_hil.broker import Broker
from gridflock_hil.servers import Servers
from gridflock_protocol.cap.messages import StartSignal
from gridflock_runtime.clock import SystemClock
from tests.conftest import SHARED
from tests.support.clock import ManualClock
from tests.support.ven import ven_zone
from tests.support.vtn3 import SECRET, Vtn3, iso, specification
from tests.support.waiting import until
from tests.support.wire import WireHome

SCHEMA = SHARED / "spec/openadr-3.1.0"
NOW = datetime(2030, 3, 4, 14, tzinfo=UTC).timestamp()
HOUR = 3600
FAILURE = 500, {"title": "Internal Server Error", "status": 500}


@pytest.fixture
async def vtn():
    async with Vtn3(specification(SCHEMA) if SCHEMA.is_dir() else None) as server:
        yield server
    assert not server.breaches


@pytest.fixture
def clock():
    return ManualClock(NOW)


@pytest.fixture
def start(tmp_path, vtn, clock):
    usual = {"url": vtn.url, "client_id": "flock", "client_secret": SECRET}
    return lambda **settings: ven_zone(tmp_path, clock, NOW, **usual | settings)


async def polls(vtn, more=2):
    wanted = vtn.count("GET", "/programs") + 2 * more
    await until(lambda: vtn.count("GET", "/programs") > wanted)


async def test_the_server_notices_a_request_that_breaks_the_schema(shared):
    async with Vtn3(specification(SCHEMA)) as server, httpx.AsyncClient(trust_env=False) as client:
        await client.get(f"{server.url}/events?limit=51")
        await client.get(f"{server.url}/events?page=2")
        await client.post(f"{server.url}/reports", json={"eventID": "a", "resources": []})
    assert len(server.breaches) == 3


async def test_events_are_changed_overlapped_and_cancelled(vtn, start):
    vtn.event("evening", NOW + HOUR, 60, [500, 500, 400], priority=5)
    async with start() as zone:
        await until(lambda: zone.caps() == [(60, 180, 500), (180, 240, 400)])
        assert [ven["venName"] for ven in vtn.objects["vens"].values()] == ["home"]
        first = zone.ven.event("evening").caps[0]

        vtn.event("evening", NOW + HOUR, 180, [450], priority=5)
        await until(lambda: zone.caps() == [(60, 240, 450)])
        assert zone.ven.event("evening").caps == [first]

        vtn.event("urgent", NOW + 2 * HOUR, 30, [600], priority=0)
        vtn.event("equal", NOW + 3.5 * HOUR, 60, [300], priority=5)
        expected = [(60, 120, 450), (120, 150, 600), (150, 210, 450), (210, 270, 300)]
        await until(lambda: zone.caps() == expected)

        del vtn.objects["events"]["urgent"], vtn.objects["events"]["equal"]
        await until(lambda: zone.caps() == [(60, 240, 450)])
        assert zone.ven.event("urgent").state == "cancelled"


async def test_limits_keep_to_the_contract_and_leave_the_operators_own_alone(vtn, start, clock):
    homes = {"targets": ["FLEX_HOMES"]}
    vtn.event("cut", NOW, 60, [3], **homes)
    vtn.event("too-long", NOW + 10 * HOUR, 300, [1], **homes)
    vtn.event("for-another", NOW, 60, [2], targets=["SOMEONE_ELSE"])
    async with start() as zone:
        zone.limit_service.cut("flex", Step(time=NOW + 3 * HOUR, limit_w=5000), HOUR)
        vtn.event("clash", NOW + 3.5 * HOUR, 60, [6], **homes)
        await until(lambda: vtn.reported("too-long", "OPERATING_STATE") == [["RUNNING_OPTED_OUT"]])
        await until(lambda: "the operator has set a limit" in zone.note("clash"))
        assert "would break flex's contract" in zone.note("too-long")
        assert [zone.limit_kw(m) for m in (30, 90, 220, 250, 620)] == [3, None, 5, None, None]
        assert zone.caps() == []

        await clock.advance(600)
        vtn.event("cut", NOW, 60, [2], **homes)
        await until(lambda: zone.limit_kw(30) == 2)
        del vtn.objects["events"]["cut"]
        await until(lambda: zone.limit_kw(30) is None)
        assert [zone.limit_kw(m) for m in (5, 220)] == [3, 5]


async def test_an_opt_out_lasts_through_changes_and_a_restart_until_taken_back(vtn, start):
    vtn.event("shed", NOW, 60, [2], of="SIMPLE")
    async with start() as zone:
        await until(lambda: zone.caps() == [(0, 60, 700)] and zone.limit_kw(1) == 3)
        assert zone.bench.zone.release() == []
        await until(lambda: vtn.reported("shed", "OPERATING_STATE") == [["RUNNING_OPTED_OUT"]])
    vtn.event("shed", NOW, 60, [1], of="SIMPLE")
    async with start() as zone:
        await polls(vtn)
        assert (zone.caps(), zone.limit_kw(1)) == ([], None)
        assert (await zone.ven.opt("shed", True)).opted_in
        assert zone.caps() == [(0, 60, 900)]
        await until(lambda: vtn.reported("shed", "OPERATING_STATE") == [["RUNNING_CURTAILED"]])

        zone.cap_service.cancel_cap(zone.ven.event("shed").caps[0])
        await until(lambda: vtn.reported("shed", "OPERATING_STATE") == [["RUNNING_OPTED_OUT"]])
        assert zone.caps() == []


async def test_events_are_booked_and_released_while_a_slow_search_runs(vtn, start, monkeypatch):
    finish, verdict = threading.Event(), Feasibility(False, 99.0, 0.0, 1.0, "Too low.")
    monkeypatch.setattr(CapPolicy, "checking", lambda *_: lambda: finish.wait(120) and verdict)
    vtn.event("shed", NOW, 60, [500, 400])
    async with start() as zone:
        try:
            await until(lambda: zone.caps() == [(0, 60, 500), (60, 120, 400)])
            assert zone.bench.zone.release() == []
        finally:
            finish.set()
        vtn.event("later", NOW + 5 * HOUR, 60, [300])
        await until(lambda: "Too low." in zone.note("later"))
        assert zone.caps() == [(300, 360, 300)]


async def test_prices_are_laid_over_the_file_and_a_change_is_planned_again(vtn, start, tmp_path):
    midnight, today, tomorrow = NOW + 10 * HOUR, date(2030, 3, 4), date(2030, 3, 5)
    rows = (f"{iso(midnight + HOUR * n)},200" for n in range(-24, 24))
    (tmp_path / "prices.csv").write_text("\n".join(["time,price [EUR/MWh]", *rows]))
    planning = PlanningSettings(prices={"file": tmp_path / "prices.csv"})
    vtn.event("night", midnight + 2 * HOUR, 60, [0.05, -0.01], of="PRICE")

    def hourly(day, hours):
        plan = zone.planning.plan(day)
        return plan and plan.price_unit == "EUR/kWh" and [plan.price[4 * hour] for hour in hours]

    async with start(prices=True, planning=planning) as zone:
        await until(lambda: hourly(tomorrow, [1, 2, 3, 4]) == [0.2, 0.05, -0.01, 0.2])
        vtn.event("night", midnight + 3 * HOUR, 60, [0.07], of="PRICE")
        vtn.event("spike", NOW - HOUR, 180, [0.9], of="PRICE")
        await until(lambda: hourly(tomorrow, [1, 2, 3, 4]) == [0.2, 0.2, 0.07, 0.2])
        await until(lambda: hourly(today, [13, 15, 16]) == [0.2, 0.9, 0.2])


async def test_reports_are_of_the_whole_zone_and_a_lost_answer_makes_no_second(vtn, start, clock):
    wanted = [
        {"payloadType": "USAGE", "aggregate": True},
        {"payloadType": "DEMAND", "numIntervals": 1, "startInterval": 0, "repeat": 2},
    ]
    vtn.event("watch", NOW + 60, 10, [0, 0, 0], of="SIMPLE", reportDescriptors=wanted)
    vtn.mishaps["POST", "/reports"] = [lambda _, serve: serve() and FAILURE]
    async with start() as zone:
        await zone.measure(120, 10)
        await zone.measure(60, 11)
        await until(lambda: vtn.reported("watch", "DEMAND") == [[120], [60]])
        await clock.advance(600)
        await until(lambda: vtn.reported("watch", "USAGE") == [[20, 10, "MISSING"]])
    async with start():
        await polls(vtn)
    assert vtn.count("POST", "/reports", 500) == 1
    assert len(vtn.objects["reports"]) == 3
    names = {r["resourceName"] for v in vtn.objects["reports"].values() for r in v["resources"]}
    assert names == {"AGGREGATED_REPORT"}


async def test_every_page_is_read_and_an_event_that_slips_between_two_stays(vtn, start):
    for n in range(104):
        vtn.event(f"e{n}", NOW + HOUR, 60, [1 if n == 50 else 0], of="SIMPLE")

    def delete_after_the_first_page(request, serve):
        if request.query["skip"] != "0" or "targets" in request.query:
            return vtn.mishaps["GET", "/events"].append(delete_after_the_first_page)
        page = serve()
        del vtn.objects["events"]["e0"]
        return page

    async with start() as zone:
        await until(lambda: zone.caps() == [(60, 120, 900)])
        assert len(zone.ven.events()) == 104
        vtn.mishaps["GET", "/events"] = [delete_after_the_first_page]
        await until(lambda: zone.ven.event("e0").state == "cancelled")
        assert vtn.count("GET", "/events/e50") == 1
        assert [cap.state for cap in zone.cap_service.caps()] == ["scheduled"]


async def test_a_token_is_renewed_before_it_expires_and_when_it_is_refused(vtn, start):
    vtn.token_lasts_s = 1
    async with start() as zone:
        await until(lambda: len(vtn.tokens) == 2)
        vtn.token_lasts_s = 3600
        await until(lambda: max(vtn.tokens.values()) > time.monotonic() + 1000)
        await polls(vtn)
        vtn.log.clear()
        vtn.tokens.clear()
        vtn.event("later", NOW, 60, [500])
        await until(zone.caps)
        assert [status for *_, status in vtn.log].count(401) == len(vtn.tokens) == 1


async def test_errors_are_retried_and_shown_and_cancel_nothing(vtn, start):
    vtn.event("evening", NOW + HOUR, 60, [500])
    asked_at = []

    def too_many(*_):
        asked_at.append(time.monotonic())
        return web.Response(status=429, headers={"Retry-After": "1"})

    async with start() as zone:
        await until(zone.caps)
        vtn.mishaps["GET", "/events"] = [too_many, lambda *_: asked_at.append(time.monotonic())]
        await until(lambda: len(asked_at) == 2)
        assert asked_at[1] - asked_at[0] >= 1

        for mishap, problem in [
            (lambda *_: FAILURE, "gave 500"),
            (lambda *_: web.Response(text="<html>"), "not JSON"),
            (lambda *_: web.Response(body=b" " * 9_000_000), "over 8 MiB"),
        ]:
            vtn.mishaps["GET", "/events"] = [mishap] * 99
            await until(lambda: problem in (zone.ven.status()["problem"] or ""))  # noqa: B023
        vtn.mishaps.clear()
        await until(lambda: zone.ven.status()["connected"])
        assert [cap.state for cap in zone.cap_service.caps()] == ["scheduled"]


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"client_secret": "wrong"}, "Check client_id and client_secret"),
        ({"program": "Other"}, "no program Other"),
    ],
)
async def test_a_wrong_setting_is_named(start, settings, problem):
    async with start(**settings) as zone:
        await until(lambda: problem in zone.ven.status()["problem"])


async def test_the_secret_goes_to_another_server_only_if_the_settings_say_so(vtn, start):
    async with Vtn3() as other:
        vtn.token_url, vtn.tokens = other.token_url, other.tokens
        async with start() as zone:
            await until(lambda: "make it the token_url" in zone.ven.status()["problem"])
        assert not other.log
        async with start(token_url=other.token_url) as zone:
            await until(lambda: zone.ven.status()["connected"])


async def test_an_event_that_cannot_be_followed_is_refused_alone_with_its_reason(vtn, start):
    vtn.event("amps", NOW, 60, [16], payloadDescriptors=[])
    vtn.event("words", NOW, 60, ["many"])
    vtn.event("negative", NOW, 60, [-5])
    vtn.event("level", NOW, 60, [3], of="SIMPLE")
    vtn.event("fire", NOW, 60, ["Run"], of="ALERT_FIRE")
    vtn.event("tariff", NOW, 60, [0.3], of="PRICE")
    vtn.event("endless", NOW, 1, [1, 2], duration="P9999Y")
    vtn.event("good", NOW, 60, [500])
    reasons = {
        "amps": "must be in KW",
        "words": "not a usable number",
        "negative": "not a possible power",
        "level": "level 3 has no meaning",
        "fire": "none of the payloads",
        "tariff": "Set prices = true",
        "endless": "over 5000 intervals",
    }
    async with start() as zone:
        await until(lambda: len(vtn.objects["reports"]) == len(reasons))
        assert {name: why for name, why in reasons.items() if why in zone.note(name)} == reasons
        assert zone.caps() == [(0, 60, 500)]


async def test_the_daemon_takes_an_event_to_the_homes_and_the_operator_opts_out(vtn, tmp_path, cli):
    vtn.event("now", time.time(), 60, [1])
    table = (
        f'[zones.home.openadr]\nurl = "{vtn.url}"\nclient_id = "flock"\nclient_secret = "{SECRET}"'
    )
    settings = f'[zones.home.admission]\nslot = "1 s"\nhomes = 1000\n{table}'
    async with (
        Broker(tmp_path) as broker,
        Servers(tmp_path, broker.settings, zone_settings=settings) as servers,
        WireHome(broker.settings, servers.public_key, SystemClock(), "no-12") as home,
    ):
        await until(lambda: any(s.start_probability for s in home.bodies(StartSignal)))
        listed = await asyncio.to_thread(cli, "openadr", "events", "--config", servers.config)
        assert "now: active" in listed.stdout
        assert "opted in, cap openadr-" in listed.stdout
        words = "openadr", "opt", "out", "now", "--json", "--config", servers.config
        assert (await asyncio.to_thread(cli, *words)).json["opted_in"] is False
        await until(lambda: vtn.reported("now", "OPERATING_STATE") == [["RUNNING_OPTED_OUT"]])
        assert [cap["state"] for cap in servers.api.get("/zones/home/caps")] == ["cancelled"]
