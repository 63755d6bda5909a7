"""What a collector passes on of a fleet that has one load in each home."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from gridflock_controller.services.regulation.policy.totals import FleetTotal
from gridflock_protocol.crowds import groups_of
from gridflock_protocol.regulation.messages import LEVELS, cluster_key
from gridflock_runtime.arrays import Floats, Indices


def fleet_in_crowds(fleet: FleetTotal, drawing: int, min_homes: int) -> FleetTotal | None:
    if fleet.loads < min_homes:
        return None
    if min_homes > 1 and fleet.started < min_homes:
        fleet = replace(fleet, started=fleet.hidden_switches(min_homes))
    if min_homes > 1 and fleet.stopped < min_homes:
        fleet = replace(fleet, stopped=fleet.hidden_switches(min_homes))
    return fleet.with_hidden_power(min_homes) if drawing < min_homes else fleet


@lru_cache(maxsize=4096)
def _groups(homes: tuple[int, ...], min_homes: int) -> list[list[int]]:
    """The collector's own rule. It is slow, and depends only on how many are in each cluster."""
    clusters = {cluster_key(True, n): n for n, count in enumerate(homes) if count}
    members = {key: [(n, home) for home in range(homes[n])] for key, n in clusters.items()}
    groups = groups_of(LEVELS, dict.fromkeys(clusters, 1), members, min_homes)
    return [[clusters[key] for key in keys] for _, keys in groups]


def clusters_in_crowds(clusters_w: Floats, homes: Indices, min_homes: int) -> Floats:
    merged_w = np.zeros_like(clusters_w)
    capped = np.minimum(homes, min_homes).tolist()
    for row, watts in enumerate(clusters_w.tolist()):
        for group in _groups(tuple(capped[row]), min_homes):
            if len(group) == 1:
                merged_w[row, group[0]] = watts[group[0]]
            else:
                sum_w = sum(watts[n] for n in group)
                merged_w[row, round(sum(n * watts[n] for n in group) / sum_w)] = sum_w
    return merged_w
