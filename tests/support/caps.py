"""Small made-up neighbourhoods for tests of the power cap."""

import numpy as np

from gridflock_controller.services.cap.policy.terms import Cap
from gridflock_tools.simulators.peak.scenario import MORNING_PEAK, Neighbourhood, unix_s


def cycle(*steps):
    return np.array([kw for minutes, kw in steps for _ in range(minutes)], dtype=float)


WASHERS = [
    ("washer", cycle((3, 0.1), (15, 2.0), (32, 0.2))),
    ("washer", cycle((6, 0.15), (10, 2.1), (44, 0.15))),
]
THREE_CLASSES = [
    *WASHERS,
    ("dishwasher", cycle((5, 0.1), (15, 2.0), (20, 0.1), (15, 2.0))),
    ("dryer", cycle((35, 2.4), (10, 0.2))),
]


def neighbourhood(homes=30_000, cycles=WASHERS, forecast_error=0.01):
    return Neighbourhood(cycles, MORNING_PEAK, homes, 0.6, forecast_error)


def at(hours):
    return unix_s(round(3600 * hours))


def morning_cap(place, share=0.8, **terms):
    defaults = {"start": at(7.75), "end": at(9.25), "ask_probability": 0}
    return Cap(cap_kw=share * place.expected_kw.max(), **(defaults | terms))
