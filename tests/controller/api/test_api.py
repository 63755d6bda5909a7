"""The HTTP API of a controller that runs in the test's process, and the commands that use it."""

import asyncio
from datetime import UTC, datetime

import httpx
import pytest

from gridflock_controller.daemon import run_controller
from gridflock_controller.settings import load_controller_settings
from gridflock_controller.store.state import StoreUnavailable
from gridflock_hil.broker import Broker
from gridflock_hil.ports import is_listening
from gridflock_hil.servers import Servers
from gridflock_protocol import topics
from tests.support.clock import ManualClock
from tests.support.operator import PLAIN_HTTP
from tests.support.waiting import until
from tests.support.wire import listening

#: The evening before Berlin's clocks go back.
NOW = datetime(2026, 10, 24, 20, tzinfo=UTC).timestamp()
CAP = {"cap_kw": 500, "start": "2026-10-26T07:00:00+01:00", "end": "2026-10-26T08:00:00+01:00"}


@pytest.fixture
async def api(tmp_path, cli):
    async with Broker(tmp_path) as broker:
        zone = 'timezone = "Europe/Berlin"\n[zones.home.admission]\nhomes = 10'
        servers = Servers(tmp_path, broker.settings, zone_settings=zone)
        text = servers.config.read_text()
        servers.config.write_text(text.replace("changes_per_s = 1000", "changes_per_s = 3"))
        settings = load_controller_settings(servers.config)
        daemon = asyncio.create_task(run_controller(settings, ManualClock(NOW)))
        await until(lambda: is_listening(settings.api.port))
        options = PLAIN_HTTP | {"headers": bearer(servers.token), "timeout": 90}
        async with httpx.AsyncClient(base_url=f"{servers.url}/api/v1", **options) as client:

            async def driving():
                return (await client.get("/zones/home")).is_success

            await until(driving)
            client.broker = broker.settings
            client.cli = lambda *words: asyncio.to_thread(cli, *words, "--config", servers.config)
            yield client
        daemon.cancel()
        await asyncio.wait([daemon])


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


async def test_every_route_needs_a_token_and_a_viewer_changes_nothing(api):
    viewer = (await api.cli("token", "add", "anna")).stdout.strip()
    assert (await api.get("/zones", headers=bearer(viewer))).status_code == 200
    paths = (await api.get("/openapi.json")).json()["paths"]
    routes = [(method, path.removeprefix("/api/v1")) for path in paths for method in paths[path]]
    assert len(routes) > 15
    for method, path in [*routes, ("get", "/openapi.json")]:
        path = path.replace("{zone}", "home")
        stranger = await api.request(method, path, headers=bearer("wrong"))
        assert stranger.status_code in (401, 429), path
        if method != "get":
            assert (await api.request(method, path, headers=bearer(viewer))).status_code == 403
    assert stranger.status_code == 429
    assert (await api.get("/me", headers=bearer(viewer))).json()["role"] == "viewer"

    assert (await api.cli("token", "revoke", "anna")).status == 0
    assert (await api.get("/zones", headers=bearer(viewer))).status_code == 401


async def test_changes_are_audited_and_limited_in_rate_for_each_token(api):
    token = (await api.post("/tokens", json={"name": "ben", "role": "operator"})).json()["token"]
    await api.post("/zones/home/caps", json=CAP, headers=bearer(token))
    entries = (await api.cli("token", "audit", "--json")).json["entries"]
    assert [(entry["who"], entry["request"], entry["status"]) for entry in entries] == [
        ("ben", "POST /api/v1/zones/home/caps", 201),
        ("operator", "POST /api/v1/tokens", 201),
    ]
    assert '"cap_kw":500' in entries[0]["body"]
    assert token not in str(entries)

    flood = [api.delete("/tokens/nobody", headers=bearer(token)) for _ in range(90)]
    assert {answer.status_code for answer in await asyncio.gather(*flood)} == {404, 429}
    assert (await api.get("/zones", headers=bearer(token))).status_code == 200
    assert (await api.post("/release")).json() == {"released": ["home"], "failed": []}


async def test_a_bad_request_is_refused_with_its_cause_and_changes_nothing(api):
    for change, cause in [
        ({"cap_kw": -1}, "cap_kw"),
        ({"epsilon": 0.9}, "epsilon"),
        ({"end": "2026-10-26T06:00:00+01:00"}, "must end after it starts"),
        ({"start": "2026-10-26T07:00:00"}, "timezone"),
        ({"start": "2026-10-01T07:00:00Z", "end": "2026-10-01T08:00:00Z"}, "already ended"),
        ({"cap_KW": 1}, "cap_KW"),
        ({"id": "../x"}, "id"),
    ]:
        answer = await api.post("/zones/home/caps", json=CAP | change)
        assert (answer.status_code, cause in answer.json()["detail"]) == (422, True), answer.text
    json = {"Content-Type": "application/json"}
    for content in (b'{"cap_kw": NaN}', b"{", b"\xff", b"[" * 100_000, b'{"\\ud800": 1}'):
        answer = await api.post("/zones/home/caps", content=content, headers=json)
        assert answer.status_code in (400, 422)
    assert (await api.post("/zones/home/caps", content=b" " * (17 << 20))).status_code == 413
    assert "settings have: home" in (await api.get("/zones/south/caps")).json()["detail"]
    assert (await api.get("/zones/home/caps")).json() == []


async def test_a_cap_is_not_confirmed_unless_it_is_stored(api, monkeypatch):
    def full_disk(*_):
        raise StoreUnavailable("the disk is full")

    monkeypatch.setattr("gridflock_controller.api.guard.STORE_PATIENCE_S", 0.2)
    monkeypatch.setattr("gridflock_controller.store.zone_records.select", full_disk)
    assert (await api.post("/zones/home/caps", json=CAP)).status_code == 503
    monkeypatch.undo()


async def test_caps_are_added_listed_and_cancelled_in_the_zones_own_time(api):
    added = (await api.cli("cap", "add", "--cap-kw", 500, "--window", "23:00-04:00", "--json")).json
    assert (added["start"], added["end"]) == ("2026-10-24T21:00:00Z", "2026-10-25T03:00:00Z")
    checked = await api.cli("cap", "add", "--cap-kw", 500, "--window", "07:00-08:00", "--check")
    assert "500 kW can be kept" in checked.stdout
    listed = (await api.cli("cap", "list")).stdout
    assert listed.count("scheduled") == 1
    assert "2026-10-24 23:00 to 04:00 Europe/Berlin" in listed
    assert "promises: 1" in (await api.cli("zones")).stdout
    assert (await api.cli("cap", "cancel", added["id"], "--json")).json["state"] == "cancelled"
    for words, cause in [
        (["cancel", "a/b"], "Not Found"),
        (["cancel", "nothing"], "there is no cap"),
        (["add", "--cap-kw", "nan", "--window", "07:00-08:00"], "not finite"),
        (["add", "--cap-kw", 5, "--window", "7-8"], "not a time of day"),
        (["forecast", "--starts-per-day", 5], "needs all of"),
    ]:
        refused = await api.cli("cap", *words)
        assert (refused.status, cause in refused.stderr) == (2, True), refused.stderr


async def test_bad_messages_from_the_broker_are_counted_and_logged(api, caplog):
    async def dropped():
        causes = (await api.get("/status")).json()["dropped"]
        return causes if "undecryptable" in causes else None

    async with listening(api.broker) as sender:
        for payload in (b"{", b'{"asks":[{"ticket":"x"}]}', b" " * 300_000, b"\x01sealed"):
            sender.publish(topics.batches("home"), payload)
        assert await until(dropped) == {"malformed": 2, "oversized": 1, "undecryptable": 1}
    assert caplog.text.count("dropped a message") == 4
