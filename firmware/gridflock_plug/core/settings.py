"""What the household has chosen for one appliance."""

METERED = 0
DEFERRABLE = 1
INTERRUPTIBLE = 2
THERMOSTATIC = 3
RATE_CONTROLLED = 4

LONGEST_DELAY_S = 24 * 3600
LONGEST_MIN_OFF_S = 4 * 3600
LONGEST_OFF_S = 4 * 3600


class Settings:
    """Raises ValueError for a value out of range. A new plug only measures."""

    def __init__(
        self,
        role: int = METERED,
        critical: int = False,
        start_threshold_w: int = 30,
        max_delay_s: int = 3 * 3600,
        min_on_s: int = 0,
        min_off_s: int = 0,
        daily_switch_budget: int = 100,
        priority: int = 50,
        longest_off_s: int = 0,
    ) -> None:
        self.role = _within("role", role, METERED, RATE_CONTROLLED)
        self.critical = _within("critical", critical, 0, 1)
        self.start_threshold_w = _within("start_threshold_w", start_threshold_w, 1, 0xFFFF)
        self.max_delay_s = _within("max_delay_s", max_delay_s, 0, LONGEST_DELAY_S)
        self.min_on_s = _within("min_on_s", min_on_s, 0, 0xFFFF)
        self.min_off_s = _within("min_off_s", min_off_s, 0, LONGEST_MIN_OFF_S)
        self.daily_switch_budget = _within("daily_switch_budget", daily_switch_budget, 0, 0xFFFF)
        self.priority = _within("priority", priority, 0, 100)
        self.longest_off_s = _within("longest_off_s", longest_off_s, 0, LONGEST_OFF_S)
        self.may_hold = role == DEFERRABLE and not critical and max_delay_s > 0
        self.may_interrupt = role in (INTERRUPTIBLE, THERMOSTATIC) and not critical

    def values(self) -> "tuple[int, ...]":
        """In the order of the constructor and the radio."""
        return (
            self.role,
            self.critical,
            self.start_threshold_w,
            self.max_delay_s,
            self.min_on_s,
            self.min_off_s,
            self.daily_switch_budget,
            self.priority,
            self.longest_off_s,
        )


def _within(name: str, value: int, least: int, most: int) -> int:
    if not least <= value <= most:
        raise ValueError("%s must be from %d to %d" % (name, least, most))
    return int(value)
