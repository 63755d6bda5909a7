"""What one service of the plug is: a cluster with attributes, commands and a share of the loop."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from gridflock_plug.clusters.endpoint import Endpoint
    from gridflock_plug.meters.reading import Meter

BOOL = 0x10
MAP8 = 0x18
UINT8 = 0x20
UINT16 = 0x21
UINT24 = 0x22
UINT32 = 0x23
UINT48 = 0x25
INT16 = 0x29
ENUM8 = 0x30
OCTETS = 0x41
STRING = 0x42

SUCCESS = 0x00
FAILURE = 0x01
NOT_AUTHORIZED = 0x7E
MALFORMED = 0x80
UNSUPPORTED_COMMAND = 0x81
UNSUPPORTED_ATTRIBUTE = 0x86
INVALID_VALUE = 0x87
READ_ONLY = 0x88
UNREPORTABLE = 0x8C
INVALID_TYPE = 0x8D
UNSUPPORTED_CLUSTER = 0xC3

_WIDTHS = {UINT16: 2, UINT24: 3, UINT32: 4, UINT48: 6, INT16: 2}


def encode(kind: int, value: "Any") -> bytes:
    """None becomes the type's invalid value. A number that does not fit is clipped."""
    if kind in (OCTETS, STRING):
        return bytes((len(value),)) + value
    size = _WIDTHS.get(kind, 1)
    most = (1 << 8 * size) - 1
    if kind == INT16:
        value = 0x8000 if value is None else min(max(value, -0x7FFF), 0x7FFF) & most
    else:
        value = most if value is None else min(max(int(value), 0), most - 1)
    return value.to_bytes(size, "little")


class Report:
    """An attribute is sent when it has moved by `change`, and at least each `most_s`.

    With a `change` of 0 any difference counts. Where the value ticks by itself, `watch` gives
    the part of it that counts as a change.
    """

    def __init__(
        self,
        attribute: int,
        least_s: int,
        most_s: int,
        change: int = 0,
        watch: "Callable[[], Any] | None" = None,
    ) -> None:
        self.attribute = attribute
        self.least_s = least_s
        self.most_s = most_s
        self.change = change
        self.watch = watch
        #: None makes it due at once.
        self.sent_at: "int | None" = None
        self.sent: "Any" = None


class Cluster:
    """Every `now` is whole seconds on the plug's clock."""

    ID = 0
    #: The plug is this cluster's client, and the gateway its server.
    CLIENT = False
    #: Each command begins with a serial number, which the endpoint checks first.
    SERIAL = False
    #: The gateway may speak to it as another plug does, from the server's side.
    GOSSIPS = False
    #: Attribute id to ZCL type.
    TYPES: "dict[int, int]" = {}
    #: Command id to the `struct` format of its fields.
    COMMANDS: "dict[int, str]" = {}
    reports: "tuple[Report, ...]" = ()
    #: True while a pause of the loop would do harm. Links put off slow work meanwhile.
    urgent = False
    endpoint: "Endpoint"

    def value(self, attribute: int) -> "Any":
        """An integer, bytes for a string, or None for a measurement that the plug lacks."""
        raise NotImplementedError

    def on_command(self, now: int, command: int, fields: "tuple[Any, ...]", rest: bytes) -> int:
        """A command from the gateway. Returns a ZCL status; ValueError means INVALID_VALUE."""
        return UNSUPPORTED_COMMAND

    def on_neighbour(self, now: int, peer: "bytes | None", command: int, payload: bytes) -> None:
        """A command from another plug, unchecked. `peer` is its 8-byte address, big-endian, or
        None for the gateway."""

    def on_reading(self, now: int, meter: "Meter") -> None:
        """Each valid reading of the meter, before the relay is set."""

    def on_step(self) -> None:
        """Each turn of the loop, once the relay is set."""

    def on_second(self, now: int) -> None:
        """The clock has moved on, by a second or more."""

    def on_connected(self, now: int) -> None:
        """The link has come up."""

    def record(self) -> "Any":
        """What must survive a restart, as JSON values. Each change of it is a write to flash."""
        return None

    def restore(self, now: int, record: "Any") -> None:
        """Take up from what `record` last gave."""
