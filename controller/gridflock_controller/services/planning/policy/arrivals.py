"""The counts that a fleet like a charging log would send."""

from collections import defaultdict

from gridflock_controller.services.planning.policy.clusters import Vehicles
from gridflock_protocol.planning.cohorts import SLOT_S, UNIT_W, Charge, key_of


def arrival_counts(vehicles: Vehicles, slots: int) -> list[dict[str, float]]:
    """For each slot."""
    counts: list[dict[str, float]] = [defaultdict(float) for _ in range(slots)]
    columns = (
        vehicles.arrive_h * 3600,
        vehicles.leave_h * 3600,
        vehicles.need_kwh / vehicles.rate_kw * 3600,
        vehicles.count * vehicles.rate_kw * 1000 / UNIT_W,
    )
    for arrive_s, leave_s, work_s, units in zip(*(c.tolist() for c in columns), strict=True):
        cohort = Charge.of(work_s, leave_s - arrive_s)
        counts[int(arrive_s // SLOT_S)][key_of(cohort)] += units
    return counts
