"""Reads the prices that a plan needs. Slow: a feed may be a download."""

from collections.abc import Iterable
from datetime import date, timedelta, tzinfo
from typing import Protocol

import numpy as np

from gridflock_controller.services.planning.policy.terms import Plan
from gridflock_recordings.prices import Prices


class PriceFeed(Protocol):
    def load(self, zone: tzinfo, days: Iterable[date]) -> Prices: ...


def prices_around(feed: PriceFeed, zone: tzinfo, day: date) -> Prices:
    """A market's own day may begin or end inside ours."""
    return feed.load(zone, [day + timedelta(days=n) for n in (-1, 1, 0)])


def prices_now(feed: PriceFeed, zone: tzinfo, plan: Plan, since: float) -> list[float]:
    """The plan's prices, with the feed's for the intervals that begin after `since`."""
    prices = prices_around(feed, zone, plan.day)
    starts = plan.start + plan.interval_s * np.arange(len(plan.price), dtype=np.float64)
    fresh = prices.at(starts) * plan.kwh_in_unit / prices.kwh_in_unit
    return list(np.where(np.isnan(fresh) | (starts < since), plan.price, fresh).tolist())
