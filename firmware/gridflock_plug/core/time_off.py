"""A cold store's time without power, from all causes together, and its turn with power."""

#: A turn with power lasts this long, or half the longest time off where that is longer.
SHORTEST_TURN_S = 1800
#: A compressor that is started sooner after a stop works against the pressure that it left.
COMPRESSOR_REST_S = 300


class TimeOff:
    """Time off is a debt that time with power repays, so a blip of power does not reset it."""

    def __init__(self) -> None:
        self.owed_s: float = 0
        #: The debt has reached the longest time off, and has not been repaid in full since.
        self.overdue = False

    def count(self, passed_s: float, off: bool, longest_off_s: int) -> None:
        """A `longest_off_s` of 0 is no bound, and nothing is owed."""
        if off:
            self.owed_s += passed_s
        if self.owed_s >= longest_off_s:
            self.take_turn(longest_off_s)
        # Most calls have nothing to repay, and each float takes a piece of MicroPython's heap.
        if passed_s and self.owed_s and not off:
            repaid_s = passed_s * min(longest_off_s / SHORTEST_TURN_S, 2)
            self.owed_s = max(self.owed_s - repaid_s, 0)
        if not self.owed_s:
            self.overdue = False

    def take_turn(self, longest_off_s: int) -> None:
        """Assume the worst, as after a time of which nothing is known."""
        self.owed_s = longest_off_s
        self.overdue = longest_off_s > 0

    def left_s(self, longest_off_s: int) -> float:
        """How long it may be off from now. Only for a load that has a longest time off."""
        return 0 if self.overdue else longest_off_s - self.owed_s

    def allows(self, off_s: float, longest_off_s: int) -> bool:
        return not longest_off_s or self.left_s(longest_off_s) >= off_s
