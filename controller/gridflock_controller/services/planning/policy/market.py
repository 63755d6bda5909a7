"""A two-settlement market: buy a day ahead, and settle the difference in real time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridflock_runtime.arrays import Floats, Ints

#: Real-time energy costs this much more to buy, and returns this much less when sold.
IMBALANCE_SPREAD = 0.2


@dataclass(frozen=True)
class Market:
    #: For a kWh in each market interval.
    price: Floats
    #: The interval in which each slot is settled.
    interval_of_slot: Ints
    #: Paid for a kW of regulation capacity, up and down, held for an hour.
    regulation_price: float = 0.0

    @classmethod
    def of(cls, price: Floats, slots_per_interval: int = 1) -> "Market":
        return cls(price, np.arange(len(price) * slots_per_interval) // slots_per_interval)

    @cached_property
    def typical_price(self) -> float:
        return float(np.abs(self.price).mean()) or 1.0

    @cached_property
    def spread(self) -> Floats:
        """What a kWh of imbalance loses, either way.

        It is taken from the price's size, or a negative price would pay for being wrong without
        limit. The floor keeps a purchase meaningful where the price is zero.
        """
        return IMBALANCE_SPREAD * np.maximum(np.abs(self.price), 0.01 * self.typical_price)

    @cached_property
    def _summing(self) -> Floats:
        return np.eye(len(self.price))[self.interval_of_slot]

    def by_interval(self, kwh_by_slot: Floats) -> Floats:
        return kwh_by_slot @ self._summing

    def cost(self, purchase_kwh: Floats, load_kwh: Floats) -> float:
        """Both settlements together; the mean, if `load_kwh` has a row for each scenario."""
        return float(np.mean(load_kwh @ self.price + np.abs(load_kwh - purchase_kwh) @ self.spread))

    def from_slot(self, slot: int) -> tuple["Market", int]:
        """What is left of the market at a slot, and the number of intervals that are over."""
        over = int(self.interval_of_slot[slot:].min())
        return Market(self.price[over:], self.interval_of_slot[slot:] - over), over


def deviation(purchase_kwh: Floats, load_kwh: Floats, intervals_per_hour: int = 1) -> float:
    """The sum of hourly absolute deviations over total energy."""
    hours = np.arange(0, len(load_kwh), intervals_per_hour)
    total = float(np.abs(load_kwh).sum())
    apart = float(np.abs(np.add.reduceat(load_kwh - purchase_kwh, hours)).sum())
    return apart / total if total else 0.0
