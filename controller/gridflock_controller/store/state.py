"""What a service remembers: documents by key, read from memory and stored behind its back."""

import asyncio
import logging
from collections import UserDict
from collections.abc import Awaitable, Callable, Mapping
from typing import TypeVar

from pydantic import BaseModel

log = logging.getLogger(__name__)

M = TypeVar("M", bound=BaseModel)
#: JSON by service and key. Among changes, None removes the key.
Documents = dict[tuple[str, str], str]
Changes = dict[tuple[str, str], str | None]

RETRY_S = 0.5


class StoreUnavailable(Exception):
    """The database did not take a read or a write."""


class Journal:
    """A zone's documents. Changes made in one turn of the event loop are stored together."""

    def __init__(self, documents: Mapping[tuple[str, str], str]) -> None:
        self.documents: Documents = dict(documents)
        self._changes: Changes = {}
        self._changed = asyncio.Event()
        self._after_next: list[Callable[[], None]] = []
        self._after_current: list[Callable[[], None]] | None = None

    def change(self, place: tuple[str, str], text: str | None) -> None:
        if self.documents.get(place) == text:
            return
        if text is None:
            del self.documents[place]
        else:
            self.documents[place] = text
        self._changes[place] = text
        self._changed.set()

    def when_stored(self, then: Callable[[], None]) -> None:
        """Call `then` once every change so far is in the database."""
        if self._changes:
            self._after_next.append(then)
        elif self._after_current is not None:
            self._after_current.append(then)
        else:
            then()

    async def stored(self) -> None:
        """Returns when every change so far would survive a power cut. The API waits by itself."""
        done = asyncio.Event()
        self.when_stored(done.set)
        await done.wait()

    async def run(self, write: Callable[[Changes], Awaitable[None]]) -> None:
        failing = False
        while True:
            await self._changed.wait()
            self._changed.clear()
            changes, self._changes = self._changes, {}
            waiting, self._after_next = self._after_next, []
            self._after_current = waiting
            try:
                await write(changes)
            except StoreUnavailable as error:
                if not failing:
                    log.error("cannot store state: %s; trying again", error)
                failing = True
                self._changes = changes | self._changes
                self._after_next = waiting + self._after_next
                self._changed.set()
                await asyncio.sleep(RETRY_S)
                continue
            finally:
                self._after_current = None
            failing = False
            for then in waiting:
                then()


class StoredDict(UserDict[str, M]):
    """Documents of one kind, by name. Setting or deleting one changes what is stored."""

    def __init__(self, state: "State", prefix: str, documents: dict[str, M]) -> None:
        self._state, self._prefix, self.data = state, prefix, documents

    def __setitem__(self, name: str, document: M) -> None:
        self.data[name] = document
        self._state.put(self._prefix + name, document)

    def __delitem__(self, name: str) -> None:
        del self.data[name]
        self._state.delete(self._prefix + name)


class State:
    """One service's documents in one zone. Give new fields defaults, so that old ones open."""

    def __init__(self, journal: Journal, service: str) -> None:
        self._journal = journal
        self._service = service

    def get(self, key: str, model: type[M]) -> M | None:
        text = self._journal.documents.get((self._service, key))
        return None if text is None else model.model_validate_json(text)

    def all(self, prefix: str, model: type[M]) -> StoredDict[M]:
        """The documents whose keys start with `prefix`, by the rest of the key."""
        found = {
            key.removeprefix(prefix): model.model_validate_json(text)
            for (service, key), text in self._journal.documents.items()
            if service == self._service and key.startswith(prefix)
        }
        return StoredDict(self, prefix, found)

    def put(self, key: str, document: BaseModel) -> None:
        self._journal.change((self._service, key), document.model_dump_json())

    def delete(self, key: str) -> None:
        self._journal.change((self._service, key), None)
