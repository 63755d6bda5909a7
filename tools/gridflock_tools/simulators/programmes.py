"""Models of what European wet appliances draw, as steps of (seconds, watts)."""

from collections.abc import Callable, Iterator

from numpy.random import Generator

Steps = Iterator[tuple[float, float]]

_WATER_J_PER_KG_K = 4186.0
_MAINS_WATER_C = 15.0
_CONTROLS_W = 4.0
_VALVE_W = 12.0
_DRAIN_PUMP_W = 45.0


def _tumble(random: Generator, seconds: float, motor_w: float, heater_w: float = 0.0) -> Steps:
    """The drum turns one way, rests, and turns the other."""
    while seconds > 0:
        turn_s, rest_s = random.uniform(10, 16), random.uniform(4, 8)
        yield turn_s, heater_w + motor_w * random.uniform(0.8, 1.2)
        yield rest_s, heater_w + _CONTROLS_W
        seconds -= turn_s + rest_s


def _spin(seconds: float, top_w: float) -> Steps:
    yield 45, _DRAIN_PUMP_W
    for share in (0.4, 0.7, 1.0):
        yield 20, top_w * share
    yield seconds, top_w * 0.75


def _washer(random: Generator) -> Steps:
    heater_w, motor_w = random.uniform(1800, 2150), random.uniform(110, 200)
    target_c = random.choice([30, 40, 60], p=[0.25, 0.5, 0.25])
    # The drum, the tub and the laundry warm up with the water, and count as more of it.
    heat_j = random.uniform(10, 16) * _WATER_J_PER_KG_K * (target_c - _MAINS_WATER_C)
    yield 20, _DRAIN_PUMP_W
    yield random.uniform(40, 90), _VALVE_W
    yield from _tumble(random, random.uniform(120, 420), motor_w)
    yield from _tumble(random, heat_j / heater_w, motor_w, heater_w)
    yield from _tumble(random, random.uniform(240, 600), motor_w)
    if target_c > 30 and random.random() < 0.5:
        yield from _tumble(random, random.uniform(60, 180), motor_w, heater_w)
    yield from _tumble(random, random.uniform(300, 1800), motor_w)
    for _ in range(random.integers(2, 4)):
        yield from _spin(random.uniform(40, 90), random.uniform(250, 400))
        yield random.uniform(50, 90), _VALVE_W
        yield from _tumble(random, random.uniform(180, 360), motor_w)
    yield from _spin(random.uniform(240, 420), random.uniform(380, 600))


def _dishwasher(random: Generator) -> Steps:
    heater_w, pump_w = random.uniform(1850, 2150), random.uniform(60, 130)
    for heating_s, washing_s in (
        (0.0, random.uniform(180, 600)),
        (random.uniform(720, 1260), random.uniform(600, 1800)),
        (0.0, random.uniform(240, 420)),
        (random.uniform(660, 1080), random.uniform(60, 180)),
    ):
        yield 40, _DRAIN_PUMP_W
        yield random.uniform(50, 80), _VALVE_W
        yield 60, pump_w
        if heating_s:
            yield heating_s, heater_w + pump_w
        yield washing_s, pump_w
    yield 45, _DRAIN_PUMP_W


def _dryer(random: Generator) -> Steps:
    heater_w, motor_w = random.uniform(1900, 2500), random.uniform(170, 240)
    yield 30, motor_w
    yield random.uniform(900, 1800), heater_w + motor_w
    # As the load dries, the thermostat lets the heater run less and less.
    for duty in (0.85, 0.8, 0.7, 0.6, 0.5, 0.4, 0.35)[: random.integers(4, 8)]:
        period_s = random.uniform(200, 320)
        yield period_s * (1 - duty), motor_w
        yield period_s * duty, heater_w + motor_w
    yield random.uniform(360, 600), motor_w


PROGRAMMES: dict[str, Callable[[Generator], Steps]] = {
    "washer": _washer,
    "dishwasher": _dishwasher,
    "dryer": _dryer,
}
