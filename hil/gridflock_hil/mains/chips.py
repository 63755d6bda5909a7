"""Emulated meter chips: what each puts on its wires for given volts, watts and hertz.

They share no code or constant with the firmware's drivers, so each side checks the other.
"""

from dataclasses import dataclass

_FULL_SCALE = 0xFFFFFF


@dataclass
class Chip:
    """Set the attributes at any time. A voltage of zero is a dead mains."""

    voltage_v: float = 230.0
    power_w: float = 0.0
    frequency_hz: float = 50.0

    @property
    def current_a(self) -> float:
        return abs(self.power_w) / self.voltage_v if self.voltage_v else 0.0


def _unsigned(value: float) -> int:
    return min(max(round(value), 0), _FULL_SCALE)


def _signed(value: float) -> int:
    return min(max(round(value), -0x800000), 0x7FFFFF) & _FULL_SCALE


class Bl0942Chip(Chip):
    """Answers requests on a UART, and takes register writes."""

    #: Mains cycles in one measurement of the period.
    frequency_cycles = 16
    _unlocked = False
    _heard = b""

    def frame(self) -> bytes:
        measuring = self.voltage_v > 0 and self.frequency_hz > 16
        # It counts the period in steps of 8 µs, and shows 50 Hz until it has seen a cycle.
        period_us = 8 * round(1e6 / self.frequency_hz / 8) if measuring else 20000
        current = _unsigned(self.current_a * 251213)
        voltage = _unsigned(self.voltage_v * 15873.36)
        fields = (current, voltage, current, _signed(self.power_w * 596), 0, period_us, 0x100)
        body = b"\x55" + b"".join(field.to_bytes(3, "little") for field in fields)
        return body + bytes([~(0x58 + sum(body)) & 0xFF])

    def receive(self, data: bytes) -> bytes:
        """Takes what the plug sent, in pieces of any size, and returns the chip's answer."""
        heard, answer = self._heard + data, b""
        while len(heard) >= (6 if heard.startswith(b"\xa8") else 2):
            if heard.startswith(b"\x58\xaa"):
                answer, heard = answer + self.frame(), heard[2:]
            elif heard[0] == 0xA8 and sum(heard[:6]) & 0xFF == 0xFF:
                self._write(heard[1], heard[2])
                heard = heard[6:]
            else:
                heard = heard[1:]
        self._heard = heard
        return answer

    def _write(self, register: int, value: int) -> None:
        if register == 0x1D:
            self._unlocked = value == 0x55
        elif register == 0x17 and self._unlocked:
            self.frequency_cycles = 2 << (value & 3)


class Cse7766Chip(Chip):
    """Talks unasked: send `frame()` every 50 ms."""

    def frame(self) -> bytes:
        overflowed, body = 0, b""
        for flag, coefficient, value in (
            (8, 191600, self.voltage_v),
            (4, 16565, self.current_a),
            (2, 5378000, abs(self.power_w)),
        ):
            cycle = _unsigned(coefficient / value) if value else _FULL_SCALE
            overflowed |= flag if cycle == _FULL_SCALE else 0
            body += coefficient.to_bytes(3, "big") + cycle.to_bytes(3, "big")
        body += b"\x71\x00\x00"
        state = 0xF0 | overflowed if overflowed else 0x55
        return bytes([state, 0x5A]) + body + bytes([sum(body) & 0xFF])


class Ade7953Chip(Chip):
    """Registers behind I2C address 0x38. The appliance is on `channel`; the other is idle."""

    ADDRESS = 0x38
    channel = "A"
    _unlocked = False
    _optimum = 0

    def restart(self) -> None:
        self._optimum = 0

    def read(self, register: int) -> bytes:
        offset = "AB".index(self.channel)
        measuring = self.voltage_v > 0 and self.frequency_hz > 4
        values = {
            0x10E: round(223750 / self.frequency_hz) - 1 if measuring else 0,
            0x120: self._optimum,
            0x212 + offset: _signed(self.power_w * 154),
            0x21A + offset: _unsigned(self.current_a * 100000),
            0x21C: _unsigned(self.voltage_v * 26000),
        }
        # A register's page gives its width.
        return values.get(register, 0).to_bytes((register >> 8) + 1, "big")

    def write(self, register: int, data: bytes) -> None:
        if register == 0x120 and self._unlocked:
            self._optimum = int.from_bytes(data, "big")
        self._unlocked = register == 0xFE and data == b"\xad"
