"""A clock that stands still until a test moves it."""

import asyncio


class ManualClock:
    def __init__(self, now):
        self._now, self._elapsed, self._sleepers = now, 0.0, []

    def now(self):
        return self._now

    def monotonic(self):
        return self._elapsed

    async def sleep(self, seconds):
        woken = asyncio.get_running_loop().create_future()
        self._sleepers.append((self._elapsed + seconds, woken))
        await woken

    async def advance(self, seconds):
        """Wakes the sleepers whose time has come, and lets them run."""
        await self._let_others_run()
        self.move(seconds)
        await self._let_others_run()

    def move(self, seconds):
        """The sleepers whose time has come run when the test next waits."""
        self._now += seconds
        self._elapsed += seconds
        sleepers, self._sleepers = self._sleepers, []
        for at, woken in sleepers:
            if at > self._elapsed:
                self._sleepers.append((at, woken))
            elif not woken.done():
                woken.set_result(None)

    async def _let_others_run(self):
        for _ in range(8):
            await asyncio.sleep(0)
