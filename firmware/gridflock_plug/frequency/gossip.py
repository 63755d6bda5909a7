"""Which neighbour is told the dual variable, and which of theirs are believed."""

from gridflock_plug.frequency import wire
from gridflock_plug.frequency.responder import FULL, Responder

#: A Zigbee network carries only some tens of unicasts a second, among all of a home's plugs.
INTERVAL_MS = 500
QUIET_AFTER_MS = 10_000
#: A value carries the age of its sender's event, in tenths of a second. Neighbours see one
#: frequency, so a value whose age is far from this plug's own is late or from another event.
MOST_AGE_GAP_DS = 15
ANSWER_LASTS_TURNS = 2
NEVER_ANSWERED = -3


class Gossip:
    def __init__(self, responder: Responder, most_neighbours: int) -> None:
        self._responder = responder
        self._turn = 0
        self._heard_ds = [-1] * most_neighbours
        #: What the gateway was last told, and at what age; -1 once that has been answered.
        self._told, self._told_ds = 0, -1
        self._answered_turn = NEVER_ANSWERED

    def next_listener(self, neighbours: int) -> int:
        """The neighbour that is due a value now, or -1. Call it after each reading."""
        responder = self._responder
        if not responder.in_event:
            self._turn, self._told_ds, self._answered_turn = 0, -1, NEVER_ANSWERED
            for neighbour in range(len(self._heard_ds)):
                self._heard_ds[neighbour] = -1
            return -1
        turn = responder.event_ms // INTERVAL_MS
        if turn == self._turn:
            return -1
        last, self._turn = self._turn, turn
        if not self.undecided:
            return -1
        if responder.tuning.shares:
            if (turn + 1) // 2 != (last + 1) // 2:
                self._told, self._told_ds = responder.dual, self.age_ds
                return wire.GATEWAY_LISTENER
            # While the gateway answers, its frame takes this turn's place on the air.
            if turn - self._answered_turn <= ANSWER_LASTS_TURNS:
                return -1
            turn //= 2
        return turn % neighbours if neighbours else -1

    @property
    def undecided(self) -> bool:
        """The frequency was low a moment ago, and not yet all of the fleet is called for."""
        return self._responder.since_low_ms < QUIET_AFTER_MS and self._responder.dual < FULL

    @property
    def age_ds(self) -> int:
        return self._responder.event_ms // 100

    def hear(self, neighbour: int, age_ds: int, dual: int) -> None:
        if (
            self._responder.in_event
            and 0 <= dual <= FULL
            and age_ds > self._heard_ds[neighbour]
            and abs(age_ds - self.age_ds) <= MOST_AGE_GAP_DS
        ):
            self._heard_ds[neighbour] = age_ds
            self._responder.pull((dual - self._responder.dual) // 2)

    def hear_mean(self, age_ds: int, mean: int) -> None:
        """It is set against the value that it answers, since the variable has moved on."""
        if age_ds == self._told_ds and 0 <= self.age_ds - age_ds <= MOST_AGE_GAP_DS:
            self._told_ds, self._answered_turn = -1, self._turn
            self._responder.pull((mean - self._told) // 2)
