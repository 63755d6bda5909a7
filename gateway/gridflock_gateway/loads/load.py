"""What every kind of load tells the services and the arbiter, and the wishes made about it."""

import math
import random
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta, tzinfo
from typing import Any, NamedTuple

from gridflock_gateway.links.plug import Level
from gridflock_gateway.loads.choices import Phase
from gridflock_runtime.units import parse_time_of_day_s

#: Work is planned to end this long before it is wanted.
MARGIN_S = 300.0
#: A load that is free to run and draws nothing for this long has nothing to do.
IDLE_S = 300.0
#: What a load has learnt is stored at least this often.
CHECKPOINT_S = 900.0


class Now(NamedTuple):
    #: Unix seconds. May be wrong, and may jump: never let it lengthen a restriction.
    wall: float
    #: Leases run on this. It means nothing after a restart.
    monotonic: float


@dataclass
class Premises:
    """What a load knows of its home."""

    random: random.Random
    timezone: tzinfo = UTC
    #: The household has paused everything: no wish is obeyed, and no device is steered.
    paused: bool = False
    volts: int = 230


@dataclass(frozen=True)
class Wish:
    """For a relay or a set point, until a time on the monotonic clock.

    A load's own routine has the level NORMAL, so any service may steer it, and a bound that
    protects has APPLIANCE, so none may. For a machine, `on=False` holds its start: the one that is
    waiting, or the next. It never cuts a running cycle.
    """

    load_id: str
    level: Level
    on: bool
    until: float
    #: For the household, in lower case: "waiting for the neighbourhood's peak to pass".
    reason: str
    #: For a device: its set point, negative to discharge. None is all that it can draw, or nothing.
    watts: float | None = None
    #: It really ends at `until`. Most wishes are leases, and may be renewed.
    firm: bool = False
    #: The household tries holding a machine that is otherwise only measured.
    trial: bool = False
    #: Once it has won, no other service may count on the load until `until`.
    sole: bool = False


@dataclass
class Work:
    """Running that may be done at any time before a deadline. Times are Unix seconds."""

    asked_at: float
    deadline: float
    power_w: float = 0.0
    #: At that power.
    left_s: float = 0.0
    done_s: float = 0.0


class Load:
    """`update` sets the attributes at each step, before any service reads them."""

    #: It takes any power between `least_w` and a set point, where a relay is on or off.
    throttles = False

    def __init__(self, load_id: str, premises: Premises) -> None:
        self.id, self.premises = load_id, premises
        self.name, self.priority = load_id, 50
        self.given_phase: Phase | None = None
        self.learnt_phase: Phase | None = None
        #: What it draws, and by how much less or more it may: reports trail a set point.
        self.draw_w = self.maybe_less_w = self.maybe_more_w = 0.0
        #: What it feeds into the home of its own accord, and would not once it ran.
        self.gives_w = 0.0
        #: The room that it needs to run at all.
        self.least_w = 0.0
        #: How long it can go without power before a bound or a deadline forces it on.
        self.slack_s = math.inf
        #: On the monotonic clock: when it runs whatever any service wishes. None if never.
        self.latest_on: float | None = None
        self.work: Work | None = None
        #: What it would do if left alone, and what it must do.
        self.routine: Wish | None = None
        self.bound: Wish | None = None
        #: What the arbiter last decided.
        self.winner: Wish | None = None
        #: Sentences for the household, by kind. They stand until the next `update`.
        self.notices: dict[str, str] = {}
        #: Set it to have `save` stored before this step's orders go out.
        self.changed = False

    @property
    def phase(self) -> Phase | None:
        return self.given_phase or self.learnt_phase

    @property
    def protected(self) -> bool:
        """It runs for a bound."""
        return self.bound is not None and self.bound.on and self.winner is self.bound

    @property
    def obeys(self) -> bool:
        """Whether the household lets wishes decide it."""
        raise NotImplementedError

    @property
    def sheddable(self) -> bool:
        """Whether a limit may take its power away."""
        return self.obeys

    def update(self, now: Now, elapsed_s: float) -> None:
        raise NotImplementedError

    def follow(self, winner: Wish | None, now: Now) -> None:
        """The arbiter has decided."""
        self.winner = winner

    def set_back(self, seconds: float) -> None:
        """The clock has been set back, and no deadline may move away for that."""
        if self.work:
            self.work.asked_at -= seconds
            self.work.deadline -= seconds

    def save(self, now: Now) -> dict[str, Any]:
        return {"phase": self.learnt_phase}

    def restore(self, saved: Mapping[str, Any], now: Now) -> None:
        self.learnt_phase = saved.get("phase")

    def protect(self, reason: str, on: bool = True) -> None:
        self.bound = Wish(self.id, Level.APPLIANCE, on, math.inf, reason)


def unseen_s(saved: Mapping[str, Any], now: Now) -> float:
    """How long ago it may have been saved, even by a clock that stood still with no power."""
    return float(max(now.wall - saved.get("at", now.wall), CHECKPOINT_S))


def next_time_of_day(text: str, after: float, zone: tzinfo) -> float:
    midnight = datetime.combine(datetime.fromtimestamp(after, zone).date(), time(), zone)
    offset = timedelta(seconds=parse_time_of_day_s(text))
    times = ((midnight + timedelta(days=n) + offset).timestamp() for n in range(3))
    return next(moment for moment in times if moment > after)
