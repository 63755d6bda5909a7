"""Against closed forms."""

import math

import pytest

from gridflock_controller.services.limit.preview import preview_limit
from gridflock_controller.zones.demand import Demand, Homes, Prior
from tests.support.caps import at


@pytest.mark.parametrize(
    ("limit_kw", "delay_h", "expected"),
    [
        # Starts of the 20 minutes before still heat. Later ones wait an hour on average.
        (
            2.2,
            3,
            {"risk": 1 - math.exp(-0.05 / 3), "homes_waiting": 1 - math.exp(-0.1), "mean_wait": 60},
        ),
        # Those of the first 90 minutes can wait no longer, and heat under the limit too.
        (2.2, 0.5, {"risk": 1 - math.exp(-0.05 * 11 / 6), "mean_wait": 30 * 0.75 + 15 * 0.25}),
        (2.4, 3, {"risk": 0, "homes_waiting": 0, "mean_wait": 0}),
        (0.2, 3, {"risk": 1}),
    ],
)
def test_a_limits_preview_has_the_closed_form_of_one_kind_of_cycle(limit_kw, delay_h, expected):
    prior = Prior.from_cycles([("washer", [2.0] * 20 + [0.1] * 40)], [1.0], 0.05 * 24 * 100)
    homes = Homes(100, Demand.of_prior(prior), prior, 3600 * delay_h, fixed_kw=0.3)
    preview = preview_limit(homes, limit_kw, at(10), at(12))
    found = {name: figure.value for name, figure in preview.figures.items()}
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=0.15)
