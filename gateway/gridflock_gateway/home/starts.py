"""A cycle cannot be cut, so its start waits until the whole of it fits under the limits."""

import math
from collections.abc import Iterator, Sequence
from random import Random

from gridflock_gateway.home.places import slack_steps
from gridflock_gateway.home.sharing import CALM_S, Sharing
from gridflock_gateway.home.supply import Headroom, Supply, fit_w, kw
from gridflock_gateway.links.plug import Level, Role
from gridflock_gateway.loads.load import Wish
from gridflock_gateway.loads.machine import Machine


class StartQueue:
    def __init__(self, supply: Supply, sharing: Sharing, random: Random) -> None:
        self._supply, self._sharing, self._random = supply, sharing, random
        #: For each machine that lacked room: when it may go, if the room stays.
        self.clear_at: dict[str, float] = {}

    def step(
        self, now: float, room: Headroom, wanted: Sequence[tuple[Machine, Wish | None]]
    ) -> Iterator[Wish]:
        """`wanted` has each machine, and what would become of its start with no limit."""
        clear_at, self.clear_at, waiting = self.clear_at, {}, []
        spare_w = self._sharing.spare.sure_w
        for machine, wish in wanted:
            is_due = machine.held and wish is not None and wish.on and wish.level > Level.HOME_LIMIT
            if machine.is_under_way or is_due or machine.was_missed(now):
                ahead_w = max(machine.peak_ahead_w - machine.draw_w, 0.0)
                spare_w = spare_w - self._supply.share(machine) * ahead_w
            elif machine.role == Role.DEFERRABLE and machine.obeys and machine.may_be_held:
                waiting.append((machine, wish))
        waiting.sort(key=lambda entry: _place(entry[0]))
        for machine, wish in waiting:
            share, peak_w = self._supply.share(machine), machine.peak_ahead_w
            offers = self._sharing.offers(machine.priority, slack_steps(machine), throttles=False)
            room_w = fit_w(sum((o.relief_w for o in offers), spare_w), share) + machine.draw_w
            moment = clear_at.get(machine.id, -math.inf)
            if peak_w > room_w or (self._supply.is_waiting and machine.held):
                moment = math.inf
            elif moment == math.inf:
                moment = now + CALM_S * (1 + self._random.random())
            limit = room.tightest(spare_w, share)
            # One that is idle may start at any moment, and be reported only a minute later.
            if peak_w <= room_w and (wish is None or wish.on):
                spare_w = spare_w - share * peak_w
            if now < moment:
                self.clear_at[machine.id], reason = moment, "about to start"
                if peak_w > room_w:
                    reason = f"it needs {kw(peak_w)}, and {limit.name} leaves {kw(max(room_w, 0))}"
                yield Wish(machine.id, Level.HOME_LIMIT, False, limit.until + 2 * CALM_S, reason)


def _place(machine: Machine) -> tuple[bool, int, float]:
    return not machine.held, -machine.priority, machine.slack_s
