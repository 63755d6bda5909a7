"""Appliance cycles for simulations: cut from recordings, or generated where there are none."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridflock_gateway.loads.cycles import find_cycles, without_spikes
from gridflock_recordings.power import PowerRecording, read_power
from gridflock_recordings.table import list_files
from gridflock_runtime.arrays import Floats
from gridflock_runtime.errors import InputError
from gridflock_tools.simulators.programmes import PROGRAMMES


@dataclass(frozen=True, eq=False)
class RecordedCycle:
    """Each reading holds until the next. The last is 0 W, at the cycle's end.

    `minute_kw` is the mean power in each minute of age, so its sum over 60 is the energy in kWh.
    """

    appliance: str
    seconds: Floats
    watts: Floats
    minute_kw: Floats


def load_cycles(paths: Sequence[Path]) -> list[RecordedCycle]:
    """Every cycle in these files and folders. Fridges and freezers have none to defer."""
    cycles: list[RecordedCycle] = []
    barren = []
    for path in list_files(paths):
        found = _cycles_of(read_power(path, durations_only=True))
        cycles += found
        barren += [] if found else [path]
    if not cycles:
        raise InputError(
            "holds no cycle of a washer, dishwasher or dryer. Give a recording of one in which it "
            "runs for 5 minutes or more, and check the unit of its power.",
            file=", ".join(map(str, paths[:5])),
        )
    for path in barren:
        print(f"gridflock: {path}: no washer, dishwasher or dryer cycle; left out", file=sys.stderr)
    return cycles


def _cycles_of(recording: PowerRecording) -> list[RecordedCycle]:
    if recording.appliance == "fridge":
        return []
    readings = list(zip(recording.seconds.tolist(), recording.watts.tolist(), strict=True))
    clean = np.array(list(without_spikes(readings))).reshape(-1, 2)
    seconds, watts = clean[~np.isnan(clean[:, 1])].T
    cycles = []
    for cycle in find_cycles(readings):
        rows = slice(*np.searchsorted(seconds, [cycle.start_s, cycle.start_s + cycle.duration_s]))
        ages_s = seconds[rows] - cycle.start_s
        inside = ages_s < cycle.duration_s
        times_s = np.append(ages_s[inside], cycle.duration_s)
        drawn_w = np.append(np.maximum(watts[rows][inside], 0.0), 0.0)
        minute_kw = np.array(cycle.minute_w) / 1000
        cycles.append(RecordedCycle(recording.appliance or "washer", times_s, drawn_w, minute_kw))
    return cycles


def generated_cycles(appliance: str, count: int, seed: int) -> list[RecordedCycle]:
    """Modelled cycles of a "washer", "dishwasher" or "dryer", each a different machine."""
    random = np.random.default_rng([seed, list(PROGRAMMES).index(appliance)])
    cycles = []
    for _ in range(count):
        steps = np.array(list(PROGRAMMES[appliance](random)))
        steps_s, watts = np.ceil(steps[:, 0]), steps[:, 1].round()
        seconds = np.append(0.0, np.cumsum(steps_s))
        kilojoules = np.append(0.0, np.cumsum(steps_s * watts)) / 1000
        minutes_s = np.arange(0, seconds[-1] + 60, 60)
        minute_kw = np.diff(np.interp(minutes_s, seconds, kilojoules)) / 60
        cycles.append(RecordedCycle(appliance, seconds, np.append(watts, 0.0), minute_kw))
    return cycles
