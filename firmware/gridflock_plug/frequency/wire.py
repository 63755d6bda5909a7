"""The Frequency cluster's numbers and layouts. docs/frequency.md explains them."""

CLUSTER = 0xFC48

# From the gateway. Each begins with a serial number.
SET_TUNING = 0x00
SET_NEIGHBOURS = 0x01
FORGET_EVENT = 0x02
# From a neighbour: the age of its event in tenths of a second, and its dual variable. The gateway
# answers one with the same age, and the mean of the homes.
VALUE = 0x10
VALUE_FORMAT = "<HH"

#: One byte of flags, and then the tuning if there is one.
STATE_ATTRIBUTE = 0x0000
NEIGHBOURS_ATTRIBUTE = 0x0001
#: The oldest event that the gateway has not yet told the plug to forget.
EVENT_ATTRIBUTE = 0x0002
FLAG_HAS_FREQUENCY = 0x01
#: The appliance's longest time off would end a shed before the tuning's `hold_s`.
FLAG_CANNOT_HOLD = 0x02
#: In place of the first flag until the meter's offset is known, so that no gateway counts on it.
FLAG_LEARNING = 0x04

MOST_NEIGHBOURS = 4
#: In place of a neighbour's number.
GATEWAY_LISTENER = 255
ADDRESS_BYTES = 8

#: When the frequency is noted, from the start of an event.
TRACE_DS = (
    -20,
    -10,
    0,
    5,
    10,
    15,
    20,
    30,
    40,
    60,
    80,
    100,
    150,
    200,
    300,
    450,
    600,
    900,
    1200,
    1800,
)
#: id, start on the plug's clock, ms until the relay opened or -1, watts shed, length in seconds,
#: lowest deviation in mHz, and the trace's deviations.
EVENT_FORMAT = "<HIiHHh20h"
NO_READING = 0x7FFF
