"""Broadcasts each contract group's limit, and refuses one that would break its contract."""

import asyncio
import contextlib
import logging
import math
from datetime import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from gridflock_controller.errors import Conflict, NotFound
from gridflock_controller.services.limit.policy import LONGEST_CUT_S, Schedule, Step
from gridflock_controller.zones.alarms import Alarm
from gridflock_controller.zones.service import Delivery, Reservation, Service, Zone
from gridflock_protocol.limit.curve import Curve
from gridflock_protocol.limit.messages import MAX_CHANGES_IN_A_PERIOD, LimitNotice
from gridflock_runtime.errors import InputError
from gridflock_runtime.units import format_duration

log = logging.getLogger(__name__)

MAX_GROUPS = 100
FURTHEST_AHEAD_S = 31 * 86_400
REPEAT_S = 60.0
RETRY_S = 5.0
#: A home that hears nothing for this long goes back to normal.
LEASE_S = 300.0
#: In real time.
STORE_PATIENCE_S = 5.0


class _Sent(NamedTuple):
    notice: LimitNotice
    #: On the monotonic clock.
    at: float


class LimitService(Service):
    #: As settings, status and stored data spell it.
    name = "contract"
    #: A limit also holds starts, but that only helps a cap.
    pools = frozenset({"interruptible", "thermostatic"})

    def __init__(self, zone: Zone, settings: Any) -> None:
        super().__init__(zone, settings)
        self.groups = self.state.all("group/", Schedule)
        self._changed, self._tried = asyncio.Event(), asyncio.Event()
        self._sent: dict[str, _Sent] = {}
        #: Until this process has sent a group anything: the most that its homes can have heard.
        self._assumed = {group: self._as_if_sent(group) for group in self.groups}
        #: The groups whose last notice did not get out, and those to repeat before their time.
        self._failed: set[str] = set()
        self._due: set[str] = set()
        self._recorded_w: dict[str, float] = {}

    def _as_if_sent(self, group: str) -> _Sent:
        clock = self.zone.clock
        return _Sent(self.groups[group].notice(group, clock.now()), clock.monotonic())

    def schedule(self, group: str) -> Schedule:
        if group not in self.groups:
            known = f"Use one of: {', '.join(self.groups)}." if self.groups else ""
            raise NotFound(
                f"there is no contract group {group}. "
                + (known or "Make one with `gridflock limit curve`.")
            )
        return self.groups[group]

    def set_curve(self, group: str, curve: Curve) -> None:
        now, before = self.zone.clock.now(), self.groups.get(group)
        if before is None and len(self.groups) >= MAX_GROUPS:
            raise InputError(f"a zone has at most {MAX_GROUPS} contract groups. Reuse one.")
        if before and before.curve == curve:
            return
        if before and any(max(s.time, s.time + s.at_least_s) > now for s in before.steps):
            raise Conflict(
                f"{group} has a limit or a promise that has not ended. Change its curve after that."
            )
        # Its past stays, since a home that holds to its own copy of the curve still counts it.
        steps = (*(before.steps if before else ()), Step(time=now))
        self._keep(group, Schedule(curve=curve, steps=steps).lifted(now))
        self._assumed.setdefault(group, self._as_if_sent(group))

    def cut(self, group: str, cut: Step, length_s: float, force: bool = False) -> None:
        wanted = self.checked_cut(group, cut, length_s, force)
        log.info(
            "%s: %.0f W for %.0f s from %s", group, cut.limit_w, length_s, self._local(cut.time)
        )
        self._keep(group, wanted)

    def checked_cut(self, group: str, cut: Step, length_s: float, force: bool) -> Schedule:
        """The group's schedule with a cut that begins at a `checked_start`. Changes nothing."""
        schedule, now = self.schedule(group), self.zone.clock.now()
        start, limit_w = cut.time, cut.limit_w or 0.0
        if not 1 <= length_s <= LONGEST_CUT_S:
            raise InputError(
                "a limit lasts from 1 second to 7 days. Give it a later or nearer end."
            )
        if limit_w > schedule.curve.highest_w:
            raise InputError(
                f"{limit_w / 1000:g} kW is over the curve's highest power, "
                f"{schedule.curve.highest_w / 1000:g} kW. Give a lower limit, or lift the limit."
            )
        wanted = schedule.with_cut(now, cut, start + length_s)
        if len(wanted.steps) > MAX_CHANGES_IN_A_PERIOD:
            raise Conflict(
                f"{group} would have more than {MAX_CHANGES_IN_A_PERIOD:,} changes within a "
                "period or planned, which is the limit. Wait, or cancel the planned ones."
            )
        if promise := wanted.broken_promise(now):
            raise Conflict(
                f"that would break a promise: {group} is to have {(promise.limit_w or 0) / 1000:g} "
                f"kW or more until {self._local(promise.time + promise.at_least_s)}. "
                "Keep a deeper cut clear of that time."
            )
        if (violation := wanted.violation(now)) is not None:
            longest_s = schedule.longest_s(now, start, limit_w)
            deepest_w = schedule.deepest_w(now, start, length_s)
            raise Conflict(
                f"that would break {group}'s contract at {self._local(violation)}. A cut to "
                f"{limit_w / 1000:g} kW may last {format_duration(longest_s)}; one of "
                f"{format_duration(length_s)} may go down to {deepest_w / 1000:g} kW."
            )
        if not force:
            advice = "and a limit may switch them off. Cancel that, choose another time, or force"
            self.require_unpromised(0, start, start + length_s, f"{advice} the limit.")
        return wanted

    def reservations(self) -> list[Reservation]:
        """Which homes are in a group is not known here, so a limit may take any pump or heater."""
        now = self.zone.clock.now()
        return [
            Reservation(id=group, start=step.time, end=end, kw=0, whole=True)
            for group, schedule in self.groups.items()
            for step, _, end in schedule.cuts(now)
        ]

    def checked_start(self, start: float | None) -> float:
        now = self.zone.clock.now()
        if start is not None and start > now + FURTHEST_AHEAD_S:
            raise InputError("a limit can be planned at most 31 days ahead. Give a nearer start.")
        return max(start or now, now)

    def lift(self, group: str) -> None:
        self._keep(group, self.schedule(group).lifted(self.zone.clock.now()))

    def withdraw(self, group: str, limit_w: float, start: float, end: float) -> None:
        """Takes back what is left of one cut that promised nothing. Other cuts stay."""
        schedule, now = self.schedule(group), self.zone.clock.now()
        start = max(start, now)
        for step, watts, step_end in schedule.cuts(start):
            since, until = max(step.time, start), min(step_end, end)
            if since < until and (watts, step.at_least_s) == (limit_w, 0):
                self._keep(group, self.groups[group].with_cut(now, Step(time=since), until))

    def release(self) -> None:
        for group in self.groups:
            self.lift(group)
        # Lifting a limit need not wait for the database.
        self._announce()

    def _keep(self, group: str, schedule: Schedule) -> None:
        self.groups[group] = schedule
        self._tried.clear()
        self._changed.set()

    def _local(self, time: float) -> str:
        return f"{datetime.fromtimestamp(time, ZoneInfo(self.zone.timezone)):%Y-%m-%d %H:%M:%S}"

    async def run(self) -> None:
        while True:
            self._correct_the_past()
            self._changed.clear()
            # A limit that homes have heard of must never be forgotten in a crash.
            await self.zone.journal.stored()
            if self._changed.is_set():
                continue
            waits = [self.zone.clock.sleep(self._announce()), self._changed.wait()]
            self._tried.set()
            tasks = [asyncio.ensure_future(wait) for wait in waits]
            try:
                await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            finally:
                for task in tasks:
                    task.cancel()

    async def tried(self) -> None:
        """Waits until the last change has been sent or could not be, so that an answer can say."""
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._tried.wait(), STORE_PATIENCE_S)

    def on_broker_back(self) -> None:
        self._due = set(self.groups)
        self._changed.set()

    def _correct_the_past(self) -> None:
        """The contract counts what homes were told, and not what was meant for them."""
        now = self.zone.clock.now()
        for group in self._failed:
            heard = self._sent.get(group) or self._assumed[group]
            lease_left_s = heard.at + LEASE_S - self.zone.clock.monotonic()
            held_until = min(now + lease_left_s, heard.notice.until or math.inf)
            self.groups[group] = self.groups[group].as_heard(heard.notice, held_until, now)

    def _announce(self) -> float:
        """Sends what is new or due, and returns the time until more will be."""
        now, moment, wait_s = self.zone.clock.now(), self.zone.clock.monotonic(), REPEAT_S
        told = []
        for group, schedule in self.groups.items():
            notice, sent = schedule.notice(group, now), self._sent.get(group)
            is_due = group in self._due or group in self._failed
            if is_due or sent is None or notice != sent.notice or moment - sent.at >= REPEAT_S:
                if self.zone.send_once(notice, LEASE_S):
                    sent = self._sent[group] = _Sent(notice, moment)
                    self._failed.discard(group)
                    told.append(group)
                else:
                    self._failed.add(group)
            self._record(group)
            again_s = RETRY_S if group in self._failed or not sent else sent.at + REPEAT_S - moment
            wait_s = min(wait_s, again_s, (notice.until or now + wait_s) - now)
        self._due.clear()
        self._tell_homes_that_are_behind(told, now)
        return max(wait_s, 0.001)

    def _tell_homes_that_are_behind(self, groups: list[str], now: float) -> None:
        """With our clock too far ahead, homes refuse the notices. So each is followed by another.

        That one is dated by the collectors' clocks, and says what the schedule has for its date, or
        that the limit is lifted. So it proves nothing new, and expires sooner than the first.
        """
        if (ahead_s := self.zone.clocks.skew_s() or 0.0) <= 0:
            return
        for group in groups:
            notice = self.groups[group].notice(group, now)
            if notice.limit_w is not None:
                notice = self.groups[group].notice(group, now - ahead_s)
            if notice.limit_w is None or notice.since <= now - ahead_s:
                self.zone.send_once(notice, LEASE_S, earlier_by_s=ahead_s)

    def _record(self, group: str) -> None:
        if group in self._sent:
            held_w = self._held_w(group)
            limit_w = self.groups[group].curve.highest_w if held_w is None else held_w
            if self._recorded_w.get(group) != limit_w:
                self._recorded_w[group] = limit_w
                self.record(**{f"{group}.limit_kw": limit_w / 1000})

    def _held_w(self, group: str) -> float | None:
        """The limit of the last notice that got out, while that lasts."""
        sent, clock = self._sent.get(group), self.zone.clock
        if sent is None or clock.monotonic() - sent.at >= LEASE_S:
            return None
        return sent.notice.limit_w if clock.now() < (sent.notice.until or math.inf) else None

    def wanted_w(self, group: str) -> float | None:
        return self.schedule(group).notice(group, self.zone.clock.now()).limit_w

    def in_force_w(self, group: str) -> float | None:
        return self._held_w(group) if self.zone.clocks.skew_s() is None else None

    def delivery(self, group: str) -> Delivery:
        if self._held_w(group) != self.wanted_w(group):
            return "not_sent"
        return "sent" if self.zone.clocks.skew_s() is None else "in_doubt"

    def alarms(self) -> list[Alarm]:
        late = [group for group in sorted(self._failed) if self.delivery(group) == "not_sent"]
        if not late:
            return []
        changes = "; ".join(
            f"{group} should have {_limit(self.wanted_w(group))}, and its homes have "
            f"{_limit(self._held_w(group))}"
            for group in late[:5]
        )
        message = f"Not yet sent: {changes}. It goes out as soon as the broker is back."
        return [Alarm(name="not_sent", severity="critical", message=message)]

    def status(self) -> dict[str, Any]:
        return {
            "limit_kw": {group: in_kw(self.in_force_w(group)) for group in self.groups},
            "wanted_kw": {group: in_kw(self.wanted_w(group)) for group in self.groups},
        }


def in_kw(watts: float | None) -> float | None:
    return None if watts is None else watts / 1000


def _limit(watts: float | None) -> str:
    return "no limit" if watts is None else f"a limit of {watts / 1000:g} kW"
