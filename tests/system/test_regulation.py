"""A signal through a real broker, controller and collector, to light homes and back."""

import asyncio
import time
from contextlib import AsyncExitStack

from gridflock_gateway.services.regulation.service import Regulation
from gridflock_hil.broker import Broker
from gridflock_hil.light.street import Street
from gridflock_hil.mains.room import Room
from gridflock_hil.servers import Servers
from gridflock_protocol import topics
from gridflock_runtime.clock import ScaledClock
from tests.support.waiting import until

HOMES = 24
SETTINGS = '[zones.home.regulation]\nperiod = "30 s"\nresponse_delay = "60 s"\npatience = "5 min"'
HEATER = {
    "appliance": "space_heater",
    "role": "thermostatic",
    "sensor": "sensor",
    "regulation": {"low_c": 19, "high_c": 23},
}
# What each gateway learnt before its last restart.
LEARNT = {"band": {"model": [2e6 / 45, 4, 4 + 2000 / 45], "allowance": 9}, "working_w": 2000}


def add_heaters(street):
    plugs = []
    for number in range(HOMES):
        home = street.add_home(f"home-{number}", number, [Regulation])
        plugs.append(home.add_plug("heater", HEATER))
        plugs[-1].appliance.draw = 2000.0
        home.sensors["sensor"] = Room(plugs[-1].appliance, 20 + 2 * number / HOMES).read
        home.logic.plug("heater").restore(LEARNT, street.now())
    return plugs


async def test_heaters_follow_mqtt_the_api_and_a_file_and_are_then_let_go(tmp_path, cli):
    clock = ScaledClock(60, time.time(), time.time())
    async with AsyncExitStack() as parts:
        broker = await parts.enter_async_context(Broker(tmp_path / "broker"))
        servers = Servers(tmp_path, broker.settings, clock, zone_settings=SETTINGS, min_homes=5)
        await parts.enter_async_context(servers)
        street = Street(broker.settings, "home", "street", servers.public_key, clock)
        plugs = add_heaters(street)
        running = asyncio.create_task(street.run())
        parts.push_async_callback(asyncio.wait, [running])
        parts.callback(running.cancel)
        await street.connection.ready.wait()

        async def command(*words):
            arguments = ["regulation", *words, "--config", servers.config, "--json"]
            return (await asyncio.to_thread(cli, *arguments)).json

        async def follows(signal, send):
            """By what the heaters really draw. A baseline is 45 W for each of 17 degrees."""
            await send()
            await asyncio.sleep(0.2)
            drawn_kw = sum(plug.appliance.power_w for plug in plugs) / 1000
            return abs(drawn_kw - (HOMES * 0.765 - 12 * signal)) < 2.5

        async def by_mqtt():
            street.connection.publish(topics.zone_input("home", "regulation"), b"1", 0)

        def by_api():
            path = "/zones/home/regulation/signal"
            return asyncio.to_thread(servers.api.post, path, {"value": -1})

        assert (await command("start", "--capacity-kw", 12))["state"] == "no_signal"
        await until(lambda: follows(1, by_mqtt))
        await until(lambda: follows(-1, by_api))
        signal = tmp_path / "signal.csv"
        signal.write_text("".join(f"{second},0.5\n" for second in range(0, 36000, 60)))
        await command("start", "--capacity-kw", 12, "--signal", signal)
        await until(lambda: follows(0.5, lambda: asyncio.sleep(0)))

        async def scored():
            view = await command("status")
            return view if view["score"] and view["target_kw"] == -6 and view["heaters"] else None

        assert (await until(scored))["heaters"]["loads"] > HOMES / 2
        assert (await command("stop"))["state"] == "idle"
        services = [home.logic.service("regulation") for home in street.homes.values()]
        await until(lambda: not any(each.status(street.now())["following"] for each in services))
