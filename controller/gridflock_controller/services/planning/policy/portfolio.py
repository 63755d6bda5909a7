"""The one interface of the population models, and the portfolio that they add up to.

Time runs in equal slots from 0. A cohort is the appliances of one cluster that arrive in the
same slot and state, so no array grows with the fleet.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gridflock_runtime.arrays import Floats, Ints


class Model(Protocol):
    """What one member of each cohort can do. Loads are kWh, by cohort and slot.

    A cohort can follow any mixture of its responses, by splitting its members among them. So
    the responses describe all of its flexibility, and no mixture can miss a deadline.
    """

    @property
    def due(self) -> Ints:
        """The slot in which each cohort's deadline falls."""

    def respond(self, price: Floats) -> Floats:
        """The cheapest allowed load at a price for each slot."""

    def uncontrolled(self) -> Floats:
        """The load when nobody interferes."""

    def headroom(self, load: Floats) -> tuple[Floats, Floats]:
        """How much of `load` could be shed in each slot, and how much added, with time left to
        make up for it."""


@dataclass(frozen=True)
class Population:
    model: Model
    #: Members of each cohort: Poisson means, or the numbers themselves if `counted`.
    counts: Floats
    counted: bool = False


@dataclass(frozen=True)
class Zone:
    """Populations behind one cap. Arrays are kWh in each market interval."""

    populations: Sequence[Population]
    base_kwh: Floats | float = 0.0
    #: Infinite where no cap is in force.
    cap_kwh: Floats | float = np.inf


Portfolio = Sequence[Zone]


def populations_of(portfolio: Portfolio) -> list[Population]:
    return [population for zone in portfolio for population in zone.populations]
