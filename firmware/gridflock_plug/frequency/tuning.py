"""What a plug is told about its grid, and keeps in flash."""

import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

#: Slow states of the estimator, which is one fewer than the highest order of a grid model.
LAGS = 3
COEFFICIENTS = (LAGS + 1) * (LAGS + 1)
#: The length of the fleet's line, from the first load to be shed to the last.
LINE = 250
LONGEST_SHED_S = 1800
#: Whoever sets the response, a fleet cannot be made to come back in one step.
SHORTEST_SPREAD_S = 10
#: The slowest relay that a plug allows for, in tenths of a second: unless it is told, and at most.
USUAL_RELAY_DS = 3
SLOWEST_RELAY_DS = 7
FORMAT = "<BHHHHHHBB16h"


class Tuning:
    """Raises ValueError for a value out of range.

    `dead_band_mhz` and `recovered_mhz` are depths under the nominal frequency. The plug draws its
    place in line between `line_from` and `line_to`. With both at 0 it sheds as soon as it is
    armed, which is the plain threshold mode. `step` and `coefficients` are in 1/8192. With
    `shares`, the gateway is a neighbour that stands for other homes.
    """

    def __init__(
        self,
        nominal_hz: int,
        dead_band_mhz: int,
        recovered_mhz: int,
        hold_s: int,
        settle_s: int,
        spread_s: int,
        step: int = 0,
        line_from: int = 0,
        line_to: int = 0,
        coefficients: "Sequence[int]" = (0,) * COEFFICIENTS,
        shares: bool = False,
        relay_ds: int = USUAL_RELAY_DS,
    ) -> None:
        if not (
            nominal_hz in (50, 60)
            and 50 <= dead_band_mhz <= 3000
            and 0 < recovered_mhz <= dead_band_mhz
            and 0 < hold_s <= LONGEST_SHED_S
            and 0 <= settle_s <= 600
            and SHORTEST_SPREAD_S <= spread_s <= 600
            and 0 <= relay_ds <= SLOWEST_RELAY_DS
            and 0 <= step <= 0xFFFF
            and 0 <= line_from <= line_to <= LINE
            and len(coefficients) == COEFFICIENTS
            and -0x8000 <= min(coefficients) <= max(coefficients) < 0x8000
        ):
            raise ValueError("frequency settings out of range")
        self.nominal_hz = nominal_hz
        self.dead_band_mhz = dead_band_mhz
        self.recovered_mhz = recovered_mhz
        self.hold_s = hold_s
        self.settle_s = settle_s
        self.spread_s = spread_s
        self.step = step
        self.line_from = line_from
        self.line_to = line_to
        self.coefficients = tuple(coefficients)
        self.shares = shares
        self.relay_ds = relay_ds

    def pack(self) -> bytes:
        known_to_all = struct.pack(
            FORMAT,
            self.nominal_hz,
            self.dead_band_mhz,
            self.recovered_mhz,
            self.hold_s,
            self.settle_s,
            self.spread_s,
            self.step,
            self.line_from,
            self.line_to,
            *self.coefficients,
        )
        if self.shares or self.relay_ds != USUAL_RELAY_DS:
            return known_to_all + bytes((self.relay_ds << 1 | self.shares,))
        return known_to_all


def unpack(data: bytes) -> Tuning:
    """Bytes after the known fields are ignored, so that a later release may add some."""
    size = struct.calcsize(FORMAT)
    if len(data) < size:
        raise ValueError("frequency settings cut short")
    v = struct.unpack_from(FORMAT, data)
    more = data[size] if len(data) > size else USUAL_RELAY_DS << 1
    shares, relay_ds = more & 1 == 1, more >> 1 & SLOWEST_RELAY_DS
    return Tuning(v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7], v[8], v[9:], shares, relay_ds)
