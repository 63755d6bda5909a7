"""The link against the real firmware, through zigpy, bellows and two serial ports."""

import pytest

from gridflock_gateway.links.own_plug.session import Refused
from gridflock_gateway.links.plug import Claim, Level, PlugOrder, PlugSettings, Role, StartGate
from gridflock_hil.air.xbee import XBee
from gridflock_hil.mains.plug import EmulatedPlug
from gridflock_plug.zigbee import wire
from tests.support.waiting import until

WASHER = PlugSettings(Role.DEFERRABLE, max_delay_s=86400)
PUMP = PlugSettings(Role.INTERRUPTIBLE)


@pytest.fixture
async def paired(network, tmp_path):
    xbee = XBee(network.medium, 0x0013A200_00000001)
    async with EmulatedPlug(xbee.path, network.clock, tmp_path / "plug") as plug:
        await network.pair(xbee)
        yield xbee, plug


async def hold_a_start(network, xbee, plug):
    order = PlugOrder(WASHER, StartGate(7, network.in_(50_000)))
    network.link.want(xbee.id, order)
    await until(lambda: network.link.session(xbee.id).status.gate)
    plug.appliance.draw = 2000
    return order, await network.report_of(xbee, relay_closed=False, spent_gate_id=7)


async def test_held_start_outlasts_restarts_of_gateway_and_plug_and_is_then_released(
    network, paired
):
    xbee, plug = paired
    order, held = await hold_a_start(network, xbee, plug)
    assert held.held_since == pytest.approx(plug.relay_moves[-1][0], abs=400)

    await network.stop()
    assert not network.latest[xbee.id].online
    network.start()
    await network.report_of(xbee, online=True, relay_closed=False, spent_gate_id=7)
    network.link.want(xbee.id, order)
    serial = network.link.session(xbee.id).status.serial
    await plug.restart()
    await until(lambda: network.link.session(xbee.id).status.serial != serial)

    network.link.want(xbee.id, PlugOrder(WASHER))
    report = await network.report_of(xbee, relay_closed=True, held_since=None, power_w=2000)
    assert (report.voltage_v, report.frequency_hz) == pytest.approx((230, 50), abs=0.2)
    assert [closed for _, closed in plug.relay_moves] == [True, False, True]


async def test_run_now_releases_a_start_without_taking_the_plug_out_of_service(network, paired):
    xbee, plug = paired
    await hold_a_start(network, xbee, plug)
    await network.link.switch(xbee.id, True)
    await network.report_of(xbee, relay_closed=True, level=Level.NORMAL)

    await network.link.switch(xbee.id, False)
    await network.report_of(xbee, relay_closed=False, level=Level.HOUSEHOLD)
    await network.link.switch(xbee.id, None)
    await network.report_of(xbee, relay_closed=True, level=Level.NORMAL)


async def test_relay_follows_its_orders_over_air_that_loses_a_fifth_of_frames(network, paired):
    xbee, plug = paired
    sent = []
    network.medium.taps.append(sent.append)
    network.medium.loss, network.medium.jitter_s = 0.2, 0.01
    for _ in range(3):
        claim = Claim(Level.HOME_LIMIT, False, network.in_(14_000))
        network.link.want(xbee.id, PlugOrder(PUMP, claim=claim))
        await network.report_of(xbee, relay_closed=False, level=Level.HOME_LIMIT)
        network.link.want(xbee.id, PlugOrder(PUMP))
        await network.report_of(xbee, relay_closed=True)
    assert len(plug.relay_moves) == 7
    assert not [frame for frame in sent if (frame.source, frame.cluster) == (0, wire.ON_OFF)]


async def test_plug_out_of_range_ends_its_lease_itself_and_is_found_again(network, paired):
    xbee, plug = paired
    claim = Claim(Level.FLEET, False, network.in_(600))
    network.link.want(xbee.id, PlugOrder(PUMP, claim=claim))
    await until(lambda: not plug.relay_closed)
    network.medium.cut_off(xbee)
    await network.report_of(xbee, online=False)
    await until(lambda: plug.relay_closed)
    with pytest.raises(ConnectionError):
        await network.link.switch(xbee.id, False)

    network.medium.reconnect(xbee)
    await network.report_of(xbee, online=True, relay_closed=True)


async def test_plug_answers_reads_refuses_bad_commands_and_asks_for_its_gates_after_a_boot(
    network, paired
):
    xbee, plug = paired
    session = network.link.session(xbee.id)
    scales = await session.read(wire.ELECTRICAL_MEASUREMENT, [*range(0x0600, 0x0606), 0x7777] * 3)
    assert scales == {0x600: 1, 0x601: 10, 0x602: 1, 0x603: 1000, 0x604: 1, 0x605: 1}
    with pytest.raises(Refused) as refusal:
        await session.command(wire.GRIDFLOCK, wire.SET_CLAIM, b"\x01", serial=True)
    assert refusal.value.status == 0x80

    heard = []
    network.medium.taps.append(lambda frame: heard.append((frame.source_ieee, frame.cluster)))
    await plug.restart()
    await until(lambda: (xbee.ieee, wire.DEMAND_RESPONSE) in heard)
    await session.command(wire.GRIDFLOCK, wire.HAND_BACK, serial=True)
