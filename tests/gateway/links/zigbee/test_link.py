import sqlite3

import pytest

from gridflock_gateway.links.plug import Claim, Level, PlugOrder, PlugSettings, Role
from gridflock_gateway.links.zigbee.backup import back_up_network, restore_network
from gridflock_hil.air.capacity import Capacity
from gridflock_hil.air.coordinator import Coordinator
from gridflock_hil.air.light_plug import LightPlug
from gridflock_hil.air.retail import RetailPlug
from gridflock_plug.zigbee import wire
from gridflock_runtime.errors import InputError
from tests.support.waiting import until
from tests.support.zigbee import Network

# The worked example of the Zigbee Base Device Behavior specification.
CODE = "83FED3407A939723A5C639B26916D505C3B5"
KEY = bytes.fromhex("66B6900981E1EE3CA4206B6B861C02BB")


@pytest.fixture
async def plug(network):
    plug = LightPlug(network.medium, 1, network.clock)
    await network.pair(plug)
    return plug


async def assert_obeys(network, plug):
    claim = Claim(Level.FLEET, False, network.in_(14_000))
    network.link.want(plug.id, PlugOrder(PlugSettings(Role.INTERRUPTIBLE), claim=claim))
    await network.report_of(plug, online=True, relay_closed=False)
    assert not plug.control.relay_closed


async def test_install_code_lets_in_its_own_plug_only(network):
    await until(lambda: network.link.connected)
    invited, same_code, no_code = (LightPlug(network.medium, n, network.clock) for n in (1, 2, 3))
    invited.link_key = same_code.link_key = KEY
    await network.link.permit_join(60, f"{invited.id}|{CODE}")
    await network.report_of(invited, online=True, model="light")
    await until(lambda: invited.bound == {wire.ON_OFF, wire.METERING, wire.ELECTRICAL_MEASUREMENT})
    assert same_code.network is no_code.network is None

    await network.link.permit_join(0)
    await network.link.remove(invited.id)
    await until(lambda: invited.network is None)


@pytest.mark.parametrize("announce", [True, False])
async def test_plug_is_followed_to_a_new_address(network, plug, announce):
    plug.rejoin_at_new_address(announce=announce)
    plug.measure(100)
    await assert_obeys(network, plug)


async def test_malformed_frames_are_counted_and_change_nothing(network, plug):
    frames = [b"", b"\x18\x01\x0a\x00\x00\x41\x2f\x00", b"\x18\x02\x0a\x00\x00\x41\x01\x00"]
    for frame in [*frames, b"\x18\x03\x0a\x00\x00\x20\x00", b"\x18\x04\x0a\x00\x00\x77\x00"]:
        plug.send(0, (1, 1), wire.PROFILE, wire.GRIDFLOCK, frame)
    await until(lambda: network.link.session(plug.id).drops.by_cause["malformed frame"] == 5)
    assert all(report.online and report.relay_closed for report in network.reports)


async def test_stick_that_returns_under_another_name_is_found(network, plug):
    network.stick.unplug()
    network.port.unlink()
    await network.report_of(plug, online=False)
    await until(lambda: "Plug the stick in" in (network.link.problem or ""))

    stranger = Coordinator(network.medium, ieee=99)
    network.port.with_name("ttyUSB1").symlink_to(stranger.path)
    network.stick.plug_in()
    network.plug_in(network.stick, "ttyUSB2")
    await assert_obeys(network, plug)
    assert network.link.problem is None
    assert stranger.network is None


async def test_backup_moves_the_network_to_a_used_stick_without_pairing_again(
    network, plug, tmp_path
):
    # zigpy writes the network to its database in the background.
    backup = await until(lambda: back_up_network(network.database))
    old_network = network.stick.network
    await network.stop()
    network.stick.close()
    (tmp_path / "other").mkdir()
    async with Network(tmp_path / "other") as other:
        await until(lambda: other.link.connected)
        await other.stop()
        used = other.stick
        other.medium.stations.remove(used)
    used.medium, used.ieee = network.medium, 77
    network.medium.stations.append(used)

    network.plug_in(used, "ttyUSB0")
    network.start()
    await until(lambda: "holds another Zigbee network" in (network.link.problem or ""))
    await network.stop()

    network.database.unlink()
    restore_network(backup, network.database)
    network.start()
    await assert_obeys(network, plug)
    assert used.network == old_network
    assert used.frame_counter >= 100_000
    assert len(list(tmp_path.glob("zigbee-networks/*.json"))) == 1


async def test_blank_replacement_stick_is_given_the_network_and_the_old_address(network, plug):
    old = network.stick
    old.close()
    network.plug_in(Coordinator(network.medium, ieee=99), "ttyUSB0")
    await assert_obeys(network, plug)
    assert network.stick.ieee == old.ieee


@pytest.mark.parametrize("backup", [b"", b"not a database" * 100])
def test_damaged_backup_is_refused_and_leaves_the_network_alone(tmp_path, backup):
    database = tmp_path / "zigbee.db"
    database.write_bytes(b"as it was")
    with pytest.raises(InputError, match="damaged"):
        restore_network(backup, database)
    assert database.read_bytes() == b"as it was"


async def test_damaged_database_is_set_aside_and_plugs_are_found_as_they_speak(network, plug):
    await network.stop()
    network.database.write_bytes(b"noise" * 1000)
    network.start()
    await until(lambda: network.link.connected)
    plug.measure(100)
    await assert_obeys(network, plug)
    with pytest.raises(sqlite3.DatabaseError):
        sqlite3.connect(network.database.with_suffix(".damaged")).execute("PRAGMA schema_version")


async def test_retail_plugs_measurements_are_not_written_to_the_disk(network):
    plug = RetailPlug(network.medium, 1, network.clock)
    await network.pair(plug)
    await network.report_of(plug, power_w=0)
    journal = network.database.with_name("zigbee.db-wal")
    sizes = []
    for watts in range(10, 300, 10):
        plug.draw_w = watts
        await network.report_of(plug, power_w=watts)
        sizes.append(journal.stat().st_size)
    # zigpy may still be storing the new network, and its first backup.
    assert len(set(sizes)) <= 4


async def test_joining_opens_once_a_network_that_is_full_of_broadcasts_has_room(network, plug):
    capacity = network.medium.capacity = Capacity(speed=16)
    while capacity.lost == 0:
        plug.announce()
    await network.pair(LightPlug(network.medium, 2, network.clock))
