"""One way of the simulated network."""

import heapq
from typing import Generic, TypeVar

import numpy as np

T = TypeVar("T")


class Channel(Generic[T]):
    """A message that a later one has overtaken is dropped, as homes and the controller do."""

    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        self._flying: list[tuple[float, int, T]] = []
        self._sent = self._newest = 0

    def send(self, message: T, earliest: float, jitter_s: float) -> None:
        self._sent += 1
        at = earliest + (self._random.uniform(0, jitter_s) if jitter_s else 0.0)
        heapq.heappush(self._flying, (at, self._sent, message))

    def arrivals(self, until: float) -> list[tuple[float, T]]:
        """What has come by then and has not been taken yet, each with its time."""
        found = []
        while self._flying and self._flying[0][0] <= until:
            at, number, message = heapq.heappop(self._flying)
            if number > self._newest:
                self._newest = number
                found.append((at, message))
        return found
