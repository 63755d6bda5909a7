"""What the release stored opens whole, and reads back as the release itself reads it."""

import json

import pytest

from tests.released import bench, stored
from tests.released.compare import lost, recorded
from tests.released.record_stored import NETWORK
from tests.released.versions import TODAY


def on_the_released_flash(name, wifi_port):
    """Options for a plug with today's firmware, and every other file as the release left it."""
    files = recorded("flash")[name]
    files["plug.json"]["wifi"] |= {"port": wifi_port, "setup_port": bench.free_port()}
    # It goes when the firmware stores its own state.
    files["state.json"]["untouched"] = True
    return {"files": {name: json.dumps(value).encode() for name, value in files.items()}}


@pytest.mark.parametrize("source", ["folder", "backup"])
async def test_a_gateway_reads_back_every_choice_and_record_and_knows_its_plugs(tmp_path, source):
    async with stored.opened_gateway(TODAY, tmp_path, source) as gateway:
        assert lost(recorded("gateway-stored"), await stored.read_gateway(gateway)) == []
        notices = (await gateway.call("GET", "status"))["notices"]
        assert [
            text for key, text in notices.items() if "stored:" in key or "damaged" in text
        ] == []

        heater = gateway.wifi_plug("heater", **on_the_released_flash("heater", gateway.wifi_port))
        heater.id = bytes.fromhex(recorded("flash")["heater"]["plug.json"]["wifi"]["address"]).hex(
            ":"
        )
        heater.set_networks({NETWORK["name"]: NETWORK["password"]})
        heater.appliance.draw = 1000
        await heater.start()
        await gateway.shows(heater, online=True, relay_closed=False, level="household")
        await gateway.call("POST", "switch", body={"plugs": [heater.id], "state": "on"})
        # The release was told that this load is 1100 W.
        await gateway.shows(heater, power_w=pytest.approx(1100, abs=2))


async def test_a_restored_controller_reads_back_its_promises_tokens_and_history(tmp_path):
    async with stored.opened_controller(TODAY, tmp_path, "backup") as controller:
        assert lost(recorded("controller-stored"), await stored.read_controller(controller)) == []


@pytest.mark.parametrize("name", ["washer", "heater"])
async def test_firmware_takes_up_a_held_start_or_the_households_off_from_flash(tmp_path, name):
    async with bench.Bench(tmp_path, bench.clock_at(1)) as the_bench:
        port = bench.free_port()
        plug = the_bench.plug(name, wifi_port=port, **on_the_released_flash(name, port))
        await plug.start()
        state = await bench.eventually(
            lambda: bench.files_on(plug).get("state.json"),
            lambda state: state and "untouched" not in state,
        )
        assert plug.relay_moves == []

    released, today = recorded("flash")[name]["state.json"]["control"], state["control"]
    assert today["settings"][:8] == released["settings"]
    assert sum(today["switches"]) == sum(released["switches"]) > 0
    assert today["held_s"] >= released["held_s"]
    assert lost({key: released[key] for key in ("closed", "override", "gate")}, today) == []
