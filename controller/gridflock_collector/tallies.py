"""What a collector sums."""

from gridflock_protocol.cap import reports as cap
from gridflock_protocol.frequency import messages as frequency
from gridflock_protocol.load import LOAD
from gridflock_protocol.messages import Tally
from gridflock_protocol.planning.heat import HEAT
from gridflock_protocol.planning.messages import ARRIVALS, FLEET
from gridflock_protocol.planning.metering import METERED
from gridflock_protocol.regulation import messages as regulation

TALLIES: list[Tally] = [
    LOAD,
    regulation.LEVELS,
    frequency.READY,
    frequency.EVENTS,
    FLEET,
    ARRIVALS,
    HEAT,
    METERED,
    *cap.TALLIES,
]
