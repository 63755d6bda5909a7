"""Updates over the air. Each good one raises the plug's version."""

import asyncio
import json
import time

from gridflock_gateway.links.updating import REFUSALS, WIFI_BLOCK_BYTES, ZIGBEE_BLOCK_BYTES, Update
from gridflock_hil.bench.rig import Failed, Rig, expect
from gridflock_hil.bench.suite import bench_test
from gridflock_hil.mains.interpreter import find_interpreter
from gridflock_hil.plug_files import load_board, slot_files
from gridflock_plug.update import wire
from gridflock_plug.zigbee.wire import BASIC
from gridflock_protocol.release import Release, load_update_key

VERSION = 0x4000
#: In real time: a whole release over a slow radio, and a trial that fails.
UPDATE_S = 900
BROKEN = {"gridflock_plug/__init__.py": b"raise RuntimeError('broken for the bench')\n"}


async def _version(rig: Rig) -> str:
    text = (await rig.session.read(BASIC, [VERSION])).get(VERSION)
    if not isinstance(text, bytes):
        raise Failed("the plug does not give its version")
    return text.decode()


async def _release(rig: Rig, files: dict[str, bytes], patches_ahead: int) -> Release:
    start, _, patch = (await _version(rig)).rpartition(".")
    label = {"version": f"{start}.{int(patch) + patches_ahead}", "board": rig.report.model}
    assert rig.description.plug.update_key
    key = await asyncio.to_thread(load_update_key, rig.description.plug.update_key)
    return Release.sign({**files, "release.json": json.dumps(label).encode()}, key)


def _update(rig: Rig, release: Release) -> Update:
    block_bytes = WIFI_BLOCK_BYTES if rig.description.wifi else ZIGBEE_BLOCK_BYTES
    return Update(release, lambda: rig.session, block_bytes)


async def _finish(update: Update) -> None:
    try:
        await asyncio.wait_for(update.run(), UPDATE_S)
    except TimeoutError:
        raise Failed(f"after {UPDATE_S} s the update is still {update.stage}") from None


async def _expect_refusal(rig: Rig, release: Release, state: int) -> None:
    before, update = await _version(rig), _update(rig, release)
    await rig.socket_stays_live_during(_finish(update))
    expect(update.problem == REFUSALS[state], f"the update ended {update.problem or update.stage}")
    expect(await _version(rig) == before, "the plug's version changed")


@bench_test("update_key")
async def release_with_a_forged_signature_is_refused(rig: Rig) -> None:
    content = bytearray((await _release(rig, BROKEN, 1)).content)
    content[6 + int.from_bytes(content[4:6], "little") + wire.SIGNATURE_BYTES // 2] ^= 1
    await _expect_refusal(rig, Release.parse(bytes(content)), wire.BAD_SIGNATURE)


@bench_test("update_key", crashes=True)
async def release_that_crashes_is_rolled_back_with_the_socket_live(rig: Rig) -> None:
    await _expect_refusal(rig, await _release(rig, BROKEN, 1), wire.ROLLED_BACK)


@bench_test("update_key")
async def update_resumes_after_a_break_and_keeps_the_socket_live(rig: Rig) -> None:
    # An emulated plug runs on CPython where there is no MicroPython, and then takes source.
    compiled = rig.speed == 1 or find_interpreter().is_micropython
    files = await asyncio.to_thread(slot_files, load_board(rig.report.model), compiled=compiled)
    update, began = _update(rig, await _release(rig, files, 2)), time.monotonic()
    size = len(update.release.content)

    async def send_with_a_break() -> None:
        first_part = asyncio.create_task(update.run())
        try:
            await rig.until(lambda: update.sent_bytes > size / 5, "the transfer", UPDATE_S)
        finally:
            first_part.cancel()
        async with rig.radio_lost():
            sent_bytes = update.sent_bytes
        kept_bytes = await rig.read(wire.OFFSET_ATTRIBUTE, wire.UPDATE)
        expect(sent_bytes == size or kept_bytes >= sent_bytes, "the plug dropped what it had")
        await _finish(update)

    await rig.socket_stays_live_during(send_with_a_break())
    rig.figures |= {"release_kb": size / 1000, "took_s": time.monotonic() - began}
    expect(update.stage == "done", f"the update failed: {update.problem}")
