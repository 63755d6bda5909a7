"""Which process drives which zone.

A driver raises a counter on its zones' rows twice a second, and may act for `HOLD_S` after it
began the last rise that succeeded. Another process takes a zone only after it has itself watched
the counter stand still for `TAKE_AFTER_S`, which is longer. So two never drive one zone, and no
two clocks are ever compared.
"""

import hashlib
import math
import secrets
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row, delete, insert, select, update
from sqlalchemy.dialects import postgresql, sqlite

from gridflock_controller.store.schema import processes, zones

BEAT_S = 0.5
HOLD_S = 5.0
TAKE_AFTER_S = 6.5
#: A process that has been without its broker this long hands its zones to one that has not.
BROKER_PATIENCE_S = 5.0


@dataclass(frozen=True)
class Round:
    #: The zones that are ours, each with its epoch.
    held: dict[str, int]
    #: On the monotonic clock.
    held_until: float
    #: How many zones this process should have.
    share: int
    #: The API address of the process that has each other zone.
    elsewhere: dict[str, str]


class Leases:
    """Its methods run on one thread, each in a transaction."""

    def __init__(
        self,
        names: Sequence[str],
        url: str,
        shared: bool,
        monotonic: Callable[[], float] = time.monotonic,
    ) -> None:
        self._names = sorted(names)
        self._url = url
        self._shared = shared
        self._monotonic = monotonic
        self._id = secrets.token_hex(8)
        self._team = hashlib.sha256(" ".join(self._names).encode()).hexdigest()[:16]
        #: For each row: its counters, since when they have stood, and whether they ever moved.
        self._watched: dict[tuple[str, str], tuple[object, float, bool]] = {}

    def renew(self, connection: Connection, driving: Mapping[str, int], able: bool = True) -> Round:
        """Keep the zones in `driving`, free our others, and take what is due to us.

        Nothing is due to a process that is not `able` to reach the homes, while another is.
        """
        began = self._monotonic()
        others = self._count_others(connection, able)
        share = math.ceil(len(self._names) / (others + 1)) if able or not others else 0
        ours = zones.c.owner == self._id
        beat = update(zones).where(ours, zones.c.name.in_(driving)).values(beats=zones.c.beats + 1)
        held = {row.name: row.epoch for row in connection.execute(beat.returning(zones))}
        connection.execute(update(zones).where(ours, zones.c.name.not_in(held)).values(owner=None))
        elsewhere = {}
        for row in self._zone_rows(connection):
            still_s, _ = self._watch("zone", row.name, (row.epoch, row.beats))
            if row.name in held:
                continue
            abandoned = row.owner is None or not self._shared or still_s > TAKE_AFTER_S
            if abandoned and len(held) < share and self._take(connection, row):
                held[row.name] = row.epoch + 1
            elif not abandoned:
                elsewhere[row.name] = row.url
        return Round(held, began + HOLD_S if self._shared else math.inf, share, elsewhere)

    def leave(self, connection: Connection) -> None:
        connection.execute(delete(processes).where(processes.c.id == self._id))
        connection.execute(update(zones).where(zones.c.owner == self._id).values(owner=None))

    def _zone_rows(self, connection: Connection) -> Sequence[Row[Any]]:
        wanted = select(zones).where(zones.c.name.in_(self._names)).order_by(zones.c.name)
        rows = connection.execute(wanted).all()
        if len(rows) == len(self._names):
            return rows
        add = postgresql.insert(zones) if self._shared else sqlite.insert(zones)
        new = [{"name": name, "epoch": 0, "beats": 0} for name in self._names]
        connection.execute(add.on_conflict_do_nothing(), new)
        return connection.execute(wanted).all()

    def _take(self, connection: Connection, row: Row[Any]) -> bool:
        unchanged = zones.c.name == row.name, zones.c.epoch == row.epoch, zones.c.beats == row.beats
        # Waiting for a locked row could cost us the zones that we have.
        unlocked = select(zones.c.name).where(*unchanged).with_for_update(skip_locked=True)
        if connection.scalar(unlocked) is None:
            return False
        ours = {"owner": self._id, "url": self._url, "epoch": row.epoch + 1}
        connection.execute(update(zones).where(*unchanged).values(ours))
        return True

    def _count_others(self, connection: Connection, able: bool) -> int:
        if not self._shared:
            return 0
        beat = update(processes).where(processes.c.id == self._id)
        if not able:
            connection.execute(delete(processes).where(processes.c.id == self._id))
        elif not connection.execute(beat.values(beats=processes.c.beats + 1)).rowcount:
            connection.execute(insert(processes).values(id=self._id, team=self._team, beats=0))
        others = select(processes).where(processes.c.team == self._team, processes.c.id != self._id)
        count = 0
        for row in connection.execute(others).all():
            still_s, moved = self._watch("process", row.id, row.beats)
            count += moved and still_s <= HOLD_S
            if still_s > 10 * TAKE_AFTER_S:
                connection.execute(delete(processes).where(processes.c.id == row.id))
                del self._watched["process", row.id]
        return count

    def _watch(self, table: str, name: str, counters: object) -> tuple[float, bool]:
        now = self._monotonic()
        before, since, moved = self._watched.setdefault((table, name), (counters, now, False))
        if counters != before:
            since, moved = now, True
            self._watched[table, name] = counters, since, moved
        return now - since, moved
