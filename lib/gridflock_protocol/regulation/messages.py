"""Regulation's messages: one number for each kind of load down, and levels up."""

from typing import ClassVar

from pydantic import Field

from gridflock_protocol.messages import Broadcast, Tally

#: Thermostatic loads are counted by how soon they would switch anyway. The last cluster also
#: holds every later deadline.
DEADLINE_CLUSTERS = 30
DEADLINE_CLUSTER_S = 60.0
MAX_TILT = 30.0
#: Of the loads that a call to switch on addresses, only this share answers, and a smaller one if
#: calls come closer together than this. So not even a stolen key switches a fleet on in one step.
ON_CALL_SHARE = 0.2
ON_CALL_EVERY_S = 2.0


class RegulationSignal(Broadcast):
    """Positive numbers ask for more consumption."""

    kind: ClassVar[str] = "regulation"
    max_lease_s: ClassVar[float] = 120.0

    #: For interruptible loads, until the lease ends: added to the log-odds of running.
    tilt: float = Field(default=0.0, ge=-MAX_TILT, le=MAX_TILT)
    #: For thermostatic loads, once. At -2.25, those that are on switch off if they are in deadline
    #: cluster 0 or 1, and a quarter of cluster 2 does. At 2.25, the same of those that are off are
    #: addressed, and `ON_CALL_SHARE` of them switch on.
    call: float = Field(default=0.0, ge=-DEADLINE_CLUSTERS, le=DEADLINE_CLUSTERS)


#: For each kind of load: how many take part, what they draw when on, now, and on average when
#: left alone, and the energy that they hold above and could hold beyond the middle of their bounds.
#: `pumps.started` and `pumps.stopped` are how many did so in their last step.
#: `on.N` and `off.N` are the watts that can switch in deadline cluster N.
LEVELS = Tally(
    name="regulation",
    period_s=2.0,
    key_pattern=(
        r"(pumps|heaters)\.(loads|rated_w|power_w|baseline_w|stored_wh|storage_wh)"
        r"|pumps\.(started|stopped)"
        r"|(on|off)\.[12]?[0-9]"
    ),
    max_per_home=200_000,
    level_lasts_s=90.0,
    allows_negative=True,
)


def cluster_key(on: bool, cluster: int) -> str:
    return f"{'on' if on else 'off'}.{cluster}"
