"""Given the same draws, each vectorised fleet makes the same decisions as the per-home code."""

import numpy as np
import pytest

from gridflock_gateway.loads.chain import Measure, Pump, PumpTerms
from gridflock_gateway.loads.switching import Cause, Wear
from gridflock_gateway.loads.thermal import ThermalModel
from gridflock_gateway.loads.thermostat import Band
from gridflock_tools.simulators.regulation.heaters import HeaterFleet, mixed_heaters
from gridflock_tools.simulators.regulation.pools import PoolFleet
from tests.support.thermostats import CalledThermostat


@pytest.mark.parametrize(
    "terms",
    [
        PumpTerms(),
        PumpTerms(5, 30.3, lean=0, cycling_tolerance=9, wear=Wear(900, 1800, 17)),
        PumpTerms(16, 20, measure=Measure.WINDOW, wear=Wear(600, 0)),
    ],
)
def test_pool_fleet_equals_pumps(terms):
    random, phases = np.random.default_rng(0), np.arange(0, 288, 17)
    fleet, pumps = PoolFleet(terms, phases), [Pump(terms, int(phase)) for phase in phases]
    opted_out = 0
    for tilt in np.repeat(random.normal(0, 4, 320), 10).tolist():
        draws = random.random(len(pumps))
        fleet.step(tilt, draws)
        decisions = [
            pump.decide(tilt, draw) for pump, draw in zip(pumps, draws.tolist(), strict=True)
        ]
        for pump, decision in zip(pumps, decisions, strict=True):
            pump.record(decision.on)
        assert fleet.on.tolist() == [pump.on for pump in pumps]
        assert fleet.opted_out == sum(d.cause in (Cause.BOUND, Cause.WEAR) for d in decisions)
        opted_out += fleet.opted_out
    assert opted_out > 0
    assert fleet.run_steps == pytest.approx([pump.run_steps for pump in pumps])
    assert fleet.switches == pytest.approx([pump.switches for pump in pumps])


@pytest.mark.parametrize(("wear", "outdoor_c"), [(Wear(), 4), (Wear(301, 181, 47), -15)])
def test_heater_fleet_equals_thermostats(wear, outdoor_c):
    random = np.random.default_rng(0)
    heaters = mixed_heaters(12, random)
    fleet = HeaterFleet(heaters, wear, outdoor_c, random)
    homes = [
        (
            CalledThermostat(wear, 0, bool(fleet.on[n]), -1e9),
            ThermalModel(heaters.time_constant_s[n], outdoor_c, outdoor_c + heaters.lift_c[n]),
            Band(heaters.low_c[n], heaters.high_c[n]),
        )
        for n in range(12)
    ]
    degrees = fleet.temperature_c.tolist()
    for step, call in enumerate(np.repeat(random.uniform(-30, 30, 100), 30).tolist()):
        draws, clusters_w = random.random(12), np.zeros((2, 30))
        for n, (thermostat, model, band) in enumerate(homes):
            on = thermostat.on
            thermostat.decide(2.0 * step, band.middle_c, model, band)  # Time passes.
            if (cluster := thermostat.cluster(2.0 * step, degrees[n], model, band)) is not None:
                clusters_w[int(on), cluster] += heaters.power_w[n]
            on = thermostat.step(2.0 * step, degrees[n], model, band, call, draws[n])
            degrees[n] = model.after(degrees[n], on, 2.0)
        assert np.abs(fleet.survey()[1] - clusters_w).max() < 1e-6
        reached = fleet.reached_by(call)
        fleet.switch(fleet.answering(call, reached, draws[reached]))
        fleet.advance()
        assert fleet.on.tolist() == [thermostat.on for thermostat, _, _ in homes]
    assert fleet.switch_counts.sum() > 20
    assert fleet.temperature_c == pytest.approx(degrees)


def test_a_load_outside_its_bounds_is_counted():
    random = np.random.default_rng(0)
    heaters = HeaterFleet(mixed_heaters(50, random), Wear(4 * 3600, 4 * 3600), 4, random)
    for _ in range(4000):
        heaters.switch()
        heaters.advance()
    assert heaters.violated.sum() > 25
    pools = PoolFleet(PumpTerms(), np.arange(3))
    pools.run_steps[0] = -80
    pools.step(0, np.ones(3))
    assert pools.violated.tolist() == [True, False, False]
