"""The purchase as one programme with a block of variables for each vehicle in each scenario.

It shares no code with the planner, and is what the planner's cost and speed are measured against.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from gridflock_controller.services.planning.policy.clusters import Vehicles
from gridflock_runtime.arrays import Floats


def per_vehicle_cost(
    days: Sequence[Vehicles],
    price: Floats,
    slot_h: float,
    cap_kwh: float | None = None,
    time_limit_s: float = 600.0,
) -> float | None:
    """The least expected cost of both settlements. None if it is not found in time."""
    slots, count = len(price), len(days)
    edges = np.arange(slots + 1) * slot_h
    needs, loads, most = [], [], []
    for day in days:
        until = np.minimum.outer(day.leave_h, edges[1:])
        since = np.maximum.outer(day.arrive_h, edges[:-1])
        vehicle, slot = np.nonzero(until > since)
        most.append((until - since)[vehicle, slot] * day.rate_kw[vehicle])
        ones, columns = np.ones(len(slot)), np.arange(len(slot))
        needs.append(sparse.csr_array((ones, (vehicle, columns)), (len(day), len(slot))))
        loads.append(sparse.csr_array((ones, (slot, columns)), (slots, len(slot))))
    load, each = sparse.block_diag(loads), sparse.eye_array(slots * count)
    bought = sparse.vstack([sparse.eye_array(slots)] * count)
    # Columns: charging, the purchase, and what is bought and sold in real time.
    equal = sparse.block_array(
        [[sparse.block_diag(needs), None, None, None], [load, -bought, -each, each]]
    )
    spread = 0.2 * np.abs(price)
    real_time = np.concatenate([np.tile(spread + price, count), np.tile(spread - price, count)])
    upper = np.concatenate([*most, np.full(slots * (1 + 2 * count), np.inf)])
    capped = {}
    if cap_kwh is not None:
        rest = sparse.csr_array((slots * count, slots * (1 + 2 * count)))
        capped = {"A_ub": sparse.hstack([load, rest]), "b_ub": np.full(slots * count, cap_kwh)}
    found = linprog(
        np.concatenate([np.zeros(load.shape[1]), price, real_time / count]),
        A_eq=equal,
        b_eq=np.concatenate([*(day.need_kwh for day in days), np.zeros(slots * count)]),
        bounds=np.column_stack([np.zeros_like(upper), upper]),
        options={"time_limit": time_limit_s},
        **capped,
    )
    return float(found.fun) if found.status == 0 else None
