"""Joining, and whom the plug obeys."""

import struct
import time

from gridflock_gateway.links.own_plug.session import Refused
from gridflock_gateway.links.own_plug.zcl import STALE_SERIAL
from gridflock_hil.bench.rig import Failed, Rig, expect
from gridflock_hil.bench.suite import bench_test
from gridflock_plug.zigbee import wire


@bench_test("install_code")
async def joins_again_by_its_install_code_after_it_is_removed(rig: Rig) -> None:
    await rig.link.permit_join(0)
    await rig.link.remove(rig.report.id)
    await rig.until(lambda: not rig.report.online, "the plug to be forgotten")
    began = time.monotonic()
    await rig.join()
    rig.figures["joined_after_s"] = time.monotonic() - began
    await rig.link.switch(rig.report.id, False)
    await rig.socket_goes(live=False)


@bench_test()
async def refuses_a_command_that_is_played_back(rig: Rig) -> None:
    await rig.link.switch(rig.report.id, False)
    await rig.socket_goes(live=False)
    status = rig.session.status
    assert status
    try:
        await rig.session.command(wire.GRIDFLOCK, wire.HAND_BACK, struct.pack("<I", status.serial))
    except Refused as refusal:
        expect(refusal.status == STALE_SERIAL, f"{refusal}, and not for its serial")
    else:
        raise Failed("the plug obeyed a command whose serial was used")
    await rig.socket_stays(live=False, for_s=1)
