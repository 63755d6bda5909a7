"""From the operator's command to a relay, through real daemons and a real broker."""

import asyncio
import time

from gridflock_gateway.settings import OperatorSettings
from gridflock_hil.air.light_plug import LightPlug
from gridflock_hil.broker import Broker
from gridflock_hil.homes import FullHome
from gridflock_hil.servers import Servers
from gridflock_runtime.clock import ScaledClock
from gridflock_runtime.drops import Drops
from gridflock_runtime.mqtt import Connection
from tests.support.waiting import until


async def test_operators_limit_and_the_homes_own_meter_both_move_a_relay(tmp_path, cli):
    clock = ScaledClock(20, 1_800_000_000, time.time())
    async with (
        Broker(tmp_path / "broker") as broker,
        Servers(tmp_path / "servers", broker.settings, clock) as servers,
    ):
        operator = OperatorSettings(
            zone="home",
            collector="street",
            home="h1",
            public_key=servers.public_key,
            broker=broker.settings,
        )
        local = {"mqtt": {"port": broker.settings.port}}
        async with FullHome(tmp_path / "home", clock, operator, local) as home:
            heater = LightPlug(home.medium, 1, clock)
            await home.pair({heater.id: {"role": "interruptible"}})
            await home.call("PATCH", "services", "contract", body={"group": "flex"})
            meter = Connection(broker.settings, [], lambda _: None, Drops())
            listening, other_w = asyncio.create_task(meter.run()), 0

            def heater_is(on):
                heater.measure(2000)
                total_w = other_w + 2000 * heater.control.relay_closed
                meter.publish("meter", b'{"kw": %f}' % (total_w / 1000))
                return heater.control.relay_closed == on

            async def limit(*words):
                return await asyncio.to_thread(cli, "limit", *words, "--config", servers.config)

            assert (await limit("curve", "flex", "1kW:2h,3kW:4h,9kW:18h")).status == 0
            assert "1 kW for 2 h" in (await limit("headroom", "flex")).stdout
            assert "2 kW for 4 h" in (await limit("headroom", "flex", "--for", "4h")).stdout
            refused = await limit("set", "flex", "1kW", "--for", "3h")
            assert refused.status == 2 and "may last 2 h" in refused.stderr
            assert "1 kW now" in (await limit("set", "flex", "1kW", "--for", "2h")).stdout
            await until(lambda: heater_is(on=False))
            assert (await limit("list", "--json")).json["groups"][0]["limit_kw"] == 1
            assert "no limit now" in (await limit("lift", "flex")).stdout
            await until(lambda: heater_is(on=True))
            saved = await asyncio.to_thread(cli, "home", "evidence", "--config", home.config)
            assert "No breach" in saved.stdout

            options = {"meter_topic": "meter", "meter_field": "kw", "meter_unit": "kW"}
            await home.call("PATCH", "services", "limit", body={"fuse_amps": 16, **options})
            other_w = 2500
            await until(lambda: heater_is(on=False))
            await broker.process.stop()
            await until(lambda: heater_is(on=True))
            listening.cancel()
            await asyncio.wait([listening])
