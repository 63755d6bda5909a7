"""The utility's prices, as a source for planning."""

from collections.abc import Iterable, Sequence
from datetime import date, timedelta, tzinfo

import numpy as np

from gridflock_controller.openadr.timeline import PRICE, Piece, overlay
from gridflock_protocol.planning.cohorts import SLOT_S
from gridflock_recordings.price_source import PriceSource
from gridflock_recordings.prices import Prices, midnight_s
from gridflock_runtime.errors import InputError

_MINUTE_S = 60


class EventPrices:
    """Where no event has a price, `fallback` does."""

    def __init__(self, fallback: PriceSource | None) -> None:
        self._fallback = fallback
        #: Replaced whole, since another thread reads it: the prices of a kWh, and their currency.
        self.known: tuple[Sequence[Piece], str] = (), ""

    def load(self, zone: tzinfo, days: Iterable[date]) -> Prices:
        """Quarters of an hour, each at the mean of its minutes."""
        (pieces, currency), days = self.known, list(days)
        ranked = list(pieces)
        try:
            if self._fallback is not None:
                base = self._fallback.load(zone, days)
                rows = zip(base.start_s, base.end_s, base.price / base.kwh_in_unit, strict=True)
                if base.currency and currency and base.currency != currency:
                    raise InputError(f"its prices are in {base.currency}, not {currency}.")
                ranked += [Piece("", PRICE, *row) for row in rows if not np.isnan(row[2])]
                currency = currency or base.currency
        except InputError:
            if not ranked:
                raise
        first, last = midnight_s(min(days), zone), midnight_s(max(days) + timedelta(days=1), zone)
        minutes = np.arange(first, last, _MINUTE_S) + _MINUTE_S / 2
        price = np.full(len(minutes), np.nan)
        for piece in overlay([p for p in ranked if first < p.end and p.start < last]):
            price[slice(*np.searchsorted(minutes, [piece.start, piece.end]))] = piece.value
        price = price.reshape(-1, SLOT_S // _MINUTE_S).mean(axis=1).round(9)
        if np.isnan(price).all():
            raise InputError("the utility has sent no prices for that day yet.")
        starts = np.arange(first, last, SLOT_S, dtype=float)
        unit = f"{currency}/kWh" if currency else ""
        return Prices("OpenADR", "the utility", unit, zone, starts, starts + SLOT_S, price)
