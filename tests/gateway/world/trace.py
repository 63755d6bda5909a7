"""What a quantity was at each moment of a run."""

import math
from bisect import bisect_right

MINUTE, HOUR, DAY = 60, 3600, 86400


class Trace:
    """A step function of the world's seconds."""

    def __init__(self):
        self.times, self.values = [], []
        self.now = 0

    def note(self, now, value):
        self.now = now
        if not self.values or value != self.values[-1]:
            self.times.append(now)
            self.values.append(value)

    def at(self, time):
        return self.values[self._index(time)]

    def max(self, since=0, until=math.inf):
        return max(value for _, _, value in self.steps(since, until))

    def min(self, since=0, until=math.inf):
        return min(value for _, _, value in self.steps(since, until))

    def sum(self, since=0, until=math.inf):
        """Of the value times the seconds."""
        return sum((end - start) * value for start, end, value in self.steps(since, until))

    def steps(self, since=0, until=math.inf):
        """(start, end, value) of each stretch with one value."""
        last = len(self.times) - 1
        for index in range(self._index(since), last + 1):
            if self.times[index] > until:
                return
            end = self.now if index == last else self.times[index + 1]
            yield max(self.times[index], since), min(end, until), self.values[index]

    def spells(self, holds, since=0, until=math.inf):
        """(start, end) of each unbroken time in which `holds(value)`."""
        spells = []
        for start, end, value in self.steps(since, until):
            if holds(value):
                joined = spells and spells[-1][1] == start
                spells.append((spells.pop()[0] if joined else start, end))
        return spells

    def seconds(self, holds, since=0, until=math.inf):
        return sum(end - start for start, end in self.spells(holds, since, until))

    def longest(self, holds, since=0, until=math.inf):
        return max((end - start for start, end in self.spells(holds, since, until)), default=0)

    def _index(self, time):
        return max(bisect_right(self.times, time) - 1, 0)


def off(closed):
    """For a relay's trace: `freezer.relay.longest(off)`."""
    return not closed


def drawing(watts):
    """For a trace of power: more than any standby."""
    return watts > 25


def clock(seconds):
    day, rest = divmod(int(seconds), DAY)
    return f"{day}d{rest // HOUR:02}:{rest % HOUR // MINUTE:02}:{rest % MINUTE:02}"
