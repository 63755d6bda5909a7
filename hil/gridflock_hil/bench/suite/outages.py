"""The radio or the mains goes away."""

import asyncio

from gridflock_gateway.links.plug import Level
from gridflock_hil.bench.rig import JOINING_S, Rig, expect
from gridflock_hil.bench.suite import bench_test
from gridflock_hil.bench.suite.appliances import PUMP, hold_a_start, shed
from gridflock_plug.core.lease import RETURN_SPREAD_S
from gridflock_plug.core.memory import GRACE_S

CUT_S = 1.0
BROWN_OUT_SHARE = 0.2
#: Some end in the middle of the boot that the one before began.
BROWN_OUT_GAPS_S = (0.02, 0.05, 0.1, 0.3)


@bench_test("meter", "load")
async def held_start_runs_at_its_deadline_with_the_radio_lost(rig: Rig) -> None:
    delay_s = round(rig.moment_s)
    started, held = await hold_a_start(rig, delay_s)
    async with rig.radio_lost():
        ran = await rig.socket_goes(live=True, within_s=delay_s)
    rig.figures |= {"max_delay_s": delay_s, "held_s": ran - held}
    expect(ran - started >= delay_s - 1, f"it let go after {ran - started:.0f} s of {delay_s}")
    expect(ran - held <= delay_s + rig.moment_s, f"it held for {ran - held:.0f} s of {delay_s}")


@bench_test("meter")
async def lease_ends_by_itself_with_the_radio_lost(rig: Rig) -> None:
    until = await shed(rig, for_s=2 * rig.moment_s)
    async with rig.radio_lost():
        late_s = await rig.socket_goes(live=True, within_s=2 * rig.moment_s + RETURN_SPREAD_S)
    late_s -= until
    rig.figures["back_after_the_end_s"] = late_s
    on_time = -rig.moment_s <= late_s <= RETURN_SPREAD_S + rig.moment_s
    expect(on_time, f"it came back {late_s:+.0f} s from the lease's end")


@bench_test()
async def order_is_repaired_when_the_radio_returns(rig: Rig) -> None:
    await shed(rig)
    async with rig.radio_lost():
        await rig.clock.sleep(10)
    expect(rig.report.relay_closed is False, "the lease did not outlast a short silence")
    await rig.order(PUMP)
    await rig.socket_goes(live=True)


@bench_test("meter", "power|source")
async def appliance_comes_back_after_a_power_cut_with_no_gateway(rig: Rig) -> None:
    await shed(rig)
    async with rig.radio_lost():
        await rig.cut_power(CUT_S)
        powered = rig.clock.monotonic()
        back = await rig.socket_goes(live=True, within_s=GRACE_S + RETURN_SPREAD_S)
    rig.figures["back_after_s"] = back - powered


async def _switch_off_and_note_serial(rig: Rig) -> int:
    await rig.order(PUMP)
    await rig.link.switch(rig.report.id, False)
    await rig.until(lambda: rig.report.level == Level.HOUSEHOLD, "the plug to switch off")
    assert rig.session.status
    return rig.session.status.serial


async def _check_that_it_remembers(rig: Rig) -> None:
    status = rig.session.status
    expect(status and status.settings == PUMP, "the plug lost its settings")
    expect(rig.report.level == Level.HOUSEHOLD, "the plug forgot the household's Off")
    await rig.socket_stays(live=False, for_s=5)


@bench_test("power|source")
async def settings_and_the_households_off_outlast_a_power_cut(rig: Rig) -> None:
    serial = await _switch_off_and_note_serial(rig)
    async with rig.radio_lost():
        await rig.cut_power(CUT_S)
    awaited = "the plug to restart. Does the switch cut its power?"
    await rig.until(lambda: _has_restarted(rig, serial), awaited, JOINING_S)
    await _check_that_it_remembers(rig)


@bench_test("source")
async def settings_and_the_households_off_outlast_a_run_of_brown_outs(rig: Rig) -> None:
    serial, volts = await _switch_off_and_note_serial(rig), rig.description.mains.volts
    async with rig.radio_lost():
        for gap_s in BROWN_OUT_GAPS_S:
            await rig.source.set_voltage(BROWN_OUT_SHARE * volts)
            await asyncio.sleep(max(CUT_S / rig.speed, 0.1))
            await rig.source.set_voltage(volts)
            await asyncio.sleep(gap_s)
    rig.figures["restarted"] = int(_has_restarted(rig, serial))
    await _check_that_it_remembers(rig)


def _has_restarted(rig: Rig, serial: int) -> bool:
    return bool(rig.session.status and rig.session.status.serial != serial)
