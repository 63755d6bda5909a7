"""What is wrong in a zone now, in words that tell an operator the cause and the fix."""

import logging
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Literal

from pydantic import BaseModel

log = logging.getLogger(__name__)


class Alarm(BaseModel):
    #: A fixed word, such as "oversold", for metrics and programs.
    name: str
    severity: Literal["warning", "critical"] = "warning"
    message: str
    #: None if it is the whole zone's.
    service: str | None = None


class RaisedAlarm(Alarm):
    #: None if it is a controller process's own.
    zone: str | None
    #: When this process first saw it.
    since: datetime


def worst_first(alarms: Iterable[RaisedAlarm]) -> list[RaisedAlarm]:
    return sorted(alarms, key=lambda alarm: alarm.severity != "critical")


class AlarmLog:
    """Logs each alarm once as it comes and once as it goes, however its figures change."""

    def __init__(self, zone: str | None) -> None:
        self._zone, self._place = zone, f"zone {zone}" if zone else "controller"
        self._since: dict[tuple[str | None, str], datetime] = {}

    def update(self, alarms: list[Alarm], now: float) -> list[RaisedAlarm]:
        before, self._since = self._since, {}
        for alarm in alarms:
            key = alarm.service, alarm.name
            if key not in before and key not in self._since:
                log.warning("%s: alarm %s: %s", self._place, _title(*key), alarm.message)
            self._since[key] = before.get(key) or datetime.fromtimestamp(now, UTC)
        for key in before:
            if key not in self._since:
                log.info("%s: alarm %s is over", self._place, _title(*key))
        return worst_first(
            RaisedAlarm(
                **dict(alarm), zone=self._zone, since=self._since[alarm.service, alarm.name]
            )
            for alarm in alarms
        )


def _title(service: str | None, name: str) -> str:
    return f"{name} of {service}" if service else name
