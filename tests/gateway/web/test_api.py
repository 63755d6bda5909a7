import zipfile

import aiohttp
import pytest

from gridflock_gateway import supervisor
from gridflock_hil.air.coordinator import Coordinator
from gridflock_runtime.errors import InputError
from tests.support.household import Household
from tests.support.waiting import until

PAGE = {"X-Gridflock-Page": "1"}


async def test_the_command_set_gives_a_result_for_each_plug_and_a_backup_moves_the_home(tmp_path):
    async with Household(tmp_path, speed=20) as home:
        pump, freezer = home.plug_in(900), home.plug_in(100)
        await home.pair(
            {
                pump.id: {"name": "Pump", "role": "interruptible"},
                freezer.id: {"name": "Freezer", "appliance": "freezer", "role": "thermostatic"},
            }
        )
        status, answer = await home.gridflock("home", "request", "off", "--all", "--for", "4h")
        assert (status, [result["ok"] for result in answer["results"]]) == (1, [True, False])
        await until(lambda: not pump.control.relay_closed)
        assert freezer.control.relay_closed

        answer = await home.call("POST", "switch", body={"plugs": [pump.id, "?"], "state": "on"})
        assert [result["ok"] for result in answer["results"]] == [True, False]
        await home.wait_for_plug(pump.id, lambda plug: plug["relay_closed"])
        assert (await home.gridflock("home", "switch", "toggle", "pump"))[0] == 0
        assert not pump.control.relay_closed

        await home.gridflock("home", "service", "contract", "curve=1kW:2h,9kW:22h")
        with pytest.raises(InputError, match="period"):
            await home.call("PATCH", "services", "reports", body={"period": "0 s"})
        before = await home.call("GET", "status")

        backup = tmp_path / "home.zip"
        assert (await home.gridflock("gateway", "backup", backup))[0] == 0
        assert "data/zigbee.db" in zipfile.ZipFile(backup).namelist()
        assert "is running" in (await home.gridflock("gateway", "restore", backup))[1]
        await home.call("PATCH", "plugs", pump.id, body={"name": "Changed since"})
        await home.gridflock("home", "restart")
        await until(lambda: not home.gateway.running)
        assert home.gateway._child.returncode == supervisor.RESTART

        (tmp_path / "cut.zip").write_bytes(backup.read_bytes()[:-200])
        status, error = await home.gridflock("gateway", "restore", tmp_path / "cut.zip")
        assert (status, "Nothing was changed" in error) == (2, True)
        old_stick, home.coordinator = home.coordinator, Coordinator(home.medium)
        old_stick.close()
        text = home.config.read_text()
        home.config.write_text(text.replace(str(old_stick.path), str(home.coordinator.path)))
        assert (await home.gridflock("gateway", "restore", backup))[0] == 0
        await home.start()
        assert (await home.wait_for_plug(pump.id, lambda plug: plug["online"]))["name"] == "Pump"
        after = await home.call("GET", "status")
        assert after["id"] == before["id"]
        assert after["services"]["contract"]["options"]["curve"].startswith("1kW:2h")

        await home.call("DELETE", "plugs", pump.id)
        assert pump.control.relay_closed
        assert list(await home.plugs()) == [freezer.id]


async def test_nothing_is_given_or_done_without_the_token_or_the_password(tmp_path):
    home = Household(tmp_path)
    home.config.write_text(f"[web]\nport = {home.settings.web.port}\n")
    url, jar = f"http://127.0.0.1:{home.settings.web.port}", aiohttp.CookieJar(unsafe=True)
    async with home, aiohttp.ClientSession(url, cookie_jar=jar) as phone:

        async def status_of(method, path, headers=PAGE, **body):
            async with phone.request(method, f"/api/v1/{path}", json=body, headers=headers) as got:
                return got.status

        for path in ("status", "backup", "history.csv", "sent", "evidence"):
            assert await status_of("GET", path) == 401
        assert await status_of("PUT", "password", password="a neighbour's") == 401
        assert await status_of("POST", "session", password="a neighbour's") == 403

        await home.gridflock("home", "password", stdin="blue heron\n")
        assert await status_of("POST", "session", password="blue heron") == 200
        assert await status_of("PUT", "paused", paused=True) == 200
        assert await status_of("PUT", "paused", headers={}, paused=True) == 401
        await home.call("PUT", "password", body={"password": "grey heron"})
        assert await status_of("GET", "status") == 401

        guesses = [await status_of("POST", "session", password=f"guess {n}") for n in range(6)]
        assert guesses == [403] * 5 + [429]
