"""What an offer will do to households' pumps and rooms, from the fleet's totals.

Loads are taken to have their default settings, since no total says otherwise.
"""

import math

import numpy as np

from gridflock_controller.services.figures import Chart, Figure, Line
from gridflock_controller.services.regulation.policy.mean_field import design_gains, predict_service
from gridflock_controller.services.regulation.policy.regulator import usual_chain
from gridflock_controller.services.regulation.policy.score import SAMPLE_S
from gridflock_controller.services.regulation.policy.totals import FleetTotal
from gridflock_protocol.regulation.chain import HORIZON_STEPS, STEP_S, STEPS_PER_DAY
from gridflock_runtime.arrays import Floats

#: The tilt that a pump adds against a run time that is off by its whole bound.
_LEAN = 4.0
#: The switches that a heater may save up for the fleet, and earns in an hour.
_SAVED_SWITCHES, _SWITCHES_AN_HOUR = 10.5, 3.4
#: The rest is fitted to the full simulator. Rooms with narrow bands do most of the switching: their
#: shares of it follow a Weibull law with this scale and shape.
_SHARES = 1.3, 1.6
#: Of the switching that follows the target, the part that is not in place of a thermostat's own.
_ADDED = 0.92
#: Heaters that are too near an edge of their band to answer, with no signal.
_AT_AN_EDGE = 0.01


def pump_service(pumps: FleetTotal, reference_w: Floats) -> dict[str, Figure]:
    """Chen, Bušić and Meyn's prediction. `reference_w` has ten days of five-minute steps."""
    chain, hours = usual_chain(pumps), STEP_S / 3600
    bound_steps = max(pumps.storage_wh / pumps.rated_w / hours, 1.0)
    given = chain, design_gains(chain), reference_w / pumps.rated_w
    running = predict_service(*given, lean=_LEAN / bound_steps)
    cycling = predict_service(*given, cycling=True)
    beyond = sum(
        math.erfc((bound_steps - side * running.mean) / running.deviation / math.sqrt(2)) / 2
        for side in (1, -1)
    )
    usual = 2 * HORIZON_STEPS / STEPS_PER_DAY
    return {
        "pump_spread": Figure("Spread of pumps' run time", running.deviation * hours, "h"),
        "pump_bound": Figure("Their bound, either way", bound_steps * hours, "h"),
        "pump_opt_out": Figure("Pumps at a bound, at most", min(beyond, 1.0), "%"),
        "pump_switching": Figure("Pumps' switching, times the usual", cycling.mean / usual),
    }


def heater_service(
    heaters: FleetTotal, start: float, responses_w: Floats, charges: Floats
) -> tuple[dict[str, Figure], Chart]:
    """Both arrays have a row for each run, and a column for each sample."""
    times_s = SAMPLE_S * np.arange(1, charges.shape[1] + 1)
    usual_w_per_s = max(heaters.usual_switching_w_per_s, 1e-9)
    moved_w_per_s = float(np.abs(np.diff(responses_w)).mean()) / SAMPLE_S
    switching = math.hypot(1, _ADDED * moved_w_per_s / usual_w_per_s)
    spent = switching * usual_w_per_s / heaters.rated_w * times_s
    scale, shape = _SHARES
    allowed = _SAVED_SWITCHES + _SWITCHES_AN_HOUR * times_s / 3600
    opted_out = _AT_AN_EDGE + float(np.exp(-((allowed / spent / scale) ** shape)).mean())
    places = charges.clip(-1, 1)
    furthest = float(np.abs(places).max(axis=1).mean())
    figures = {
        "room_shift": Figure("The mean room goes towards its band's edge by", furthest, "%"),
        "heater_opt_out": Figure("Heaters that opt out", min(opted_out, 1.0), "%"),
        "heater_switching": Figure("Heaters' switching, times the usual", switching),
    }
    series = (
        ("Most stored", places.max(axis=0), False),
        ("Least stored", places.min(axis=0), False),
        ("Full", np.ones(len(times_s)), True),
        ("Empty", -np.ones(len(times_s)), True),
    )
    step = len(times_s) // 180 + 1
    lines = [
        Line.of(label, np.column_stack([start + times_s, values])[::step].tolist(), is_bound)
        for label, values, is_bound in series
    ]
    return figures, Chart("The mean room in its band, over all runs", lines)
