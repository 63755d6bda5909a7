"""A zone's documents and history in the database."""

from collections.abc import Sequence

from sqlalchemy import Connection, Integer, bindparam, cast, delete, func, insert, select
from sqlalchemy.dialects import postgresql, sqlite

from gridflock_controller.store.schema import documents, history, zones
from gridflock_controller.store.state import Changes, Documents, StoreUnavailable

#: Series, Unix time and value.
Point = tuple[str, float, float]

_INSERTS: dict[str, sqlite.Insert | postgresql.Insert] = {
    "sqlite": sqlite.insert(documents),
    "postgresql": postgresql.insert(documents),
}
_UPSERTS = {
    name: add.on_conflict_do_update(
        index_elements=list(documents.primary_key), set_={"value": add.excluded.value}
    )
    for name, add in _INSERTS.items()
}


def read_documents(connection: Connection, zone: str) -> Documents:
    rows = connection.execute(select(documents).where(documents.c.zone == zone))
    return {(row.service, row.key): row.value for row in rows}


def write_documents(connection: Connection, zone: str, epoch: int, changes: Changes) -> None:
    """Refused once another process has taken the zone. The row's lock makes that one wait."""
    current = select(zones.c.epoch).where(zones.c.name == zone).with_for_update()
    if connection.scalar(current) != epoch:
        raise StoreUnavailable(f"zone {zone} has passed to another controller")
    rows = [{"zone": zone, "service": s, "key": k, "value": v} for (s, k), v in changes.items()]
    same_place = [documents.c[name] == bindparam(name) for name in ("zone", "service", "key")]
    if gone := [row for row in rows if row["value"] is None]:
        connection.execute(delete(documents).where(*same_place), gone)
    if kept := [row for row in rows if row["value"] is not None]:
        connection.execute(_UPSERTS[connection.dialect.name], kept)


def add_history(connection: Connection, zone: str, points: Sequence[Point]) -> None:
    rows = [{"zone": zone, "series": s, "time": t, "value": v} for s, t, v in points]
    connection.execute(insert(history), rows)


def series_names(connection: Connection, zone: str) -> list[str]:
    # One index look-up for each name, where DISTINCT would read the zone's every point.
    names = [""]
    first = select(func.min(history.c.series)).where(history.c.zone == zone)
    while name := connection.scalar(first.where(history.c.series > names[-1])):
        names.append(name)
    return names[1:]


def read_history(
    connection: Connection,
    zone: str,
    series: str,
    start: float,
    end: float,
    step_s: float | None = None,
    limit: int | None = None,
) -> list[tuple[float, float]]:
    """With a step, the mean of each step from `start` on that has any points."""
    time, value = history.c.time, history.c.value
    within = (history.c.zone == zone, history.c.series == series, time >= start, time <= end)
    if step_s is None:
        points = select(time, value).where(*within).order_by(time).limit(limit)
        return [(at, found) for at, found in connection.execute(points)]
    steps = (time - start) / step_s
    # SQLite's cast rounds down, and it may be built without floor(); PostgreSQL's cast rounds.
    index = cast(steps, Integer) if connection.dialect.name == "sqlite" else func.floor(steps)
    means = select(index.label("step"), func.avg(value)).where(*within).group_by("step")
    rows = connection.execute(means.order_by("step").limit(limit))
    return [(start + step * step_s, mean) for step, mean in rows]


def forget_history(connection: Connection, zone: str, before: float) -> None:
    for series in series_names(connection, zone):
        old = (history.c.zone == zone, history.c.series == series, history.c.time < before)
        connection.execute(delete(history).where(*old))
