"""What the operator is told in the API, the commands, /health and the metrics."""

import asyncio
import json
import signal

import pytest

from gridflock_controller.daemon import controller_vitals
from gridflock_gateway.services import SERVICES
from gridflock_protocol import topics
from gridflock_protocol.frequency.messages import READY
from gridflock_protocol.limit.messages import LimitNotice
from gridflock_protocol.load import LOAD
from gridflock_protocol.messages import Total
from gridflock_protocol.uplink import Batch
from gridflock_runtime.monitoring import exposition
from tests.support.clock import ManualClock
from tests.support.in_step import in_step
from tests.support.operator import NOW, operating
from tests.support.waiting import until
from tests.support.wire import listening


@pytest.fixture
async def operator(tmp_path, cli):
    async with operating(tmp_path) as running:
        running.run = lambda *words: asyncio.to_thread(cli, *words, "--config", running.config)
        await running.call("PUT", "/contracts/flex", {"curve": "1kW:2h,9kW:22h"})
        yield running


def failing(controller):
    return [check for check, passes in controller_vitals(controller).checks().items() if not passes]


def metrics(controller):
    return exposition(controller_vitals(controller).all_samples()).decode()


async def test_a_dead_collector_shows_everywhere_within_four_minutes(operator):
    await operator.pass_minutes([146])
    assert (await operator.run("zones", "--alarms")).status == 0
    await operator.clock.advance(240)
    zone = await operator.call("GET", "")
    assert (zone["load_kw"], zone["age_s"]) == (None, 240)
    assert [alarm["name"] for alarm in zone["alarms"]] == ["collector_silent"]
    everywhere = (await operator.api.get("/alarms")).json()["alarms"]
    assert [(alarm["zone"], alarm["severity"]) for alarm in everywhere] == [
        ("home", "critical"),
        ("south", "warning"),
    ]
    assert failing(operator.controller) == ["collectors"]
    served = metrics(operator.controller)
    assert 'gridflock_zone_load_age_seconds{zone="home"} 240.0' in served
    assert 'name="collector_silent",service="",severity="critical",zone="home"} 1.0' in served
    assert "gridflock_zone_load_watts" not in served
    printed = (await operator.run("zones")).stdout
    assert printed.startswith("ALARM, home: Nothing has come from the collector for 4 min")
    assert "home: load unknown, last measured 4 min ago" in printed
    assert (await operator.run("zones", "--alarms")).status == 1
    assert (await operator.run("zones", "--recount", "--zone", "home", "--alarms")).status == 0


async def test_with_the_clock_ahead_it_is_unhealthy_and_no_limit_or_cap_is_in_force(operator):
    window = {"start": "2026-10-24T20:00:00Z", "end": "2026-10-24T21:00:00Z"}
    await operator.call("POST", "/caps", {"cap_kw": 900, **window})
    group = await operator.call("POST", "/contracts/flex/limits", {"limit_kw": 1, **window})
    assert (group["limit_kw"], group["delivery"], failing(operator.controller)) == (1, "sent", [])
    assert "gridflock_cap_watts" in metrics(operator.controller)

    total = Total(tally=LOAD.name, start=NOW - 260, end=NOW - 200, homes=10, counts={})
    operator.controller.zones["home"].on_batch(Batch(totals=[total]))
    assert failing(operator.controller) == ["clock"]
    [problem] = controller_vitals(operator.controller).problems()
    assert "200 s ahead" in problem
    services = (await operator.call("GET", ""))["services"]
    assert services["admission"]["status"]["cap_kw"] is None
    assert services["contract"]["status"]["limit_kw"] == {"flex": None}
    assert "gridflock_cap_watts" not in metrics(operator.controller)
    assert "NOT REACHING" in (await operator.run("cap", "list", "--zone", "home")).stdout
    assert "MAY BE REFUSING" in (await operator.run("limit", "list", "--zone", "home")).stdout


@pytest.mark.parametrize("fault", ["stopped", "frozen"])
async def test_a_limit_and_a_release_with_no_broker_are_not_yet_sent(operator, monkeypatch, fault):
    connection, broker = operator.controller.connection, operator.broker
    if fault == "stopped":
        await broker.stop()
    else:
        monkeypatch.setattr(connection, "_patience_s", 0.2)
        broker.process.send(signal.SIGSTOP)
        await operator.clock.advance(60)
    try:
        await until(lambda: not connection.ready.is_set())
        released = await operator.run("release", "--zone", "south")
        assert (released.status, "NOT HAVE HEARD" in released.stdout) == (1, True)
        printed = await operator.run("limit", "set", "flex", "1kW", "--for", "1h", "--zone", "home")
        assert "1 kW NOT YET SENT, so homes have no limit now" in printed.stdout
        group = await operator.call("GET", "/contracts/flex")
        assert (group["limit_kw"], group["wanted_kw"], group["delivery"]) == (None, 1, "not_sent")
        alarms = [(a["service"], a["name"]) for a in (await operator.call("GET", ""))["alarms"]]
        assert {(None, "broker_down"), ("contract", "not_sent")} <= set(alarms)
    finally:
        monkeypatch.setattr(connection, "_patience_s", 60)
        broker.process.send(signal.SIGCONT) if fault == "frozen" else await broker.start()

    async def in_force():
        return (await operator.call("GET", "/contracts/flex"))["limit_kw"] == 1

    await until(in_force)
    # A home that returns after the controller does not wait for the minute's repeat.
    async with listening(broker.settings, topics.broadcasts("home")) as home:
        await operator.clock.advance(10)
        envelopes = lambda: [json.loads(d.payload.partition(b" ")[2]) for d in home.heard]  # noqa: E731
        notices = await until(lambda: [e for e in envelopes() if e["kind"] == LimitNotice.kind])
        assert notices[0]["body"]["limit_w"] == 1000


async def test_a_collector_tells_of_too_few_homes_and_of_homes_that_are_gone(tmp_path, monkeypatch):
    async with in_step(tmp_path, monkeypatch, ManualClock(NOW)) as stack:

        def move_in(*numbers):
            for number in numbers:
                home = stack.street.add_home(f"h{number}", number, SERVICES)
                home.add_plug(f"tv-{number}", {"role": "metered"}).appliance.draw = 1000

        async def after(minutes):
            await stack.pass_minutes(minutes)
            load = stack.zone.level(LOAD)
            return load and load.counts["metered"], [alarm.name for alarm in stack.zone.alarms()]

        move_in(1, 2, 3, 4)
        assert await after(5) == (None, ["crowd_too_small"])
        heard = [json.loads(line.partition(" ")[2]) for line in stack.controller.connection.heard]
        assert not any(batch["totals"] for batch in heard)
        assert heard[-1]["withheld"] == {"end": NOW + 300, "why": "too_few_homes"}
        move_in(5, 6)
        assert await after(20) == (6000, [])
        stack.street.homes.clear()
        assert await after(7) == (None, ["homes_silent"])
        assert failing(stack.controller) == ["collectors"]
        assert await after(10) == (None, ["homes_silent"])
        assert await after(50) == (None, ["crowd_too_small"])


async def test_the_ready_power_of_a_dead_collector_is_recorded_once(operator):
    await operator.call("PUT", "/frequency", {"nominal_hz": 50})
    operator.hear(READY, {"w5": 85_000, "ready": 40})
    for _ in range(5):
        await operator.clock.advance(60)
    assert await operator.call("GET", "/history/frequency.ready_kw") == [[NOW, 85]]
