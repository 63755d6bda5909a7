"""Keeps the planning service supplied with the home's published prices."""

import asyncio
import math
from collections.abc import Callable
from datetime import datetime, timedelta

from gridflock_gateway.home.home import Home
from gridflock_gateway.loads.load import Now
from gridflock_gateway.services.planning.service import Planning
from gridflock_recordings.price_source import PriceSource
from gridflock_runtime.clock import Clock
from gridflock_runtime.errors import InputError

REFRESH_S = 3600.0
_AROUND_S = 2 * 86_400


async def feed_prices(
    source: PriceSource, home: Home, clock: Clock, now: Callable[[], Now]
) -> None:
    service, house = home.service(Planning.name), home.house
    assert isinstance(service, Planning)
    while True:
        today = datetime.fromtimestamp(clock.now(), house.timezone).date()
        days = [today + timedelta(days=n) for n in (-1, 0, 1)]
        try:
            prices = await asyncio.to_thread(source.load, house.timezone, days)
            columns = prices.start_s, prices.end_s, prices.price / prices.kwh_in_unit
            near = (prices.end_s > clock.now() - _AROUND_S) & (
                prices.start_s < clock.now() + _AROUND_S
            )
            rows = zip(*(column[near].tolist() for column in columns), strict=True)
            service.publish([row for row in rows if not math.isnan(row[2])], prices.currency, now())
            prices.day(today)
            house.notices.pop("prices", None)
        except InputError as error:
            house.notices["prices"] = f"No appliance waits for a price that is not known. {error}"
        # Not on the hour, with every other home.
        await clock.sleep(REFRESH_S * house.random.uniform(0.5, 1.0))
