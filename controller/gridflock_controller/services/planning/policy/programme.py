"""The linear programme behind both the purchase and the dispatch, solved by Dantzig and Wolfe's
decomposition.

HiGHS holds only the market, the caps and a few responses of each group of cohorts. Its shadow
prices go back to the models, whose responses to them are the next columns. Every mixture of
columns keeps every deadline, so stopping early costs money and never service.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import highspy
import numpy as np

from gridflock_controller.services.planning.policy.market import Market
from gridflock_controller.services.planning.policy.portfolio import Portfolio, populations_of
from gridflock_runtime.arrays import Floats, Ints

#: The cost of a kWh over a cap, in the day's highest prices.
_CAP_PENALTY = 10.0
#: The share of the old shadow prices that a round keeps. Raw ones swing between extremes.
_SMOOTHING = 0.6


class SolverError(RuntimeError):
    """The solver failed, or ran out of time."""


@dataclass(frozen=True)
class _Offer:
    """The columns that one load of a population gave in one scenario."""

    population: int
    scenario: int
    first_column: int
    groups: Ints
    group_kwh: Floats
    #: Kept for `mixture`, where there is one scenario.
    cohort_kwh: Floats | None


class Programme:
    """`scenarios` has an array of counts, by scenario and cohort, for each population.

    Cohorts whose deadlines fall in the same of `groups` spans share a mixture. `purchase_kwh`
    fixes the purchase, except where it is NaN.
    `kept_slots` is how many slots `mixture` will be asked for.
    """

    def __init__(
        self,
        portfolio: Portfolio,
        market: Market,
        scenarios: Sequence[Floats],
        groups: int,
        purchase_kwh: Floats | None = None,
        kept_slots: int = 0,
    ) -> None:
        self._market, self._scenarios, self._kept_slots = market, scenarios, kept_slots
        self._models = [population.model for population in populations_of(portfolio)]
        self._zone = [z for z, zone in enumerate(portfolio) for _ in zone.populations]
        self._regulating = market.regulation_price > 0 and purchase_kwh is None
        span = -(-len(market.interval_of_slot) // groups)
        self._group = [np.unique(m.due // span, return_inverse=True)[1] for m in self._models]
        self._members = [np.eye(group.max() + 1)[group].T for group in self._group]
        self._offers: list[_Offer] = []
        self._weights = np.zeros(0)

        flat = np.zeros(len(market.price))
        self._base_kwh = np.array([flat + zone.base_kwh for zone in portfolio])
        self._cap_kwh = np.array([flat + zone.cap_kwh for zone in portfolio])
        cheapest = [model.respond(market.price[market.interval_of_slot]) for model in self._models]
        expected = [counts.mean(axis=0) for counts in scenarios]
        size = sum(n @ np.abs(load).sum(axis=1) for n, load in zip(expected, cheapest, strict=True))
        # The solver sees loads and prices of about 1, whatever the fleet and the currency.
        self._unit_kwh = float(size) / len(flat) or 1.0
        self._price = market.price / market.typical_price
        flexible = sum(n @ load for n, load in zip(expected, cheapest, strict=True))
        total = market.by_interval(np.asarray(flexible)) + self._base_kwh.sum(axis=0)
        # With no cap and no imbalance, everyone would simply take the cheapest slots.
        self._bound = -np.inf if self._regulating else total @ self._price / self._unit_kwh

        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self._highs.silent()
        self._highs.setOptionValue("presolve", "off")
        self._add_rows()
        self._add_market_columns(purchase_kwh)
        self.offer(cheapest)

    def _rows(self, lower: Floats, upper: Floats) -> Ints:
        first, none = self._highs.getNumRow(), np.zeros(0, dtype=np.int32)
        self._highs.addRows(lower.size, lower.ravel(), upper.ravel(), 0, none, none, np.zeros(0))
        return first + np.arange(lower.size).reshape(lower.shape)

    def _add_rows(self) -> None:
        count = len(self._scenarios[0])
        base = np.tile(-self._base_kwh.sum(axis=0) / self._unit_kwh, (count, 1))
        self._balance = self._rows(base, base)
        self._convexity = [
            self._rows(np.ones((count, len(members))), np.ones((count, len(members))))
            for members in self._members
        ]
        room = (self._cap_kwh - self._base_kwh) / self._unit_kwh
        endless = np.full(base.shape, np.inf)
        self._caps = {
            zone: self._rows(-endless, np.tile(room[zone], (count, 1)))
            for zone in range(len(room))
            if np.isfinite(room[zone]).any()
        }
        self._headroom = {
            zone: [self._rows(np.zeros(base.shape), endless) for _ in ("shed", "add")]
            for zone in range(len(room) if self._regulating else 0)
        }

    def _columns(
        self,
        cost: Floats | float,
        rows: Ints,
        values: Floats | float,
        bounds: tuple[Floats | float, Floats | float] = (0.0, np.inf),
    ) -> int:
        """Adds a column for each row of `rows`, and returns the first one's number."""
        first, zeros = int(self._highs.getNumCol()), np.zeros(len(rows))
        dense = np.broadcast_to(values, rows.shape)
        used = np.abs(dense) > 1e-9
        sizes = used.sum(axis=1)
        self._highs.addCols(
            len(rows),
            zeros + cost,
            zeros + bounds[0],
            zeros + bounds[1],
            int(sizes.sum()),
            (sizes.cumsum() - sizes).astype(np.int32),
            rows[used].astype(np.int32),
            dense[used],
        )
        return first

    def _add_market_columns(self, purchase_kwh: Floats | None) -> None:
        count, market = len(self._balance), self._market
        bounds: tuple[Floats | float, Floats | float] = (-np.inf, np.inf)
        if purchase_kwh is not None:
            fixed, free = purchase_kwh / self._unit_kwh, np.isnan(purchase_kwh)
            bounds = (np.where(free, -np.inf, fixed), np.where(free, np.inf, fixed))
        self._columns(self._price, self._balance.T, -1.0, bounds)
        spread = market.spread / market.typical_price
        each = self._balance.reshape(-1, 1)
        self._columns(np.tile(spread + self._price, count) / count, each, -1.0)
        self._columns(np.tile(spread - self._price, count) / count, each, 1.0)
        payment = market.regulation_price / market.typical_price
        penalty = _CAP_PENALTY * max(np.abs(self._price).max(), payment, 1.0)
        for rows in self._caps.values():
            self._columns(penalty / count, rows.reshape(-1, 1), -1.0)
        self._regulation_columns = []
        for zone, headroom in self._headroom.items():
            capped = [self._caps[zone]] if zone in self._caps else []
            signs = np.repeat([-1.0, -1.0] + [1.0] * len(capped), count)
            rows = np.vstack(headroom + capped).T
            self._regulation_columns.append(self._columns(-payment, rows, signs))

    def _entries(self, index: int, scenario: int, parts: Sequence[Floats]) -> tuple[Ints, Floats]:
        """A column for each group: its rows and its values. The first rows are the balance."""
        zone, members = self._zone[index], self._members[index]
        weights = members * (self._scenarios[index][scenario] / self._unit_kwh)
        values = [self._market.by_interval(weights @ part) for part in parts]
        rows = [self._balance, *self._headroom.get(zone, [])]
        if zone in self._caps:
            rows.append(self._caps[zone])
            values.append(values[0])
        shared = np.tile(np.concatenate([block[scenario] for block in rows]), (len(members), 1))
        return (
            np.column_stack([shared, self._convexity[index][scenario]]),
            np.column_stack([*values, np.ones(len(members))]),
        )

    def _parts(self, index: int, load: Floats) -> list[Floats]:
        return [load, *self._models[index].headroom(load)] if self._regulating else [load]

    def _add(
        self, index: int, scenario: int, parts: Sequence[Floats], duals: Floats | None = None
    ) -> float:
        """Adds the columns that could improve on `duals`, and returns by how much at most."""
        rows, values = self._entries(index, scenario, parts)
        gain = np.ones(len(rows)) if duals is None else (duals[rows] * values).sum(axis=1)
        groups = np.flatnonzero(gain > 1e-7)
        if len(groups):
            first = self._columns(0.0, rows[groups], values[groups])
            group_kwh = values[groups, : len(self._price)] * self._unit_kwh
            kept = parts[0][:, : self._kept_slots].copy() if self._kept_slots else None
            self._offers.append(_Offer(index, scenario, first, groups, group_kwh, kept))
        return float(gain[groups].sum())

    def offer(self, loads: Sequence[Floats]) -> None:
        """Lets every scenario use these loads, one for each population."""
        for index, load in enumerate(loads):
            parts = self._parts(index, load)
            for scenario in range(len(self._balance)):
                self._add(index, scenario, parts)

    def _improve(self, at: Floats, duals: Floats) -> float:
        """Adds the responses to the shadow prices `at`."""
        gain = 0.0
        for scenario, balance in enumerate(self._balance):
            for index, (model, zone) in enumerate(zip(self._models, self._zone, strict=True)):
                if not self._scenarios[index][scenario].any():
                    continue
                price = -at[balance]
                if zone in self._caps:
                    price -= at[self._caps[zone][scenario]]
                if self._regulating:
                    # More load can be shed by more and raised by less. That is exact only away
                    # from deadlines, so with regulation the gap is an estimate and not a bound.
                    shed, add = (at[rows[scenario]] for rows in self._headroom[zone])
                    price += add - shed
                load = model.respond(price[self._market.interval_of_slot])
                gain += self._add(index, scenario, self._parts(index, load), duals)
        return gain

    def solve(
        self, tolerance: float, rounds: int, is_late: Callable[[], bool] = lambda: False
    ) -> None:
        """Improves the mixture until it is within `tolerance` of the best, or for `rounds`."""
        smoothed = np.zeros(self._highs.getNumRow())
        smoothed[self._balance] = -self._price / len(self._balance)
        for done in range(rounds + 1):
            if is_late():
                raise SolverError("the solver ran out of time")
            self._highs.run()
            status = self._highs.getModelStatus()
            if status != highspy.HighsModelStatus.kOptimal:
                raise SolverError(f"the solver stopped: {self._highs.modelStatusToString(status)}")
            found, cost = self._highs.getSolution(), self._highs.getObjectiveValue()
            self._weights, duals = np.array(found.col_value), np.array(found.row_dual)
            if done == rounds or cost - self._bound <= tolerance * len(self._price):
                break
            # New columns leave the last basis feasible, which suits the primal simplex method.
            self._highs.setOptionValue("simplex_strategy", 4)
            smoothed = _SMOOTHING * smoothed + (1 - _SMOOTHING) * duals
            if self._improve(smoothed, duals) <= tolerance * len(self._price):
                self._bound = max(self._bound, cost - self._improve(duals, duals))
                if cost - self._bound <= tolerance * len(self._price):
                    break

    def _weights_of(self, offer: _Offer) -> Floats:
        """Columns that came after the last solve have none."""
        weights = self._weights[offer.first_column :][: len(offer.groups)]
        return weights if len(weights) else np.zeros(len(offer.groups))

    def load_kwh(self) -> Floats:
        """By scenario, zone and market interval, with the base load."""
        load = np.tile(self._base_kwh, (len(self._balance), 1, 1))
        for offer in self._offers:
            zone = self._zone[offer.population]
            load[offer.scenario, zone] += self._weights_of(offer) @ offer.group_kwh
        return load

    def regulation_kwh(self) -> Floats:
        """Capacity in kW, times the interval's hours."""
        intervals = len(self._price)
        by_zone = (self._weights[first : first + intervals] for first in self._regulation_columns)
        return sum((own * self._unit_kwh for own in by_zone), np.zeros(intervals))

    def mixture(self) -> list[Floats]:
        """For each population, the mean load of a member in the first `kept_slots` slots."""
        loads = [np.zeros((len(group), self._kept_slots)) for group in self._group]
        for offer in self._offers:
            if offer.cohort_kwh is not None and offer.scenario == 0:
                share = np.zeros(len(self._members[offer.population]))
                share[offer.groups] = self._weights_of(offer)
                cohort_share = share[self._group[offer.population], None]
                loads[offer.population] += cohort_share * offer.cohort_kwh
        return loads
