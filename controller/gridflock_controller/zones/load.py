"""The zone's measured load: whole or not, how old, and recorded once at its own time.

Collectors do not say who they are, so they are counted. A minute is whole if as many have spoken of
it as the zone is known to have, and none has lost touch with its homes.
"""

from collections import Counter
from dataclasses import dataclass, field

from pydantic import BaseModel

from gridflock_controller.store.state import State
from gridflock_controller.zones.alarms import Alarm
from gridflock_controller.zones.history import History
from gridflock_controller.zones.levels import LASTS_S, Period
from gridflock_protocol.load import LOAD
from gridflock_protocol.messages import Total
from gridflock_protocol.signing import MAX_CLOCK_SKEW_S
from gridflock_protocol.uplink import Withheld
from gridflock_runtime.clock import Clock
from gridflock_runtime.units import format_duration

#: A collector that is new to the zone has this long to add its part to a minute.
SETTLE_S = 2.0
#: While others report, a collector is missed for as long as it had been there, within these bounds.
MISSED_FOR_S = 3600.0, 86400.0
HOMES_MISSED_FOR_S = 6 * 3600.0
#: With less than this share of its homes, a zone has lost some.
MOST_HOMES = 0.8
_MINUTES_KEPT = 16
_RECOUNT = "If that is for good, run `gridflock zones --recount`."


class _Known(BaseModel):
    """Stored, so that a restart does not make a zone with a dead collector look whole."""

    collectors: int = 0
    #: The first and the last minute of which so many spoke.
    collectors_since: float = 0.0
    collectors_until: float = 0.0
    homes: int = 0
    #: When most of those were last heard.
    homes_until: float = 0.0
    #: The end of the last whole minute, and of the last one that is in the history.
    measured_at: float | None = None
    recorded_until: float = 0.0


@dataclass
class _Minute:
    end: float
    #: On the monotonic clock.
    first_heard: float
    summed: Period = field(default_factory=Period)
    withheld: Counter[str] = field(default_factory=Counter)
    recorded: bool = False

    @property
    def collectors(self) -> int:
        return self.summed.parts + self.withheld.total()


def kw_of(total: Total | None, role: str | None = None) -> float | None:
    """Of one role, or of all. None if too few homes drew any for their load to be told."""
    if total is None or (total.incomplete and role is None):
        return None
    watts = [w for key, w in total.counts.items() if role in (None, key)]
    return sum(watts) / 1000 if watts or total.min_homes == 1 else None


class ZoneLoad:
    def __init__(self, clock: Clock, state: State, history: History) -> None:
        self._clock, self._state, self._history = clock, state, history
        self._known = state.get("load", _Known) or _Known()
        self._minutes: dict[float, _Minute] = {}
        self._listening_since = clock.monotonic()

    def add(self, heard: Total | Withheld) -> None:
        if not -MAX_CLOCK_SKEW_S <= self._clock.now() - heard.end <= LASTS_S:
            return
        minute = self._minutes.setdefault(heard.end, _Minute(heard.end, self._clock.monotonic()))
        if isinstance(heard, Total):
            minute.summed.add(heard)
        else:
            minute.withheld[heard.why] += 1
        if minute.collectors > self._known.collectors:
            self._known.collectors, self._known.collectors_since = minute.collectors, minute.end
        if len(self._minutes) > _MINUTES_KEPT:
            oldest = self._minutes.pop(next(iter(self._minutes)))
            self._record(oldest)

    def listen_afresh(self) -> None:
        """Nothing could be heard until now, which is no collector's fault."""
        self._listening_since = self._clock.monotonic()

    def recount(self) -> None:
        """Take those that report now for all the collectors and homes that there are."""
        fresh, known = self._fresh(), self._known
        known.collectors = max((minute.collectors for minute in fresh[:2]), default=0)
        known.collectors_since, known.homes = self._clock.now(), 0
        self._state.put("load", known)

    def _age_s(self, minute: _Minute) -> float:
        """A clock that is set back makes nothing younger."""
        return max(self._clock.now() - minute.end, self._clock.monotonic() - minute.first_heard)

    def _is_fresh(self, minute: _Minute) -> bool:
        return self._age_s(minute) <= LASTS_S

    def _fresh(self) -> list[_Minute]:
        """The newest first."""
        return sorted(filter(self._is_fresh, self._minutes.values()), key=lambda m: -m.end)

    def _all_spoke(self, minute: _Minute) -> bool:
        return minute.collectors >= self._known.collectors

    def _is_whole(self, minute: _Minute) -> bool:
        in_touch = minute.summed.parts > 0 and not minute.withheld["homes_silent"]
        return in_touch and self._all_spoke(minute)

    def _current(self) -> _Minute | None:
        """The newest minute may still be arriving, so the fullest stands."""
        return max(
            self._fresh(), key=lambda m: min(m.collectors, self._known.collectors), default=None
        )

    def heard(self) -> Total | None:
        """The sum over the collectors that report, be they all or not."""
        minute = self._current()
        return minute.summed.total(LOAD, minute.end) if minute and minute.summed.parts else None

    def whole(self) -> Total | None:
        minute = self._current()
        return self.heard() if minute and self._is_whole(minute) else None

    def age_s(self) -> float | None:
        """Since the whole zone was last measured. None if it never was."""
        if ages_s := [self._age_s(each) for each in self._minutes.values() if self._is_whole(each)]:
            return min(ages_s)
        measured_at = self._known.measured_at
        return None if measured_at is None else max(self._clock.now() - measured_at, 0.0)

    @property
    def collectors(self) -> int:
        return self._known.collectors

    def missing_collectors(self) -> int:
        if self._clock.monotonic() - self._listening_since <= LASTS_S:
            return 0
        minute = self._current()
        return max(self._known.collectors - (minute.collectors if minute else 0), 0)

    def record(self) -> None:
        """Puts into the history each minute to which nothing more will be added."""
        moment = self._clock.monotonic()
        minutes = sorted(self._minutes.values(), key=lambda minute: minute.end)
        settled = [
            minute.end
            for minute in minutes
            if not self._is_fresh(minute)
            or (self._all_spoke(minute) and moment - minute.first_heard >= SETTLE_S)
        ]
        for minute in minutes:
            if settled and minute.end <= settled[-1]:
                self._record(minute)

    def _record(self, minute: _Minute) -> None:
        known, was_recorded, minute.recorded = self._known, minute.recorded, True
        # Unless the clock was wrong then, a minute before the last recorded one is a repeat.
        latest = self._clock.now() + MAX_CLOCK_SKEW_S
        if was_recorded or minute.end <= known.recorded_until <= latest:
            return
        total = minute.summed.total(LOAD, minute.end)
        known.recorded_until = minute.end
        if self._is_whole(minute):
            kws = {"load_kw": kw_of(total), "deferrable_kw": kw_of(total, "deferrable")}
            self._history.record_at(minute.end, "zone", homes=total.homes, **kws)
            known.measured_at = minute.end
            if total.homes >= MOST_HOMES * known.homes:
                known.homes, known.homes_until = max(known.homes, total.homes), minute.end
            elif minute.end - known.homes_until > HOMES_MISSED_FOR_S:
                known.homes = total.homes
        elif minute.summed.parts:
            self._history.record_at(minute.end, "zone", partial_load_kw=kw_of(total))
        least_s, most_s = MISSED_FOR_S
        missed_for_s = min(max(known.collectors_until - known.collectors_since, least_s), most_s)
        if self._all_spoke(minute):
            known.collectors_until = minute.end
        elif minute.end - max(known.collectors_until, known.collectors_since) > missed_for_s:
            self.recount()
        self._state.put("load", known)

    def alarms(self) -> list[Alarm]:
        minute, known, found = self._current(), self._known, []
        if missing := self.missing_collectors():
            which = f"{missing} of the zone's {known.collectors} collectors"
            if missing == known.collectors:
                which = "the collector" if missing == 1 else "any collector"
            silent_s = self._clock.now() - max(known.collectors_until, known.collectors_since)
            message = (
                f"Nothing has come from {which} for "
                f"{format_duration(60 * round(max(silent_s, LASTS_S) / 60))}, so the zone's load "
                f"is not known. Check that it runs and reaches the broker. {_RECOUNT}"
            )
            found.append(Alarm(name="collector_silent", severity="critical", message=message))
        elif not known.collectors and self._clock.monotonic() - self._listening_since > LASTS_S:
            message = "No collector has reported. Start one with `gridflock collector run`."
            found.append(Alarm(name="no_collector", message=message))
        return found + (self._alarms_about_homes(minute) if minute else [])

    def _alarms_about_homes(self, minute: _Minute) -> list[Alarm]:
        found, total, known = [], self.whole(), self._known
        if count := minute.withheld["homes_silent"]:
            message = (
                f"{_collectors(count)} heard nothing from most of its homes for over 6 minutes, so "
                "the zone's load is not known. Check the broker's listener for those homes."
            )
            found.append(Alarm(name="homes_silent", severity="critical", message=message))
        if count := minute.withheld["too_few_homes"]:
            message = (
                f"{_collectors(count)} too small a crowd: fewer homes report than its min_homes, "
                "so their load is kept private. It is running. Enrol or reconnect more homes."
            )
            found.append(Alarm(name="crowd_too_small", message=message))
        elif total and kw_of(total) is None:
            message = (
                f"Too small a crowd draws power, under {total.min_homes} homes, so their load is "
                "kept private. It shows again when more do."
            )
            found.append(Alarm(name="crowd_too_small", message=message))
        if total and total.homes < MOST_HOMES * known.homes:
            message = (
                f"Only {total.homes} of {known.homes} homes still report, and the load is theirs "
                f"alone. Check the others' gateways. {_RECOUNT}"
            )
            found.append(Alarm(name="homes_missing", message=message))
        return found


def _collectors(count: int) -> str:
    return "A collector has" if count == 1 else f"Each of {count} collectors has"
