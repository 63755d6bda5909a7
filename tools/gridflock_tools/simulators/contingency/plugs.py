"""Many plugs on a ring, each reading every 100 ms: the firmware itself, and its twin in arrays.

`read` takes each plug's reading, and whether the message that it sends now will arrive. It gives
the relays that are open. `neighbours` is the number on each side. `told` then has the values that
have reached their gateways, and `hear_means` takes the answers.
"""

from collections.abc import Sequence

import numpy as np

from gridflock_plug.core.control import PlugControl
from gridflock_plug.core.settings import INTERRUPTIBLE, Settings
from gridflock_plug.core.uptime import TICKS_MASK
from gridflock_plug.frequency import estimator, gossip, responder, wire
from gridflock_plug.frequency.estimator import PERIOD_MS
from gridflock_plug.frequency.tuning import LAGS, LINE, Tuning
from gridflock_runtime.arrays import Ints, Mask

#: The plugs have been up for 12.4 days, and their counters wrap in the middle of the first loss.
_FIRST_TICK_MS = TICKS_MASK - 20_550

#: A plug's number, an age of its event, and a value of the dual variable.
Value = tuple[int, int, int]


def _offset(slot: int) -> int:
    """Slots 0, 1, 2, 3 are the plugs at +1, -1, +2, -2; so a sender is its listener's slot ^ 1."""
    return (slot // 2 + 1) * (-1 if slot % 2 else 1)


class _Plug:
    def __init__(self, tuning: Tuning, draw: int, neighbours: int) -> None:
        self.responder = responder.Responder(tuning, _FIRST_TICK_MS, lambda bits: draw % 2**bits)
        self.gossip = gossip.Gossip(self.responder, 2 * neighbours)
        self.control = PlugControl(0, lambda: draw / 4096)
        self.control.configure(0, Settings(INTERRUPTIBLE))
        self._asked = False

    def is_open(self, uptime_ms: int) -> bool:
        if self._asked != self.responder.shed:
            self._asked = self.responder.shed
            self.control.shed_for_frequency(uptime_ms // 1000, self._asked)
        return not self.control.relay_closed


class FirmwarePlugs:
    def __init__(self, tunings: Sequence[Tuning], draws: Ints, neighbours: int) -> None:
        self._plugs = [
            _Plug(tuning, draw, neighbours)
            for tuning, draw in zip(tunings, draws.tolist(), strict=True)
        ]
        self._slots = 2 * neighbours
        self._uptime_ms = _FIRST_TICK_MS
        self.messages = 0
        self.told: list[Value] = []

    def hear_means(self, means: Sequence[Value]) -> None:
        for index, age_ds, mean in means:
            self._plugs[index].gossip.hear_mean(age_ds, mean)

    def read(self, frequency_mhz: Ints, delivered: Mask) -> Mask:
        self._uptime_ms += PERIOD_MS
        plugs, sent = self._plugs, []
        for index, (plug, reading) in enumerate(zip(plugs, frequency_mhz.tolist(), strict=True)):
            plug.responder.read(self._uptime_ms & TICKS_MASK, reading)
            if (slot := plug.gossip.next_listener(self._slots)) >= 0:
                sent.append((slot, index, plug.gossip.age_ds, plug.responder.dual))
        self.messages += len(sent)
        self.told = []
        for slot, index, age_ds, dual in sorted(sent):
            if delivered[index] and slot == wire.GATEWAY_LISTENER:
                self.told.append((index, age_ds, dual))
            elif delivered[index]:
                plugs[(index + _offset(slot)) % len(plugs)].gossip.hear(slot ^ 1, age_ds, dual)
        return np.array([plug.is_open(self._uptime_ms) for plug in plugs])


class PlugArrays:
    """Equal to the firmware for as long as its hold lasts, which is longer than the scenario."""

    def __init__(self, tunings: Sequence[Tuning], draws: Ints, neighbours: int) -> None:
        self._tuning = tunings[0]
        self._matrix = np.reshape(self._tuning.coefficients, (LAGS + 1, LAGS + 1, 1))
        first, last = np.array([(t.line_from, t.line_to) for t in tunings]).T * responder.FULL
        first, last = first // LINE, last // LINE
        self._threshold = first + ((last - first) * draws >> 12)
        self._slots = 2 * neighbours
        self._state = np.zeros((LAGS + 1, len(draws)), dtype=np.int64)
        self._dual, self._peak, self._pulled, self._believed_mhz, self._event_ms, self._quiet_ms = (
            np.zeros((6, len(draws)), dtype=np.int64)
        )
        self._peaks = np.zeros((self._tuning.relay_ds + 1, len(draws)), dtype=np.int64)
        self._in_event, self._was_low, self._doubting = np.zeros((3, len(draws)), dtype=bool)
        self._told, self._told_ds, self._answered_turn = (
            np.full(len(draws), first) for first in (0, -1, gossip.NEVER_ANSWERED)
        )
        self.messages = 0
        self.told: list[Value] = []

    def hear_means(self, means: Sequence[Value]) -> None:
        if not means:
            return
        plugs, ages_ds, values = np.transpose(means)
        heard, mean = np.zeros(len(self._dual), dtype=bool), np.zeros_like(self._dual)
        heard[plugs], mean[plugs] = ages_ds == self._told_ds[plugs], values
        heard &= self._event_ms // 100 - self._told_ds <= gossip.MOST_AGE_GAP_DS
        self._told_ds[heard] = -1
        self._answered_turn[heard] = self._event_ms[heard] // gossip.INTERVAL_MS
        self._pull((mean - self._told) // 2 * heard)

    def read(self, frequency_mhz: Ints, delivered: Mask) -> Mask:
        deviation_mhz = frequency_mhz - self._tuning.nominal_hz * 1000
        low = deviation_mhz < -self._tuning.dead_band_mhz
        self._event_ms += PERIOD_MS * self._in_event
        self._in_event |= low & self._was_low
        self._quiet_ms = np.where(low & self._was_low, 0, self._quiet_ms + PERIOD_MS)
        self._was_low = low
        missed = self._doubting
        self._doubting = ~missed & (abs(deviation_mhz - self._believed_mhz) > responder.JUMP_MHZ)
        self._step((self._believed_mhz + deviation_mhz) // 2, missed)
        self._step(deviation_mhz, ~self._doubting)
        self._believed_mhz = np.where(self._doubting, self._believed_mhz, deviation_mhz)
        self._exchange(delivered)
        return np.asarray(self._in_event & (self._peak >= self._threshold))

    def _step(self, deviation_mhz: Ints, who: Mask) -> None:
        if not who.any():
            return
        following = (self._matrix * self._state >> estimator.COEFFICIENT_BITS).sum(axis=1)
        reading = deviation_mhz << estimator.FRACTION_BITS
        change = (following[0] - reading) * self._tuning.step >> estimator.COEFFICIENT_BITS
        following[0] = reading
        self._state = np.where(who, following, self._state)
        on_the_way = (9 * self._peaks[0] + 7 * self._peaks[:2][-1] >> 4) - self._peaks[-1]
        self._peaks = np.where(who, np.vstack([self._peak, self._peaks[:-1]]), self._peaks)
        self._move((change - on_the_way) * who)

    def _move(self, change: Ints) -> None:
        least = np.maximum(self._peak - responder.SLACK, 0)
        moved = self._dual + change * self._in_event
        self._dual = np.minimum(np.maximum(moved, least), responder.FULL)
        self._peak = np.maximum(self._peak, self._dual)

    def _exchange(self, delivered: Mask) -> None:
        turn, since_turn_ms = np.divmod(self._event_ms, gossip.INTERVAL_MS)
        sending = (turn > 0) & (since_turn_ms == 0) & (self._quiet_ms < gossip.QUIET_AFTER_MS)
        sending &= self._dual < responder.FULL
        self.told = []
        if not sending.any():
            return
        values, ages_ds = self._dual, self._event_ms // 100
        if self._tuning.shares:
            up = sending & (turn % 2 == 1)
            self._told[up], self._told_ds[up] = values[up], ages_ds[up]
            self.messages += int(up.sum())
            arrived = np.flatnonzero(up & delivered)
            columns = arrived, ages_ds[arrived], values[arrived]
            self.told = list(zip(*(column.tolist() for column in columns), strict=True))
            sending &= ~up & (turn - self._answered_turn > gossip.ANSWER_LASTS_TURNS)
            turn //= 2
        if not self._slots:
            return
        self.messages += int(sending.sum())
        slots = turn % self._slots
        for slot in np.unique(slots[sending]).tolist():
            offset = _offset(slot)
            heard = np.roll(sending & delivered & (slots == slot), offset)
            heard &= abs(np.roll(ages_ds, offset) - ages_ds) <= gossip.MOST_AGE_GAP_DS
            self._pull((np.roll(values, offset) - self._dual) // 2 * heard)

    def _pull(self, change: Ints) -> None:
        before, peak, most = self._dual, self._peak, responder.MOST_PULL
        self._move(np.clip(change, -most - self._pulled, most - self._pulled))
        self._pulled += self._dual - before
        self._peaks = self._peaks + (self._peak - peak)
