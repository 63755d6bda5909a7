from gridflock_gateway.loads.thermostat import Thermostat
from gridflock_gateway.services.regulation.calls import Calls


class CalledThermostat(Thermostat):
    """A load's thermostat with the regulation service's policy, and no home around them."""

    def __init__(self, *arguments, **named):
        super().__init__(*arguments, **named)
        self.calls = Calls()

    def step(self, now, degrees, model, band, call, draw):
        """Whether it is on."""
        self.decide(now, degrees, model, band)
        if self.calls.answers(now, self.on, self.cluster(now, degrees, model, band), call, draw):
            self.switch(now)
        return self.on
