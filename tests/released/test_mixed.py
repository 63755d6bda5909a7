"""Operators, households and plugs upgrade at different times, so versions must work together."""

import asyncio
import base64
from datetime import UTC, datetime

import pytest

from tests.released import bench
from tests.released.bench import eventually
from tests.released.compare import recorded
from tests.released.stored import ZONE
from tests.released.versions import RELEASED, TODAY

DEMAND_RESPONSE, LOAD_CONTROL_EVENT = 0x0701, 0x00
HEATER = {"appliance": "space_heater", "role": "interruptible", "priority": 10}
WASHER = {"appliance": "washer", "role": "deferrable", "max_delay": "20 h"}
FREEZER = {"appliance": "freezer", "role": "thermostatic", "priority": 90, "min_on": "6 min"}
#: As docs/zigbee.md orders them, with a compressor's five minutes of rest.
FREEZER_SETTINGS = [3, 0, 30, 10_800, 360, 300, 100, 90]


async def has_settings(plug, settings):
    def stored():
        return bench.files_on(plug).get("state.json", {}).get("control", {}).get("settings", [])

    await eventually(stored, lambda found: found[: len(settings)] == settings)


def has_taken_a_gate(frames, plug):
    """A gate went to it over the air, and it answered."""
    ieee, offered = int(plug.id.replace(":", ""), 16), False
    for frame in frames:
        if frame.cluster == DEMAND_RESPONSE:
            if offered and frame.source_ieee == ieee:
                return True
            is_command = frame.source == 0 and frame.payload[0] & 0b111 == 1
            offered |= is_command and frame.payload[2] == LOAD_CONTROL_EVENT
    return False


@pytest.mark.parametrize(
    ("servers_and_plugs", "home"), [(TODAY, RELEASED), (RELEASED, TODAY)], ids=str
)
async def test_a_gateway_works_between_servers_and_plugs_of_the_other_version(
    tmp_path, servers_and_plugs, home
):
    async with bench.Bench(tmp_path, clock := bench.clock_at(60)) as the_bench:
        broker = await the_bench.broker()
        bench.unpack("folders.zip", tmp_path, ("site/keys", "site/operator.token"))
        controller = bench.Controller(the_bench, broker)
        collector = bench.Collector(the_bench, broker)
        operator = bench.Gateway.operator(broker, recorded("facts")["public_key"])
        gateway = bench.Gateway(the_bench, operator=operator)
        heater = gateway.wifi_plug("heater")
        washer, freezer = gateway.zigbee_plug("washer"), gateway.zigbee_plug("freezer")
        await asyncio.gather(
            controller.start(servers_and_plugs),
            collector.start(servers_and_plugs),
            gateway.start(home),
            the_bench.flash(servers_and_plugs, [heater, washer, freezer]),
        )
        await gateway.pair(heater, washer, freezer)
        for plug, choices in ((heater, HEATER), (washer, WASHER), (freezer, FREEZER)):
            await gateway.call("PATCH", "plugs", plug.id, body=choices)
        await has_settings(freezer, FREEZER_SETTINGS)

        async def zone_has(**wanted):
            async def figures():
                zone = await controller.call("GET", ZONE)
                return zone["services"]["admission"]["status"] | zone | {"services": None}

            await eventually(figures, lambda found: wanted.items() <= found.items())

        # Counts come up.
        heater.appliance.draw = 2000
        await zone_has(homes=1, load_kw=2.0)

        # A limit goes down, and becomes a claim.
        await gateway.call("PATCH", "services", "contract", body={"group": "flex"})
        await controller.call("PUT", f"{ZONE}/contracts/flex", {"curve": "1kW:4h,9kW:20h"})
        limit = {"limit_kw": 1, "duration_s": 3 * 3600}
        await controller.call("POST", f"{ZONE}/contracts/flex/limits", limit)
        await gateway.shows(heater, relay_closed=False, level="home_limit")
        assert not heater.relay_closed
        await controller.call("DELETE", f"{ZONE}/contracts/flex/limits")
        await eventually(lambda: heater.relay_closed)

        # A cap goes down and becomes a gate. The ask comes up, and its answer goes down.
        # With starts this rare it can be kept, so the controller searches for no higher one.
        washers = {"cycles_kw": [[1.5] * 5], "starts_per_hour": [0.75] * 24}
        await controller.call("PUT", f"{ZONE}/prior", {"classes": {"washer": washers}})
        frames = []
        gateway.medium.taps.append(frames.append)
        start, end = (datetime.fromtimestamp(clock.now() + s, UTC) for s in (0, 3 * 3600))
        cap = {"id": "evening", "start": start.isoformat(), "end": end.isoformat()}
        cap |= {"policy": "paper", "ask_probability": 1}
        await controller.call("POST", f"{ZONE}/caps", cap | {"cap_kw": 0.05})
        await eventually(lambda: has_taken_a_gate(frames, washer))
        washer.appliance.draw = 1500
        await gateway.shows(washer, held=True)
        await zone_has(waiting=1)
        assert not washer.relay_closed
        await controller.call("POST", f"{ZONE}/caps", cap | {"cap_kw": 500})
        await eventually(lambda: washer.relay_closed)
        await zone_has(waiting=0, running=1)

        # The collector has another owner, who upgrades at another time.
        await collector.process.stop()
        await collector.start(home)
        heater.appliance.draw = 1000
        await zone_has(homes=1, load_kw=2.5)
        assert (await controller.call("GET", "/status"))["dropped"] == {}
        assert freezer.boots == washer.boots == heater.boots == 1


async def test_a_released_plug_takes_todays_firmware_and_keeps_its_state(tmp_path):
    key = tmp_path / "update-key.pem"
    async with bench.Bench(tmp_path, bench.clock_at(60)) as the_bench:
        gateway = bench.Gateway(the_bench)
        plug = gateway.wifi_plug("freezer", step_ms=5)
        await asyncio.gather(gateway.start(TODAY), the_bench.flash(RELEASED, [plug], key))
        await gateway.pair(plug)
        await gateway.call("PATCH", "plugs", plug.id, body=FREEZER)
        await has_settings(plug, FREEZER_SETTINGS)
        # Only the plug knows of its button, so the gateway cannot put this back.
        plug.press()
        await gateway.shows(plug, relay_closed=False, level="household")

        pack = ["firmware", "pack", "--board", plug.board["name"], "--version", "90.0.0"]
        [packed] = await asyncio.to_thread(
            TODAY.gridflock, [*pack, "--update-key", key, "--out", tmp_path]
        )
        release = base64.b64encode((tmp_path / packed["files"][0]).read_bytes()).decode()
        body = {"release": release, "plugs": [plug.id]}
        await gateway.call("POST", "updates", body=body)
        progress = await eventually(
            lambda: gateway.call("GET", "updates"),
            lambda found: found["updates"][0]["stage"] in ("done", "failed"),
        )
        size = len(base64.b64decode(release))
        done = {"id": plug.id, "version": "90.0.0", "stage": "done", "problem": None}
        assert (done | {"sent_bytes": size, "size_bytes": size}).items() <= progress["updates"][
            0
        ].items()

        await gateway.shows(plug, online=True, relay_closed=False, level="household")
        await has_settings(plug, FREEZER_SETTINGS)
        assert [closed for _, closed in plug.relay_moves] == [True, False]
        await gateway.call("POST", "switch", body={"plugs": [plug.id], "state": "on"})
        await eventually(lambda: plug.relay_closed)
