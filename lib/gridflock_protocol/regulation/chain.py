"""The Markov chain of an interruptible load: homes run it, and the controller designs for it.

Its state is whether the load is on, and its age: the steps since it switched. Left alone it runs
once a day. The log-odds of switching rise evenly with age, and the broadcast tilt shifts them.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

STEP_S = 300.0
STEPS_PER_DAY = 288
#: Service is measured over ten days.
HORIZON_STEPS = 2880
DISCOUNT = 1 - 1 / HORIZON_STEPS
LEAST_HOURS, MOST_HOURS = 1.0, 23.0

# The odds of switching grow by a factor of e over this share of a spell.
_SPREAD = 1 / 6


def probability(log_odds: float) -> float:
    return 1 / (1 + math.exp(min(-log_odds, 700.0)))


@dataclass(frozen=True)
class Spell:
    """A time on, or a time off."""

    mean_steps: float
    even_odds_age: float

    @property
    def slope(self) -> float:
        return 1 / (self.mean_steps * _SPREAD)

    def log_odds(self, age: float) -> float:
        return (age - self.even_odds_age) * self.slope

    def switch_probabilities(self) -> list[float]:
        """By age from 1, up to an age that practically no spell outlasts."""
        ages = range(1, math.ceil(2 * self.mean_steps))
        return [*(probability(self.log_odds(age)) for age in ages), 1.0]


@dataclass(frozen=True)
class Chain:
    on: Spell
    off: Spell

    @property
    def duty(self) -> float:
        return self.on.mean_steps / STEPS_PER_DAY

    @property
    def swing_steps(self) -> float:
        """How far an ordinary day's run time gets ahead of its average, and behind it."""
        return self.on.mean_steps * (1 - self.duty) / 2


def _spell(mean_steps: float) -> Spell:
    low, high = 0.0, 3 * mean_steps
    for _ in range(40):
        spell = Spell(mean_steps, (low + high) / 2)
        length, surviving = 0.0, 1.0
        for chance in spell.switch_probabilities():
            length += surviving
            surviving *= 1 - chance
        age = spell.even_odds_age
        low, high = (low, age) if length > mean_steps else (age, high)
    return spell


@lru_cache(maxsize=64)
def daily_chain(hours_per_day: float) -> Chain:
    on_steps = hours_per_day * 3600 / STEP_S
    return Chain(_spell(on_steps), _spell(STEPS_PER_DAY - on_steps))
