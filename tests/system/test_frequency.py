import asyncio
import json
import re
import sys
import time
from contextlib import AsyncExitStack

from gridflock_hil.air.xbee import XBee
from gridflock_hil.broker import Broker
from gridflock_hil.homes import FullHome
from gridflock_hil.mains.appliance import Appliance
from gridflock_hil.mains.plug import EmulatedPlug
from gridflock_hil.servers import Servers
from gridflock_runtime.clock import ScaledClock
from tests.support import forking
from tests.support.waiting import until


async def test_plugs_shed_with_the_gateway_dead_and_the_operator_gets_the_total(tmp_path):
    clock = ScaledClock(100, time.time(), time.time())
    async with AsyncExitStack() as parts:
        broker = await parts.enter_async_context(Broker(tmp_path / "broker"))
        servers = Servers(tmp_path / "servers", broker.settings, clock)
        operator = servers.operator_of("number-12", broker.settings)
        home, plugs = FullHome(tmp_path / "home", clock, operator), {}
        for number, watts in enumerate((1000, 500, 2000), 1):
            xbee = XBee(home.medium, 0x0013A200_00000000 + number)
            parts.callback(xbee.close)
            appliance = Appliance(clock, watts)
            plugs[xbee.id] = EmulatedPlug(xbee.path, clock, tmp_path / f"{number}", appliance)
        await asyncio.gather(*map(parts.enter_async_context, (servers, home, *plugs.values())))
        roles = ("interruptible", "interruptible", "metered")
        await home.pair({key: {"role": role} for key, role in zip(plugs, roles, strict=True)})
        pump, heater, television = plugs.values()

        async def gridflock(*words):
            command = [sys.executable, "-m", "gridflock_tools", "frequency", *words]
            command += ["--config", servers.config]
            return await asyncio.to_thread(forking.run, command)

        async def operator_sees(ready):
            async with asyncio.timeout(90):
                while not ready(await asyncio.to_thread(servers.api.get, "/zones/home/frequency")):
                    await asyncio.sleep(0.2)

        refused = await gridflock("set", "--nominal-hz", "50", "--model", "-0.15,0.02/1,1,0.5")
        assert (refused.returncode, "Proposition 1" in refused.stderr) == (2, True)
        accepted = await gridflock("set", "--nominal-hz", "50", "--hold", "2min")
        assert "armed under 49.8 Hz" in accepted.stdout
        await operator_sees(lambda status: status["ready_kw"] == 1.5)
        oversold = "--sold-kw", "85", "--share-dual"
        accepted = await gridflock("set", "--nominal-hz", "50", "--hold", "2min", *oversold)
        assert "homes share the dual variable" in accepted.stdout
        assert re.search(r"Warning: .*85.*1\.5", accepted.stdout), accepted.stdout

        home.gateway.kill()
        await pump.restart()
        for plug in plugs.values():
            plug.frequency_hz = 49.5
        await until(lambda: not pump.relay_closed and not heater.relay_closed)
        for plug in plugs.values():
            plug.frequency_hz = 50
        await until(lambda: pump.relay_closed and heater.relay_closed)
        assert all(closed for _, closed in television.relay_moves)

        await home.start()
        await operator_sees(lambda status: (status["last_event"] or {}).get("plugs") == 2)
        [event] = json.loads((await gridflock("events", "--json")).stdout)["events"]
        assert (event["plugs_shed"], round(event["shed_kw"], 2)) == (2, 1.5)
        assert abs(event["nadir_hz"] - 49.5) < 0.02

        await asyncio.to_thread(servers.api.delete, "/zones/home/frequency")
        await operator_sees(lambda status: status["plugs_ready"] == 0)
