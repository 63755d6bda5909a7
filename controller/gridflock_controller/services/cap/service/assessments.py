"""Runs the slow looks ahead at caps on other threads, and only a few at a time."""

import asyncio
import logging
import threading
from collections.abc import Callable, MutableMapping
from contextlib import suppress
from functools import partial
from typing import TypeVar
from weakref import WeakKeyDictionary

from gridflock_controller.errors import Conflict
from gridflock_controller.services.cap.documents import KeptCap
from gridflock_controller.services.cap.policy.feasibility import Unwanted
from gridflock_controller.services.cap.policy.terms import Cap, Feasibility
from gridflock_controller.zones.service import Zone

log = logging.getLogger(__name__)

Result = TypeVar("Result")
#: Makes a job from the state of the moment. The job may give up once the event is set.
Prepare = Callable[[threading.Event], Callable[[], Result]]

#: In real time. The answer to a new cap waits this long for its feasibility.
ANSWER_WITHIN_S = 3.0
_AGAIN_AFTER_S = 300.0
MAX_WAITING_CHECKS = 16
#: In all zones together, so that the slots' plans always find a free thread.
_THREADS = 2
_turns: WeakKeyDictionary[asyncio.AbstractEventLoop, asyncio.Semaphore] = WeakKeyDictionary()


async def _in_turn(prepare: Prepare[Result], unwanted: threading.Event) -> Result:
    async with _turns.setdefault(asyncio.get_running_loop(), asyncio.Semaphore(_THREADS)):
        try:
            return await asyncio.to_thread(prepare(unwanted))
        finally:
            unwanted.set()


class Checks:
    """A zone's questions that change nothing. They leave a thread to the caps that it has taken."""

    def __init__(self) -> None:
        self._one_at_a_time, self._waiting = asyncio.Lock(), 0

    async def run(self, prepare: Prepare[Result]) -> Result:
        if self._waiting >= MAX_WAITING_CHECKS:
            raise Conflict(f"{self._waiting} checks of caps are under way. Ask again in a minute.")
        self._waiting += 1
        try:
            async with self._one_at_a_time:
                return await _in_turn(prepare, threading.Event())
        finally:
            self._waiting -= 1


class Assessor:
    """Gives each stored cap its feasibility."""

    def __init__(
        self,
        zone: Zone,
        caps: MutableMapping[str, KeptCap],
        checking: Callable[[Cap, threading.Event], Callable[[], Feasibility]],
    ) -> None:
        self._zone, self._caps, self._checking = zone, caps, checking
        #: Set, and replaced, whenever a cap changes.
        self._news = asyncio.Event()
        #: The cap that is being assessed, and what stops the search.
        self._current: tuple[str, Cap, threading.Event] | None = None

    async def run(self) -> None:
        """The newest cap first, since its operator may be waiting. One that fails goes last."""
        failed: set[Cap] = set()
        while True:
            news, waiting = self._news, self._unassessed()
            if untried := [entry for entry in waiting.items() if entry[1] not in failed]:
                name, terms = untried[-1]
                try:
                    await self._assess(name, terms)
                except Exception:
                    log.exception("zone %s: cap %s could not be assessed", self._zone.name, name)
                    failed.add(terms)
                continue
            with suppress(TimeoutError):
                async with asyncio.timeout(_AGAIN_AFTER_S if waiting else None):
                    await news.wait()
            failed.clear()

    def _unassessed(self) -> dict[str, Cap]:
        now, caps = self._zone.clock.now(), self._caps.items()
        return {name: c.terms for name, c in caps if c.feasibility is None and c.is_open(now)}

    async def _assess(self, name: str, terms: Cap) -> None:
        self._current = name, terms, threading.Event()
        with suppress(Unwanted):
            found = await _in_turn(partial(self._checking, terms), self._current[2])
            if self._unassessed().get(name) == terms:
                self._caps[name] = self._caps[name].model_copy(update={"feasibility": found})
                log.info("zone %s: cap %s: %s", self._zone.name, name, found.message)
        self.caps_changed()

    def caps_changed(self) -> None:
        self._news.set()
        self._news = asyncio.Event()
        if self._current:
            name, terms, unwanted = self._current
            if self._unassessed().get(name) != terms:
                unwanted.set()

    async def wait_for(self, name: str) -> None:
        """Until that cap is assessed or cancelled, but only for a moment."""
        with suppress(TimeoutError):
            async with asyncio.timeout(ANSWER_WITHIN_S):
                while name in self._unassessed():
                    await self._news.wait()
