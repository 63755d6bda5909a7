"""Generated stand-ins for a fleet that has no logs yet. Their figures are plausible guesses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gridflock_controller.services.planning.policy.models import cycles, storage, thermostatic
from gridflock_controller.services.planning.policy.portfolio import Population
from gridflock_recordings.sessions import Sessions
from gridflock_runtime.arrays import Floats, Ints


def typical_sessions() -> Sessions:
    """Home charging: most come in the late afternoon and stay the night."""
    random, count = np.random.default_rng(0), 5000
    arrive_h = random.normal(17.5, 3.5, count) % 24
    morning_h = random.normal(7.5, 1.2, count)
    overnight = random.random(count) < np.where((arrive_h > 15) | (arrive_h < 4), 0.8, 0.2)
    stay_h = np.where(overnight, (morning_h - arrive_h) % 24, random.gamma(2.5, 1.2, count)) + 0.3
    energy_kwh = np.minimum(0.5 + random.gamma(1.6, 7.5, count), 7.0 * stay_h)
    return Sessions(arrive_h, stay_h, energy_kwh, random.random(count) < 2 / 7, {})


@dataclass(frozen=True)
class Day:
    slot_h: float
    #: Of the day itself, in which appliances arrive, and of the whole plan.
    day_slots: int
    slots: int

    def span(self, hours: float) -> int:
        return round(hours / self.slot_h)

    def profile(self, quarter_hours_kw: Sequence[float]) -> list[float]:
        """The kWh in each slot of a cycle that is given in quarters of an hour."""
        energy = np.cumsum([0.0, *quarter_hours_kw]) / 4
        edges = np.arange(0, len(quarter_hours_kw) / 4 + self.slot_h - 1e-9, self.slot_h)
        return list(np.diff(np.interp(edges, np.arange(len(energy)) / 4, energy)))

    def arrivals(self, peak_h: float, width_h: float) -> Floats:
        hours = (np.arange(self.day_slots) + 0.5) * self.slot_h
        shares = np.exp(-0.5 * ((hours - peak_h) / width_h) ** 2)
        return np.asarray(shares / shares.sum())


_WASH_KW = (1.1, 0.7, 0.15, 0.1, 0.2)
_DISHES_KW = (0.3, 1.9, 0.4, 1.8, 0.5)
_DRY_KW = (2.0, 2.0, 1.6, 0.8)
_SLACKS_H = (2.0, 4.0, 8.0)


def _cycles(day: Day, tasks: Sequence[Sequence[float]], peak_h: float, count: float) -> Population:
    profiles = [day.profile(task) for task in tasks]
    clusters = [
        cycles.CycleCluster(profiles, day.span(slack), day.span(1.0)) for slack in _SLACKS_H
    ]
    cluster, arrive = np.divmod(np.arange(len(clusters) * day.day_slots), day.day_slots)
    counts = count * day.arrivals(peak_h, 3.5)[arrive] / len(clusters)
    return Population(cycles.Cycles(clusters, cluster, arrive, day.slots), counts)


def _stores(day: Day, cluster: storage.StorageCluster, level: int, count: float) -> Population:
    zero: Ints = np.zeros(1, dtype=np.int64)
    model = storage.Storage([cluster], zero, zero, zero + level, day.slots)
    return Population(model, np.array([count]), counted=True)


def _pool_pumps(day: Day, count: float) -> Population:
    return _stores(day, storage.interruptible(day.slot_h, day.span(8), day.day_slots), 0, count)


def _batteries(day: Day, count: float) -> Population:
    """10 kWh and 2.5 kW, half full at both ends of the day."""
    full = day.span(4)
    battery = storage.rate_constrained(10 / full, full, 1, full // 2, day.day_slots, 0.95)
    return _stores(day, battery, full // 2, count)


def _two_way_vehicles(day: Day, count: float) -> Population:
    """42 kWh of play at 7 kW; they come in the evening, and leave at 07:00 with 14 kWh more."""
    full, leave = day.span(6), day.day_slots + day.span(7)
    vehicle = storage.rate_constrained(42 / full, full, 1, day.span(5), leave, 0.93)
    arrive = np.arange(day.day_slots)
    model = storage.Storage([vehicle], 0 * arrive, arrive, 0 * arrive + day.span(3), day.slots)
    return Population(model, count * day.arrivals(18.0, 2.0))


def _water_heaters(day: Day, count: float) -> Population:
    """The time constant stands for both the losses and the water drawn."""
    litres = 120, 200, 300
    tanks = [thermostatic.ThermalCluster(2.0, 52, 64, 860 / size, 30.0) for size in litres]
    room_c = np.full(day.slots, 15.0)
    model = thermostatic.Thermostatic(tanks, np.arange(3), np.full(3, 58.0), room_c, day.slot_h)
    return Population(model, np.full(3, count / 3), counted=True)


APPLIANCES: dict[str, Callable[[Day, float], Population]] = {
    "washer": lambda day, count: _cycles(day, [_WASH_KW], 11.0, count),
    "dishwasher": lambda day, count: _cycles(day, [_DISHES_KW], 18.5, count),
    "wash-and-dry": lambda day, count: _cycles(day, [_WASH_KW, _DRY_KW], 11.0, count),
    "pool-pump": _pool_pumps,
    "water-heater": _water_heaters,
    "battery": _batteries,
    "two-way-vehicle": _two_way_vehicles,
}
