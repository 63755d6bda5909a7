import numpy as np
import pytest
from scipy import stats

from gridflock_controller.services.cap.policy.tails import overload_chances
from gridflock_controller.zones.demand import Demand, Prior
from tests.support.caps import THREE_CLASSES, cycle


def zone_of(cycles):
    return Demand.of_prior(Prior.from_cycles(cycles, [1], 1, power_error=0))


def chance(zone, unseen, known, cap_kw, rate_error=0.0):
    return overload_chances(zone, unseen, known, np.array([0]), np.array([cap_kw]), rate_error)[0]


@pytest.mark.parametrize(("mean", "most"), [(0.3, 0), (3, 5), (12, 18), (60, 70), (5000, 5100)])
@pytest.mark.parametrize("rate_error", [0.0, 0.2])
def test_steady_cycles_follow_the_poisson_or_negative_binomial_law(mean, most, rate_error):
    zone = zone_of([("dryer", cycle((10, 2.0)))])
    unseen = np.full((1, 10), mean / 10)
    law = stats.nbinom(25, 25 / (25 + mean)) if rate_error else stats.poisson(mean)
    found = chance(zone, unseen, 0 * unseen, 2 * most + 1, rate_error)
    assert found == pytest.approx(law.sf(most), rel=0.02)


def test_known_and_unseen_starts_of_three_classes_agree_with_sampling():
    zone, random = zone_of(THREE_CLASSES), np.random.default_rng(1)
    unseen = random.uniform(0, 0.04, (3, zone.ages))
    known = (random.random((3, zone.ages)) < 0.03).astype(float)
    load_kw = np.zeros(40_000)
    for row, name in enumerate(zone.classes):
        cycles = [np.pad(kw, (0, zone.ages - len(kw))) for own, kw in THREE_CLASSES if own == name]
        for age in range(zone.ages):
            counts = random.poisson(unseen[row, -1 - age], len(load_kw)) + int(known[row, -1 - age])
            by_cycle = random.multinomial(counts, [1 / len(cycles)] * len(cycles))
            load_kw += by_cycle @ [kw[age] for kw in cycles]
    for cap_kw in np.quantile(load_kw, [0.5, 0.9, 0.99]) + 0.02:
        sampled = (load_kw > cap_kw).mean()
        assert chance(zone, unseen, known, cap_kw) == pytest.approx(sampled, rel=0.15)
