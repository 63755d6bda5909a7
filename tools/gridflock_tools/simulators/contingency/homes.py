"""Gateways and collectors that carry the dual variable between a fleet's homes."""

from collections import defaultdict

import numpy as np

from gridflock_controller.services.frequency.policy.response import STEP_S
from gridflock_protocol.frequency.sharing import GATHER_S, HomeSharing, Round
from gridflock_tools.simulators.contingency.plugs import Value

PLUGS_PER_HOME = 2
HOMES_PER_COLLECTOR = 100
MIN_HOMES = 5
#: A home's way to its collector, by radio, gateway and broker, takes one of these, and so does the
#: way back.
WAY_STEPS = (1, 2)


class Homes:
    """The daemons' own logic at both ends. Each of a value's four legs may lose it."""

    def __init__(self, plugs: int, loss: float, seed: int) -> None:
        self._random = np.random.default_rng([seed, 3])
        self._loss = loss
        homes = range(-(-plugs // PLUGS_PER_HOME))
        self._gateways = [HomeSharing[int]() for _ in homes]
        self._way_steps: list[int] = self._random.choice(WAY_STEPS, len(homes)).tolist()
        self._rounds = [Round[int](MIN_HOMES) for _ in homes[::HOMES_PER_COLLECTOR]]
        self._step = 0
        #: By the step at which each is due: a home and a value, or a round to close.
        self._up: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
        self._down: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
        self._closing: defaultdict[int, list[Round[int]]] = defaultdict(list)
        #: Those that plugs were given.
        self.means = 0

    def _arrives(self) -> bool:
        return self._random.random() >= self._loss

    def carry(self, told: list[Value]) -> list[Value]:
        """One step: takes what plugs have told their gateways, and gives the means that are due."""
        self._step = step = self._step + 1
        for plug, age_ds, value in told:
            home = plug // PLUGS_PER_HOME
            if self._gateways[home].passes_on(plug, age_ds, step * STEP_S) and self._arrives():
                self._up[step + self._way_steps[home]].append((home, value))
        for gathered in self._closing.pop(step, ()):
            for home, mean in gathered.close().items():
                if self._arrives():
                    self._down[step + self._way_steps[home]].append((home, mean))
        for home, value in self._up.pop(step, ()):
            gathering = self._rounds[home // HOMES_PER_COLLECTOR]
            if not gathering.values:
                self._closing[step + round(GATHER_S / STEP_S)].append(gathering)
            gathering.hear(home, value)
        means = [
            (plug, age_ds, mean)
            for home, mean in self._down.pop(step, ())
            for plug, age_ds in self._gateways[home].answered(step * STEP_S).items()
            if self._arrives()
        ]
        self.means += len(means)
        return means
