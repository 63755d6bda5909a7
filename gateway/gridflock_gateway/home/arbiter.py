"""Decides every relay and set point in one pass: the bounds that protect, then the home's room,
then the wishes. The levels above a limit are weighed again in the plug, which has the last word."""

import math
from collections import defaultdict
from collections.abc import Iterable

from gridflock_gateway.home.places import BOUND, IDLE_W, slack_steps
from gridflock_gateway.home.service import House, Outcome
from gridflock_gateway.home.sharing import CALM_S, Sharing
from gridflock_gateway.home.starts import StartQueue
from gridflock_gateway.home.supply import WARN_AFTER_S, Headroom, LimitWish, kw
from gridflock_gateway.loads.choices import RUNS_CYCLES
from gridflock_gateway.loads.device import Device
from gridflock_gateway.loads.load import Load, Now, Wish
from gridflock_gateway.loads.machine import Machine
from gridflock_gateway.loads.plug import Plug
from gridflock_runtime.units import format_duration


def strongest(wishes: Iterable[Wish | None], now: float) -> Wish | None:
    """The highest level wins; within a level, off wins. The rest only makes a tie unique."""
    standing = [wish for wish in wishes if wish and wish.until > now]
    return max(standing, key=lambda w: (w.level, not w.on, w.until, w.reason), default=None)


class Arbiter:
    def __init__(self, house: House) -> None:
        self._house = house
        self._sharing = Sharing(house.supply, house.random)
        self._starts = StartQueue(house.supply, self._sharing, house.random)
        self._over_since = math.inf
        self.notices: dict[str, str] = {}

    def decide(self, now: Now, wishes: Iterable[Wish], limits: list[LimitWish]) -> None:
        """Each load is told its `winner`."""
        house, moment = self._house, now.monotonic
        by_load: defaultdict[str, list[Wish]] = defaultdict(list)
        for wish in wishes:
            by_load[wish.load_id].append(wish)
        winners: dict[str, Wish | None] = {}
        for load in house.loads:
            own = by_load.get(load.id, ())
            if isinstance(load, Machine):
                load.put_on_trial(any(wish.trial for wish in own))
            if load.obeys:
                winners[load.id] = strongest((load.bound, load.routine, *own), moment)
        self.notices, house.outcome = {}, Outcome()
        if limits or self._sharing.restricts or self._starts.clear_at:
            self._share(moment, house.supply.headroom(limits, house.loads), winners)
        else:
            self._sharing.clear()
        for load in house.loads:
            load.follow(winners.get(load.id), now)

    def _share(self, now: float, room: Headroom, winners: dict[str, Wish | None]) -> None:
        house = self._house
        loads: list[Plug | Device] = [*house.plugs.values(), *house.devices.values()]
        sheddable = [(load, winners[load.id]) for load in loads if load.sheddable]
        # Only a load that waits for its room is short of it, and a bound does so for seconds.
        winners |= {wish.load_id: wish for wish in self._sharing.step(now, room, sheddable)}
        machines = [
            (load, winners.get(load.id))
            for load in loads
            if isinstance(load, Machine) and load.choices.appliance in RUNS_CYCLES
        ]
        for wish in self._starts.step(now, room, machines):
            winners[wish.load_id] = strongest((wish, winners[wish.load_id]), now)
        shed = [
            place.load.id
            for place in self._sharing.line
            if place.is_short and not place.granted_w and isinstance(place.load, Plug)
        ]
        worst = int(room.most_w.argmin())
        exceeded = room.limits[worst] if room.most_w[worst] < 0 else None
        house.outcome = Outcome(room.limits[0] if room.limits[0].name else None, exceeded, shed)
        self._warn(now, -float(room.most_w[worst]))

    def _warn(self, now: float, excess_w: float) -> None:
        house, (limit, exceeded, _) = self._house, self._house.outcome
        over = exceeded and not house.paused
        self._over_since = min(self._over_since, now) if over else math.inf
        theirs = [p for p in house.plugs.values() if p.is_the_households and p.draw_w > IDLE_W]
        if limit and (theirs_w := sum(plug.draw_w for plug in theirs)) > limit.watts:
            self.notices["limit:household"] = (
                f"What you have switched on or marked critical draws {kw(theirs_w)}, which is "
                f"more than {limit.name}: {', '.join(plug.name for plug in theirs)}. "
                "Switch something off, or hand it back."
            )
        elif exceeded and now - self._over_since >= WARN_AFTER_S:
            bound = [p.load.name for p in self._sharing.line if p.rank == BOUND and p.load.draw_w]
            self.notices["limit:over"] = (
                f"The home draws {kw(exceeded.watts + excess_w)}, which is too much for "
                f"{exceeded.name}, and nothing more may be switched off now."
            ) + f" Running for safety: {', '.join(bound)}." * bool(bound)
        for place in self._sharing.line:
            if isinstance(plug := place.load, Plug) and not plug.closed:
                longest_s = plug.choices.limit.longest_off
                if now - place.waiting_since > longest_s + 4 * CALM_S:
                    self.notices[f"limit:off:{plug.id}"] = (
                        f"{plug.name} has been off for over {format_duration(longest_s)}: there is "
                        f"no room for its {kw(place.needs_w)}. You can switch it on yourself."
                    )

    def line(self) -> list[Load]:
        """Every load that a limit may hold back. The last is the first to go."""
        slacks = {place.load.id: place.slack for place in self._sharing.line}
        managed = [
            load
            for load in self._house.loads
            if not isinstance(load, Plug)
            or (load.choices.role != "metered" and not load.choices.critical)
        ]
        return sorted(managed, key=lambda m: (-m.priority, slacks.get(m.id, slack_steps(m))))

    def goes_first(self) -> set[str]:
        """The loads that go before all others for now: for a bound, or because it is their turn."""
        return {place.load.id for place in self._sharing.line if place.rank > 100}
