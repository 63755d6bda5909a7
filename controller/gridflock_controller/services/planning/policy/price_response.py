"""A population's load under a posted price, and its arrivals learnt from that load alone."""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from gridflock_controller.services.planning.policy.portfolio import Model, Population
from gridflock_runtime.arrays import Floats


def price_response(population: Population, price: Floats) -> Floats:
    """The kWh in each slot when every member minimises its own bill (the paper's equation 38)."""
    return population.counts @ population.model.respond(price)


class ResponseEstimator:
    """Learns, a day at a time, the arrivals of each cohort and the base load under them.

    The load is linear in both, so this is least squares, with neither allowed below zero. Only
    the normal equations are kept. Cohorts that always answer alike cannot be told apart, and the
    small ridge shares their arrivals among them.
    """

    def __init__(self, model: Model, slots: int) -> None:
        self._model, self._cohorts = model, len(model.due)
        self._gram = np.zeros((self._cohorts + slots,) * 2)
        self._moment = np.zeros(self._cohorts + slots)

    def observe(self, price: Floats, load_kwh: Floats) -> None:
        design = np.vstack([self._model.respond(price), np.eye(len(price))])
        self._gram += design @ design.T
        self._moment += design @ load_kwh

    def estimate(self) -> tuple[Population, Floats]:
        """The population, and the base load in each slot."""
        ridge = 1e-6 * max(float(self._gram.diagonal().mean()), 1.0)
        root = cholesky(self._gram + ridge * np.eye(len(self._gram)))
        target = solve_triangular(root, self._moment, trans="T")
        found = nnls(root, target, maxiter=30 * len(target))[0]
        return Population(self._model, found[: self._cohorts]), found[self._cohorts :]
