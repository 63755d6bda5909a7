"""Held starts that the forecast did not foresee.

A held machine draws nothing, so the measured load cannot show it. In a small zone a dozen such
machines are many times what the cap has room for.
"""

import math
from dataclasses import dataclass

import numpy as np

from gridflock_controller.services.cap.policy.ledger import Ledger
from gridflock_controller.services.cap.policy.terms import Cap
from gridflock_controller.zones.demand import Demand
from gridflock_protocol.cap.reports import QUARTER_S
from gridflock_protocol.messages import Total
from gridflock_runtime.arrays import Floats

#: Where the forecast is a guess, this share of the homes may be waiting as a window opens,
#: up to this many. More show in the load within minutes.
_SHARE_OF_HOMES, _MOST = 0.33, 12
#: From this long before the window, until a total that covers its first minutes must have come.
_BEFORE_MIN, _AT_LEAST_MIN, _LATE_MIN = 10, 5, 2
_QUARTER_MIN = QUARTER_S // 60


@dataclass(eq=False)
class Suspects:
    #: The minute at which the suspicion ends. None until it has begun.
    until: int | None = None
    #: As on a day with no surge.
    count: float = 0.0
    #: The minute by which all that a total has shown must have started.
    counted_until: int = 0

    def many_wait(self, minute: int) -> bool:
        return minute < max(self.until or 0, self.counted_until)

    def waiting(
        self, zone: Demand, cap: Cap, minute: int, homes: int, surge: float
    ) -> Floats | None:
        """By class, those that p must allow for beside the ledger's."""
        if not zone.is_guess or not homes or minute < cap.start_minute - _BEFORE_MIN:
            return None
        if self.until is None:
            covered = max(minute, cap.start_minute) + _AT_LEAST_MIN
            self.until = _QUARTER_MIN * math.ceil(covered / _QUARTER_MIN) + _LATE_MIN
            self.count = min(_SHARE_OF_HOMES * homes, _MOST) / surge
        if not 0 < self.until - minute < 3 * _QUARTER_MIN:
            return None
        rates = zone.starts_per_min.sum(axis=1) + 1e-9
        return np.asarray((1 - cap.ask_probability) * self.count * rates / rates.sum())

    def take_starts(self, total: Total, zone: Demand, ledger: Ledger, surge: float) -> bool:
        """Books the starts of a total that are far more than expected. True if there were any.

        A thin total has waited and its quarters are merged, so only each class's sum is used.
        """
        first, end = round(total.start / 60), round(total.end / 60)
        newest = max(ledger.minute - end, 0)
        held = ledger.held[:, newest : newest + _QUARTER_MIN]
        if ledger.signal is None or not held.size or not 0 < end - first <= 7 * 1440:
            return False
        came = zone.forecast(ledger.minute - newest - held.shape[1], held.shape[1])[:, ::-1]
        expected = surge * zone.forecast(first, end - first).sum(axis=1)
        found = False
        for row, name in enumerate(zone.classes):
            seen = sum(n for key, n in total.counts.items() if key.startswith(f"{name}."))
            excess = min(seen - expected[row], total.homes)
            if excess > 2 + 3 * math.sqrt(expected[row]) and held[row].sum() > 1e-9:
                # They may all have come in the minute in which the fewest got through.
                still_held = min(float((held[row] / (came[row] + 1e-12)).max()), 1.0)
                held[row] *= 1 + excess * still_held / surge / held[row].sum()
                found = True
        if found:
            self.until = ledger.minute
            self.counted_until = ledger.minute + ledger.signal.max_delay_min
        return found
