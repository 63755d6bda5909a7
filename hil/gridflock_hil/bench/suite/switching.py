"""Who decides the relay."""

from dataclasses import replace

from gridflock_gateway.links.plug import Claim, Level
from gridflock_hil.bench.rig import Rig, expect
from gridflock_hil.bench.suite import appliances, bench_test
from gridflock_hil.bench.suite.appliances import LONG_LEASE_S, PUMP, WASHER, shed


@bench_test("load")
async def start_is_held_until_it_is_released(rig: Rig) -> None:
    await appliances.hold_a_start(rig)
    await rig.until(lambda: rig.report.held_since, "the plug to report the hold")
    await rig.socket_stays(live=False, for_s=20)
    await rig.order(WASHER)
    await rig.socket_goes(live=True)


@bench_test("load")
async def running_cycle_is_never_cut(rig: Rig) -> None:
    await rig.load.set(True)
    await rig.until(lambda: appliances.cycle_is_running(rig), "the plug to see the cycle")
    gate = appliances.new_gate(rig)
    await rig.order(WASHER, gate=gate)
    expect(rig.report.spent_gate_id == gate.id, "the plug kept a gate that came too late")
    await rig.socket_stays(live=True, for_s=20)


@bench_test()
async def household_outranks_a_lease_until_it_hands_the_plug_back(rig: Rig) -> None:
    await shed(rig)
    await rig.link.switch(rig.report.id, True)
    await rig.socket_goes(live=True)
    await rig.socket_stays(live=True, for_s=10)
    await rig.link.switch(rig.report.id, None)
    await rig.socket_goes(live=False)


@bench_test("button")
async def button_outranks_a_lease(rig: Rig) -> None:
    await shed(rig)
    await rig.press_button()
    await rig.socket_goes(live=True)
    await rig.until(lambda: rig.report.level == Level.HOUSEHOLD, "the plug to give the reason")
    await rig.socket_stays(live=True, for_s=10)


@bench_test()
async def minimum_off_time_is_kept(rig: Rig) -> None:
    settings = replace(PUMP, min_off_s=round(rig.moment_s))
    asked = rig.clock.monotonic()
    await shed(rig, settings=settings)
    await rig.order(settings)
    off_s = await rig.socket_goes(live=True, within_s=settings.min_off_s) - asked
    rig.figures |= {"min_off_s": settings.min_off_s, "off_s": off_s}
    expect(off_s >= settings.min_off_s - 1, f"it came back after {off_s:.0f} s")


@bench_test()
async def critical_appliance_comes_back_and_takes_no_lease(rig: Rig) -> None:
    await shed(rig)
    claim = Claim(Level.HOME_LIMIT, False, rig.in_(LONG_LEASE_S))
    await rig.order(replace(PUMP, critical=True), claim=claim)
    await rig.socket_goes(live=True)
    await rig.socket_stays(live=True, for_s=10)
