"""How far this controller's clock is from its collectors', which stand in for the homes' clocks.

A collector sends a level as its period ends, and never again, so the level's age on arrival is the
difference between the two clocks. Events may wait for hours, and say nothing of that.
"""

import math
from collections import Counter, deque
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from gridflock_controller.zones.alarms import Alarm
from gridflock_controller.zones.levels import LASTS_S
from gridflock_protocol.load import LOAD
from gridflock_protocol.messages import Tally
from gridflock_protocol.signing import MAX_CLOCK_SKEW_S
from gridflock_runtime.clock import Clock

#: From here on regulation, whose signal lasts 30 s, is in danger.
DRIFT_S = 20.0
STEP_SHOWN_S = 3600.0
_MOST_VOTES = 2000
_FIX = "Set the clocks from the network: `sudo timedatectl set-ntp true`."


class _Vote(NamedTuple):
    end: float
    ahead_s: float


def _voters(votes: Sequence[_Vote]) -> int:
    """Collectors have no names, but each speaks of a period once."""
    return max(Counter(vote.end for vote in votes).values(), default=0)


def _outvoted_by(votes: Sequence[_Vote], allowed_s: float) -> float | None:
    """How far we are ahead, if more collectors put us beyond `allowed_s` than within it."""
    agreeing = _voters([vote for vote in votes if abs(vote.ahead_s) <= allowed_s])
    sides = ([vote for vote in votes if sign * vote.ahead_s > allowed_s] for sign in (1, -1))
    against = max(sides, key=_voters)
    return median(vote.ahead_s for vote in against) if _voters(against) > agreeing else None


def _apart(ahead_s: float) -> str:
    return f"{abs(ahead_s):,.0f} s {'ahead of' if ahead_s > 0 else 'behind'}"


class Clocks:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        #: By tally: when each total came, and its end. The first is on the monotonic clock, so
        #: that a step of our own clock shows at once.
        self._heard: dict[str, deque[tuple[float, float]]] = {}
        self._origin = clock.now() - clock.monotonic()
        self._stepped_at, self._step_s = -math.inf, 0.0

    def hear(self, tally: Tally, end: float) -> None:
        moment = self._clock.monotonic()
        heard = self._heard.setdefault(tally.name, deque(maxlen=_MOST_VOTES))
        heard.append((moment, end))
        # Two periods' totals, so that a single late one outvotes nothing.
        while heard[0][0] < moment - 1.5 * tally.period_s:
            heard.popleft()

    def _votes(self) -> list[_Vote]:
        """From the load where there is any: every collector speaks of that."""
        now, moment = self._clock.now(), self._clock.monotonic()
        fresh = {name: h for name, h in self._heard.items() if moment - h[-1][0] <= LASTS_S}
        heard = fresh.get(LOAD.name) or next(iter(fresh.values()), ())
        return [_Vote(end, now - (moment - came) - end) for came, end in heard]

    def skew_s(self) -> float | None:
        """How far we are ahead of most collectors, if that is more than homes allow."""
        return _outvoted_by(self._votes(), MAX_CLOCK_SKEW_S)

    def ahead_s(self) -> float | None:
        """The same, however little it is. None while no collector is heard."""
        votes = self._votes()
        nearest_s = min((vote.ahead_s for vote in votes), key=abs, default=None)
        return _outvoted_by(votes, MAX_CLOCK_SKEW_S) or _outvoted_by(votes, DRIFT_S) or nearest_s

    def alarms(self, shortest_lease_s: float) -> list[Alarm]:
        """A broadcast from a clock that is behind by its whole lease has expired on arrival."""
        ahead_s = self.ahead_s() or 0.0
        apart = f"The controller's clock is {_apart(ahead_s)} its collectors'."
        stepped = self._step_alarms()
        if abs(ahead_s) > MAX_CLOCK_SKEW_S or -ahead_s >= max(shortest_lease_s, DRIFT_S):
            message = (
                f"{apart} Homes that agree with those may be refusing its broadcasts, so count on "
                f"no limit, cap or offer. {_FIX}"
            )
            return [Alarm(name="clock_skew", severity="critical", message=message)]
        if abs(ahead_s) > DRIFT_S:
            message = f"{apart} Regulation can fail from 30 s, and all else from 120 s. {_FIX}"
            return [Alarm(name="clock_drift", message=message)]
        furthest_s = max((vote.ahead_s for vote in self._votes()), key=abs, default=0.0)
        if abs(furthest_s) > DRIFT_S:
            message = (
                f"A collector's clock is {_apart(-furthest_s)} the controller's, or its totals "
                f"come that late, so they are out of step with the others or lost. {_FIX}"
            )
            return [Alarm(name="collector_clock", message=message)]
        return stepped

    def _step_alarms(self) -> list[Alarm]:
        """All that shows of a wrong clock which the controller shares with its collectors."""
        moment = self._clock.monotonic()
        before, self._origin = self._origin, self._clock.now() - moment
        if abs(self._origin - before) > MAX_CLOCK_SKEW_S:
            self._stepped_at, self._step_s = moment, self._origin - before
        if moment - self._stepped_at > STEP_SHOWN_S:
            return []
        message = (
            f"Within the last hour the controller's clock was set {abs(self._step_s):,.0f} s "
            f"{'forward' if self._step_s > 0 else 'back'}. Unless that put it right, homes may be "
            "refusing its broadcasts. Check it with `timedatectl`."
        )
        return [Alarm(name="clock_stepped", message=message)]
