"""The load that homes measure, which every service may read."""

from gridflock_protocol.messages import Tally

#: Watts now, by the role of the plug. Only a battery's can be negative.
LOAD = Tally(
    "load",
    period_s=60,
    key_pattern="metered|deferrable|interruptible|thermostatic|rate_controlled",
    max_per_home=50_000,
    level_lasts_s=900,
    allows_negative=True,
)
