"""A recording played to the firmware's responder, in a plug that is first in line."""

import random
from dataclasses import dataclass

import numpy as np

from gridflock_plug.core.uptime import TICKS_MASK
from gridflock_plug.frequency.responder import Responder
from gridflock_plug.frequency.tuning import Tuning
from gridflock_recordings.frequency import FrequencyRecording

#: The estimator forgets in well under this, so an idle plug need not see earlier readings.
_LEAD_IN_S = 60


@dataclass
class Shed:
    shed_at_s: float
    restored_at_s: float | None = None


def replay(recording: FrequencyRecording, tuning: Tuning, seed: int) -> list[Shed]:
    """Rows with no valid reading are left out: with the mains dead, the plug is dead too."""
    valid = ~np.isnan(recording.hertz)
    seconds = recording.seconds[valid]
    readings_mhz = np.round(recording.hertz[valid] * 1000).astype(int)
    low_s = seconds[readings_mhz < tuning.nominal_hz * 1000 - tuning.dead_band_mhz]
    next_low_s = np.r_[low_s, np.inf][np.searchsorted(low_s, seconds)]
    # The reading after a low one is always given, since it shows that one to have been wild.
    needed = (next_low_s - seconds <= _LEAD_IN_S) | np.r_[False, np.isin(seconds[:-1], low_s)]
    responder = Responder(tuning, 0, random.Random(seed).getrandbits)
    sheds: list[Shed] = []
    awaits_recovery = False
    rows = zip(seconds.tolist(), readings_mhz.tolist(), needed.tolist(), strict=True)
    for time_s, reading_mhz, is_needed in rows:
        if not (is_needed or responder.in_event or awaits_recovery):
            continue
        was_shed = responder.shed
        responder.read(round(time_s * 1000) & TICKS_MASK, reading_mhz)
        awaits_recovery = responder.deviation_mhz < -tuning.recovered_mhz
        if responder.shed and not was_shed:
            sheds.append(Shed(round(time_s, 3)))
        elif was_shed and not responder.shed:
            sheds[-1].restored_at_s = round(time_s, 3)
    return sheds
