"""When one relay must open for the grid, and when it may close again."""

from gridflock_plug.core.uptime import TICKS_MASK
from gridflock_plug.frequency.estimator import PERIOD_MS, Estimator, scaled
from gridflock_plug.frequency.tuning import LINE, LONGEST_SHED_S, SLOWEST_RELAY_DS, Tuning

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

#: The dual variable at which the whole fleet is shed.
FULL = 0xFFFF
#: Relays that are latched do not follow the dual variable down. If it sank far under its peak, it
#: would have to climb back before a second loss got any answer. This much is left for noise.
SLACK = FULL * 2 // 17
#: All that neighbours can add to the dual variable in one event, or take from it.
MOST_PULL = FULL // 16
#: A reading this far from the last is believed only once another has followed it.
JUMP_MHZ = 150
WIDEST_DEVIATION_MHZ = 5000
_MOST_STEPS_AT_ONCE = 20
_LONG_AGO_MS = 1 << 22


class Responder:
    """After any call, `shed` is what the plug asks of its arbiter.

    `random_bits(n)` gives n random bits. Times are a millisecond counter that may wrap.
    """

    def __init__(self, tuning: Tuning, ticks_ms: int, random_bits: "Callable[[int], int]") -> None:
        #: May be replaced at any time.
        self.tuning = tuning
        self.shed = False
        self.in_event = False
        self.event_ms = 0
        self.since_low_ms = _LONG_AGO_MS
        self.dual = 0
        #: The last reading that was believed.
        self.deviation_mhz = 0
        self._random_bits = random_bits
        self._estimator = Estimator()
        self._ticks_ms = ticks_ms
        self._unstepped_ms = 0
        self._stepped_mhz = 0
        self._longest_ms = 0
        self._doubting = False
        self._was_low = False
        self._recovered = False
        self._must_recover = False
        #: The peak before each of the last steps, the newest first.
        self._peaks = [0] * (SLOWEST_RELAY_DS + 1)
        self._end_event()

    def _end_event(self) -> None:
        self.in_event = self.shed = False
        self.dual = self._peak = self._pulled = 0
        for step in range(len(self._peaks)):
            self._peaks[step] = 0
        self._calm_ms = 0
        # Drawn anew each time, so that no household is always the first of its rank.
        self._place = self._random_bits(12)
        self._wait = self._random_bits(10)

    def tick(self, ticks_ms: int) -> None:
        """Let time pass. This alone ends a shed, if the meter has fallen silent."""
        passed_ms = min((ticks_ms - self._ticks_ms) & TICKS_MASK, _LONG_AGO_MS)
        self._ticks_ms = ticks_ms
        self._unstepped_ms = min(self._unstepped_ms + passed_ms, _LONG_AGO_MS)
        self.since_low_ms = min(self.since_low_ms + passed_ms, _LONG_AGO_MS)
        if not self.in_event:
            return
        tuning = self.tuning
        self.event_ms += passed_ms
        self._calm_ms = self._calm_ms + passed_ms if self._recovered else 0
        wait_ms = self._wait * tuning.spread_s * 1000 >> 10
        if self.event_ms >= self._longest_ms + wait_ms:
            # A meter that is stuck low must not take the appliance away again and again.
            self._must_recover = True
            self._end_event()
        elif (
            self._recovered
            and self.event_ms >= tuning.hold_s * 1000 + wait_ms
            and self._calm_ms >= tuning.settle_s * 1000 + wait_ms
        ):
            self._end_event()

    def give_up(self) -> None:
        """End the event after this plug's random wait, whatever the frequency."""
        self._longest_ms = min(self._longest_ms, self.event_ms)

    def read(self, ticks_ms: int, frequency_mhz: int) -> None:
        """Take one reading. They are expected every 100 ms, and may come at any other pace."""
        self.tick(ticks_ms)
        tuning = self.tuning
        deviation_mhz = frequency_mhz - tuning.nominal_hz * 1000
        if abs(deviation_mhz) > WIDEST_DEVIATION_MHZ:
            return
        low = deviation_mhz < -tuning.dead_band_mhz
        if low and self._was_low:
            self.since_low_ms = 0
            if not self.in_event and not self._must_recover:
                self.in_event = True
                self.event_ms = 0
                self._longest_ms = LONGEST_SHED_S * 1000
                self._recovered = False
        self._was_low = low
        self._doubting = not self._doubting and abs(deviation_mhz - self.deviation_mhz) > JUMP_MHZ
        if not self._doubting:
            self.deviation_mhz = deviation_mhz
            self._recovered = deviation_mhz >= -tuning.recovered_mhz
            self._must_recover = self._must_recover and not self._recovered
            self._estimate(deviation_mhz)
        self._move(0)

    def _estimate(self, deviation_mhz: int) -> None:
        """Steps the estimator up to now, along a straight line where readings were missed."""
        steps = (self._unstepped_ms + PERIOD_MS // 2) // PERIOD_MS
        if not steps:
            return
        self._unstepped_ms -= steps * PERIOD_MS
        steps = min(steps, _MOST_STEPS_AT_ONCE)
        tuning, change_mhz = self.tuning, deviation_mhz - self._stepped_mhz
        for step in range(steps):
            between_mhz = self._stepped_mhz + change_mhz * (step + 1) // steps
            shortage = self._estimator.step(tuning.coefficients, between_mhz)
            self._move(scaled(shortage, tuning.step) - self._on_the_way())
        self._stepped_mhz = deviation_mhz

    def _on_the_way(self) -> int:
        """The relays that were called for and may not have opened yet. Call it once a step.

        Without this the same shortage is answered again and again until they open. It is a Smith
        predictor on the peak, which is all that latched relays follow. The last step's call is left
        out and the one before counts just over half, so that the first answer is quick.
        """
        peaks, steps = self._peaks, self.tuning.relay_ds
        called = (9 * peaks[0] + 7 * peaks[min(steps, 1)] >> 4) - peaks[steps]
        for step in range(SLOWEST_RELAY_DS, 0, -1):
            peaks[step] = peaks[step - 1]
        peaks[0] = self._peak
        return called

    def pull(self, change: int) -> None:
        """Equation 15, for one neighbour at a time. A neighbour can never start an event."""
        before, peak = self.dual, self._peak
        self._move(max(-MOST_PULL - self._pulled, min(change, MOST_PULL - self._pulled)))
        self._pulled += self.dual - before
        # The fleet has called for no more by this, so none of it is on the way.
        for step in range(len(self._peaks)):
            self._peaks[step] += self._peak - peak

    def _move(self, change: int) -> None:
        """Equation 16, and the relay's answer to it."""
        if not self.in_event:
            return
        self.dual = max(max(self._peak - SLACK, 0), min(self.dual + change, FULL))
        self._peak = max(self._peak, self.dual)
        first = self.tuning.line_from * FULL // LINE
        last = self.tuning.line_to * FULL // LINE
        if self.dual >= first + ((last - first) * self._place >> 12):
            self.shed = True
