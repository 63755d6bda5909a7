"""Brings one release to one plug, over any link and across any break."""

import asyncio
import contextlib
import hashlib
import struct
from collections.abc import Callable

from gridflock_gateway.links.own_plug.session import PlugSession, Refused
from gridflock_plug.update import wire
from gridflock_plug.zigbee.wire import BASIC, MAX_FRAME_BYTES
from gridflock_protocol.release import Release

#: A frame, less its header and the block's offset.
ZIGBEE_BLOCK_BYTES = MAX_FRAME_BYTES - 9
WIFI_BLOCK_BYTES = 512
# In real time.
PAUSE_S = 0.25
PATIENCE_S = 24 * 3600
_VERSION_ATTRIBUTE = 0x4000

REFUSALS = {
    wire.NO_KEY: "the plug was flashed without an update key, and can only be flashed again",
    wire.BAD_SIGNATURE: "the release is not signed with the key that the plug was flashed with",
    wire.WRONG_BOARD: "the release is for another board",
    wire.NOT_NEWER: "the release is not newer than what the plug runs",
    wire.DAMAGED: "the release arrived damaged",
    wire.FLASH_FAILED: "the plug's flash is full or worn out",
    wire.ROLLED_BACK: "the release did not come up healthy, and the plug went back to the old one",
}


class Update:
    """`stage` is waiting, sending, installing, on trial, done or failed; `problem` says why."""

    def __init__(
        self, release: Release, find_session: Callable[[], PlugSession], block_bytes: int
    ) -> None:
        self.release = release
        self.stage = "waiting"
        self.problem: str | None = None
        self.sent_bytes = 0
        self._find_session, self._block_bytes = find_session, block_bytes
        # Until the plug has been offered this release, a refusal that it shows is an old one.
        self._offered = False

    @property
    def is_over(self) -> bool:
        return self.stage in ("done", "failed")

    async def run(self) -> None:
        try:
            async with asyncio.timeout(PATIENCE_S):
                while True:
                    try:
                        await self._advance(self._find_session())
                    except ConnectionError:
                        self.stage = "waiting" if self.stage == "sending" else self.stage
                    except Refused:
                        pass  # The plug's state says why.
                    if self.is_over:
                        return
                    await asyncio.sleep(PAUSE_S)
        except TimeoutError:
            self.stage, self.problem = "failed", "the plug was out of reach for a day"

    async def _advance(self, session: PlugSession) -> None:
        # A plug may restart between two reads, so its version counts only if it has not changed.
        version = await session.read(BASIC, [_VERSION_ATTRIBUTE])
        state = (await session.read(wire.UPDATE, [wire.STATE_ATTRIBUTE])).get(wire.STATE_ATTRIBUTE)
        if state == wire.ON_TRIAL:
            self.stage = "on trial"
        elif state == wire.INSTALLING:
            self.stage = "installing"
        elif version != await session.read(BASIC, [_VERSION_ATTRIBUTE]):
            return
        elif version.get(_VERSION_ATTRIBUTE) == self.release.version.encode():
            self.stage, self.sent_bytes = "done", len(self.release.content)
        elif self._offered and isinstance(state, int) and state in REFUSALS:
            self.stage, self.problem = "failed", REFUSALS[state]
        else:
            await self._send(session)

    async def _send(self, session: PlugSession) -> None:
        content = self.release.content
        name = hashlib.sha256(content).digest()[:8]
        with contextlib.suppress(Refused):
            begin = struct.pack(wire.BEGIN_FORMAT, len(content), name)
            await session.command(wire.UPDATE, wire.BEGIN, begin)
        self._offered = True
        answer = await session.read(wire.UPDATE, [wire.STATE_ATTRIBUTE, wire.OFFSET_ATTRIBUTE])
        resume_at = answer.get(wire.OFFSET_ATTRIBUTE)
        if answer.get(wire.STATE_ATTRIBUTE) != wire.RECEIVING or not isinstance(resume_at, int):
            return
        self.stage = "sending"
        for offset in range(resume_at, len(content), self._block_bytes):
            block = content[offset : offset + self._block_bytes]
            await session.command(wire.UPDATE, wire.BLOCK, struct.pack("<I", offset) + block)
            self.sent_bytes = offset + len(block)
        self.stage = "installing"
