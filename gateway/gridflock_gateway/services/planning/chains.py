"""Two machines whose programmes follow each other, such as a washer and a dryer.

Until the first starts they are one cycle to a plan, with one deadline: section III-E of Alizadeh et
al. The second is then a cycle of its own, which may wait for what is left of the gap.
Times here are on the monotonic clock.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from gridflock_gateway.links.plug import Level, Role
from gridflock_gateway.loads.load import MARGIN_S, Now, Wish
from gridflock_gateway.loads.machine import Machine
from gridflock_gateway.loads.plug import Plug

#: A second machine that has waited this long by itself does not belong to a first that comes.
JOINS_WITHIN_S = 600.0
_LEASE_S = 900.0
_LOST_S = 1800.0
#: A shorter pause is not stored, to spare the SD card.
_PAUSE_S = 120.0


def pairs(plugs: Mapping[str, Plug]) -> tuple[dict[Machine, Machine], dict[str, str]]:
    """The first of each second machine, and a notice for each whose choice cannot be used."""
    found: dict[Machine, Machine] = {}
    notices = {}
    for plug in plugs.values():
        name = (plug.choices.planning.after or "").strip().casefold()
        if not (name and isinstance(plug, Machine) and plug.role == Role.DEFERRABLE):
            continue
        named = [each for each in plugs.values() if each.id.casefold() == name]
        named = named or [each for each in plugs.values() if each.name.casefold() == name]
        machines = [each for each in named if isinstance(each, Machine) and each.runs_cycles]
        if len(machines) != 1:
            problem = f"no one washer, dishwasher or dryer is called {name!r}. Give its id"
        elif machines[0].choices.planning.after or machines[0] in found.values():
            problem = f"{machines[0].name} is in a chain already, and a chain has two machines"
        else:
            found[plug] = machines[0]
            continue
        notices[f"chain:{plug.id}"] = f"{plug.name} follows no other machine: {problem}."
    return found, notices


class Chain:
    def __init__(self, first: Machine, second: Machine, saved: Sequence[Any], now: Now) -> None:
        self.first, self.second = first, second
        #: The second's start is being held for the first's programme.
        self.joined = bool(saved)
        #: The first's arrival has been counted for both.
        self.is_counted = self.joined
        drew_wall, is_over = saved or (now.wall, False)
        #: When that programme last drew power, and whether it is sure to be over.
        self._drew_at: float = now.monotonic - max(now.wall - drew_wall, 0.0)
        self._is_over: bool = is_over
        self._made_at, self._is_paused = now.monotonic, False
        self._first_seen_at = now.monotonic
        #: Its plug has been away too long for its last report to hold the second.
        self._first_is_lost = False

    @property
    def _gap_s(self) -> float:
        return self.second.choices.planning.longest_gap - MARGIN_S

    def pause_s(self, programme_s: float) -> float:
        """After such a programme. A shorter one may be a soak, but none is as long as the gap."""
        return min(self.first.soak_s(programme_s), self._gap_s)

    @property
    def _first_is_busy(self) -> bool:
        return not self._first_is_lost and (self.first.is_waiting or self.first.is_under_way)

    def update(self, now: Now) -> bool:
        """Whether it should be stored."""
        first, second, moment = self.first, self.second, now.monotonic
        before = self.joined, self._is_over, self._is_paused
        self._first_seen_at = moment if first.report.online else self._first_seen_at
        self._first_is_lost = moment - self._first_seen_at > _LOST_S
        if not second.is_waiting:
            self.joined = self.is_counted = self._is_over = False
        elif not self.joined:
            since = second.report.held_since
            is_fresh = since is not None and moment - since <= JOINS_WITHIN_S
            self.joined, self._drew_at = is_fresh and self._first_is_busy, first.active_at
        if self.is_ahead:
            if not self._first_is_lost and (first.is_waiting or first.drawing):
                self._drew_at = moment
            is_seen = first.report.online or moment - self._made_at > _PAUSE_S
            self._is_over = is_seen and moment >= self.earliest
        self._is_paused = self.is_ahead and moment - self._drew_at > _PAUSE_S
        return (self.joined, self._is_over) != before[:2] or self._is_paused > before[2]

    def save(self, now: Now) -> list[Any]:
        drew_s = min(now.monotonic - self._drew_at, self._gap_s)
        return [round(now.wall - drew_s), self._is_over] if self.joined else []

    @property
    def is_ahead(self) -> bool:
        """Whether the first's programme is still to come, or may still be under way."""
        return self.joined and not self._is_over

    @property
    def earliest(self) -> float:
        """For the second, if the first draws no more."""
        # Its first seconds are not yet known for a programme.
        soaks_until = self.first.may_soak_until or self._drew_at + JOINS_WITHIN_S
        return min(max(soaks_until, self._drew_at + _PAUSE_S), self.latest_second)

    def latest_first(self, now: Now) -> float:
        """So that any programme of the first is over when the second must start."""
        if not self.is_ahead:
            return math.inf
        return self.second.latest_start(now) - self.first.longest_programme_s - MARGIN_S

    @property
    def latest_second(self) -> float:
        return self._drew_at + self._gap_s if self.joined else math.inf

    def wishes(self, now: Now) -> Iterator[Wish]:
        """They keep the order and the gap, with a plan or without, and against a cap."""
        first, second, until = self.first, self.second, now.monotonic + _LEASE_S
        if self.is_ahead or (self._first_is_busy and not second.is_waiting):
            yield Wish(second.id, Level.SERVICE_BOUND, False, until, f"waiting for {first.name}")
        elif now.monotonic >= self.latest_second:
            yield Wish(second.id, Level.SERVICE_BOUND, True, until, f"following {first.name}")
        if first.held and now.monotonic >= self.latest_first(now):
            reason = f"starting, so that {second.name} can follow in time"
            yield Wish(first.id, Level.SERVICE_BOUND, True, until, reason)
