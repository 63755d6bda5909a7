"""Chipsea CSE7766 on a UART: it sends a frame every 50 ms unasked, and gives no frequency."""

from gridflock_plug.meters.serial import SerialMeter

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_NOT_CALIBRATED = 0xAA
_PLAIN_STATES = (0x55, _NOT_CALIBRATED)
_COEFFICIENTS_DAMAGED = 0x01
_TOO_LARGE = (1 << 25) - 1


def _u24(data: bytearray, at: int) -> int:
    return data[at] << 16 | data[at + 1] << 8 | data[at + 2]


def _thousandths(coefficient: int, cycle: int) -> int:
    """Long division, because 1000 times the coefficient would not fit a small integer."""
    if not cycle or coefficient // cycle >= _TOO_LARGE // 1000:
        return _TOO_LARGE
    value, rest = coefficient // cycle, coefficient % cycle
    for _ in range(3):
        value, rest = value * 10 + rest * 10 // cycle, rest * 10 % cycle
    return value


def _repeats_start(data: bytearray, at: int, index: int) -> bool:
    return (
        data[index] == 0x5A and data[index + 1] == data[at + 2] and data[index + 2] == data[at + 3]
    )


class Cse7766(SerialMeter):
    FRAME_BYTES = 24
    has_frequency = False
    _last_current = _TOO_LARGE
    _last_power = _TOO_LARGE

    def _is_frame(self, data: bytearray, at: int) -> bool:
        state = data[at]
        if data[at + 1] != 0x5A or not (state >= 0xF0 or state in _PLAIN_STATES):
            return False
        total = 0
        for index in range(at + 2, at + 23):
            # A cut frame with the next one's start in it passes the checksum once in 256 times.
            if index < at + 22 and _repeats_start(data, at, index):
                return False
            total += data[index]
        return total & 0xFF == data[at + 23]

    def _decode(self, data: bytearray, at: int) -> bool:
        state, complete = data[at], data[at + 20]
        # A cycle count that overflowed belongs to a value too small to measure: it is zero.
        overflowed = state & 0x0F if state >= 0xF0 else 0
        if state == _NOT_CALIBRATED or overflowed & _COEFFICIENTS_DAMAGED:
            return self._reject()
        voltage = 0 if overflowed & 8 else _thousandths(_u24(data, at + 2), _u24(data, at + 5))
        current = 0 if overflowed & 4 else _thousandths(_u24(data, at + 8), _u24(data, at + 11))
        power = 0 if overflowed & 2 else _thousandths(_u24(data, at + 14), _u24(data, at + 17))
        # A cycle that is still being counted only gives an upper bound.
        if not complete & 0x20:
            current = min(current, self._last_current)
        if not complete & 0x10:
            power = min(power, self._last_power)
        if not self._accept(voltage, current, power, 0):
            return False
        self._last_current = current
        self._last_power = power
        return True


def connect(spec: "dict[str, Any]") -> Cse7766:
    from gridflock_plug.panel import open_uart

    return Cse7766(open_uart(spec, parity=0), spec.get("calibration"))
